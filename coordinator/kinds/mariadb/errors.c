/*
 * errors.c
 *	  Turns what MariaDB and Connector/C have said into the node's error.
 *
 * The functions that go on after an exchange call this to see whether the batch failed.  Each error
 * names the node, and has a SQLSTATE that means what it would in PostgreSQL, so that an application
 * needs only one rule for when to retry.
 */
#include "kinds/mariadb/node.h"

#include <errmsg.h>
#include <mysqld_error.h>

#define STATE_NO_RESOURCES "53000"
#define STATE_TOO_MANY_CONNECTIONS "53300"

/* ER_SECURE_TRANSPORT_REQUIRED, which older headers lack. */
#define TLS_REQUIRED 3159

#define PACKET_HINT "Send less at a time, or raise max_allowed_packet."

/*
 * If the last batch had an error, make it the node's error and return true.  "verb" completes
 * "could not ...  on node", and is NULL for the application's own statements.
 *
 * Some errors can be cured by trying the transaction again, but have a SQLSTATE that does not say
 * so.  They get 40001.
 */
bool
llr_maria_failed(LlrMaria *maria, const char *verb)
{
	const LlrMariaLink *link = &maria->link;
	LlrNode *node = &maria->other.node;
	unsigned code = link->code;
	bool retry = code == ER_CHECKREAD || code == ER_LOCK_WAIT_TIMEOUT || code == ER_LOCK_ABORTED ||
				 code == ER_TABLE_DEF_CHANGED || code == ER_XA_RBTIMEOUT ||
				 code == ER_XA_RBDEADLOCK;
	const char *sqlstate = retry ? LLR_MARIA_STATE_RETRY : link->sqlstate;

	if (code == 0)
		return false;
	if (verb != NULL)
		llr_error_set(&node->error, sqlstate, "could not %s on node \"%s\": %s", verb, node->name,
					  link->message);
	else
		llr_error_set(&node->error, sqlstate, "node \"%s\": %s", node->name, link->message);
	llr_error_detail(&node->error, "The server's error number is %u.", code);
	return true;
}

/* Set the node's error for a statement of this length, which is too long to be sent. */
void
llr_maria_explain_too_long(LlrMaria *maria, size_t length)
{
	LlrNode *node = &maria->other.node;

	llr_error_set(&node->error, LLR_STATE_LIMIT, "a statement is too long for node \"%s\"",
				  node->name);
	llr_error_detail(&node->error, "It has %zu bytes, and max_allowed_packet permits %zu there.",
					 length, maria->longest_batch);
	llr_error_hint(&node->error, PACKET_HINT);
}

/*
 * Set the node's error for a connection that could not be made, or is gone.  Call this before
 * disconnecting, which forgets the reason.
 *
 * At one of its limits, the server refuses or closes the connection though nothing is wrong with
 * the network.  The error then names the limit.
 */
void
llr_maria_explain_break(LlrMaria *maria)
{
	static const struct
	{
		unsigned code;
		const char *sqlstate;
		const char *hint;
	} limits[] = {
		{ER_NET_PACKET_TOO_LARGE, LLR_STATE_LIMIT, PACKET_HINT},
		{CR_NET_PACKET_TOO_LARGE, LLR_STATE_LIMIT, PACKET_HINT},
		{ER_CON_COUNT_ERROR, STATE_TOO_MANY_CONNECTIONS, "Raise max_connections there."},
		{ER_TOO_MANY_USER_CONNECTIONS, STATE_TOO_MANY_CONNECTIONS,
		 "Raise max_user_connections there."},
		{ER_USER_LIMIT_REACHED, STATE_TOO_MANY_CONNECTIONS, "Raise that limit with ALTER USER."},
		{ER_CANT_CREATE_THREAD, STATE_NO_RESOURCES, "Let the server have more threads or memory."},
		{ER_OUT_OF_RESOURCES, STATE_NO_RESOURCES, "Let the server have more memory."}};
	LlrNode *node = &maria->other.node;
	bool broken = maria->link.state == LLR_MARIA_BROKEN;

	for (int i = 0; broken && i < LLR_LENGTH(limits); i++)
	{
		if (limits[i].code != maria->link.code)
			continue;
		llr_error_set(&node->error, limits[i].sqlstate, "a limit was reached on node \"%s\": %s",
					  node->name, maria->link.message);
		llr_error_hint(&node->error, "%s", limits[i].hint);
		return;
	}
	llr_error_set(&node->error, broken ? maria->link.sqlstate : LLR_STATE_CONNECTION_LOST,
				  broken && maria->stage == LLR_MARIA_UNIDENTIFIED
					  ? "could not connect to node \"%s\""
					  : "lost the connection to node \"%s\"",
				  node->name);
	if (broken)
		llr_error_detail(&node->error, "%s.", maria->link.message);

	/* MariaDB says only "access denied", whether it is the password or TLS that is lacking. */
	if (broken && maria->link.tls == LLR_TLS_NONE &&
		(maria->link.code == TLS_REQUIRED || maria->link.code == ER_ACCESS_DENIED_ERROR))
		llr_error_hint(&node->error, "If the server or the account requires TLS, add ssl=verify or "
									 "ssl=required to the address.");
	else if (broken && maria->link.connector_verifies &&
			 maria->link.code == CR_SSL_CONNECTION_ERROR)
		llr_error_hint(&node->error,
					   "Connector/C verifies the server by default.  Add ssl-ca to the "
					   "address, or ssl=required to accept any certificate.");
}

/*
 * Look at the answer to XA ROLLBACK for the session's own branch.  The only warning that it can
 * have is that some tables could not be rolled back, and the application must then not hear "rolled
 * back".
 */
void
llr_maria_note_rollback_warning(LlrMaria *maria)
{
	if (maria->link.code == 0 && maria->link.warned &&
		maria->other.branch.stage != LLR_OTHER_NOT_BEGUN)
		maria->other.branch.irrevocable = true;
}
