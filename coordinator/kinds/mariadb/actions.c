/*
 * actions.c
 *	  The protocol's actions on a MariaDB node, as XA statements.
 *
 * A prepared branch belongs to its connection until that closes.  Meanwhile XA RECOVER lists it,
 * but to XA COMMIT from elsewhere it is unknown.  The closing has two steps, and an XA COMMIT that
 * falls between them reports success and commits nothing: the server has let go of the XID, but
 * InnoDB not yet of the transaction, which then stays prepared and unlisted until a restart.
 *
 * So a connection holds a user lock named after the branch that it prepares.  That lock goes just
 * after the first step.  Anyone else waits until it is gone, and then a while for the second step,
 * which nothing shows.
 */
#include "kinds/mariadb/node.h"

#include <mysqld_error.h>
#include <stdlib.h>
#include <string.h>

#include "kinds/xa.h"

#define LET_GO_SQL "DO SLEEP(0.1)"

/* A short max_statement_time would cut the wait short.  MySQL's time-out covers only SELECT. */
#define WITH_NO_TIME_LIMIT "SET STATEMENT max_statement_time = 0 FOR "

/* The columns of XA RECOVER. */
enum
{
	COLUMN_FORMAT,
	COLUMN_GLOBAL_LENGTH,
	COLUMN_QUALIFIER_LENGTH,
	COLUMN_DATA,
	COLUMN_COUNT
};

static void
reply(LlrMaria *maria, LlrReply answer)
{
	llr_node_reply(&maria->other.node, answer);
}

static bool
is_rolled_back(unsigned code)
{
	return code == ER_XA_RBROLLBACK || code == ER_XA_RBTIMEOUT || code == ER_XA_RBDEADLOCK ||
		   code == ER_LOCK_DEADLOCK;
}

/* XA END fails if the server has rolled back, whether or not the application took notice. */
static bool
ending_failed(LlrMaria *maria, const char *verb)
{
	LlrNode *node = &maria->other.node;

	if (!llr_maria_failed(maria, verb))
		return false;
	if (maria->link.code == ER_XA_RBDEADLOCK ||
		strstr(maria->link.message, "ROLLBACK ONLY") != NULL)
	{
		llr_error_set(&node->error, "40001", "node \"%s\" has rolled the transaction back",
					  node->name);
		llr_error_detail(&node->error, "A statement there met a deadlock or a lock wait timeout.");
	}
	return true;
}

/* ---- Before the decision ---- */

static void
probe_done(LlrMaria *maria)
{
	LlrNode *node = &maria->other.node;

	if (!llr_maria_failed(maria, "check the transaction") &&
		(maria->link.mysql->server_status & SERVER_STATUS_IN_TRANS) == 0)
		llr_error_set(&node->error, "40001", "node \"%s\" has rolled the transaction back",
					  node->name);
	reply(maria, llr_error_is_set(&node->error) ? LLR_REPLY_NO : LLR_REPLY_YES);
}

static void
probe(LlrMaria *maria)
{
	llr_maria_add(maria, "DO 0");
	llr_maria_send(maria, probe_done);
}

static void
prepare_done(LlrMaria *maria)
{
	maria->other.branch.vote_unheard = false;
	if (!ending_failed(maria, "prepare transaction"))
		reply(maria, LLR_REPLY_YES);
	else
		reply(maria, maria->link.succeeded == 0 ? LLR_REPLY_NO : LLR_REPLY_LOST);
}

static void
prepare(LlrMaria *maria)
{
	const char *branch = maria->other.branch.name;

	if (!llr_other_check_name(&maria->other))
		return;
	maria->other.branch.vote_unheard = true;
	llr_maria_add_xa(maria, "END", branch);
	llr_buffer_printf(&maria->sql, "; DO GET_LOCK(_utf8mb4'%s', 0)", branch);

	/* MySQL leaves the transaction as it prepares: a late write on the handle would commit alone.
	 */
	if (maria->is_mysql)
		llr_maria_add(maria, "SET transaction_read_only = ON");
	llr_maria_add_xa(maria, "PREPARE", branch);
	llr_maria_send(maria, prepare_done);
}

/* ---- Ending a branch that is not prepared ---- */

static void
commit_done(LlrMaria *maria)
{
	bool definite = maria->link.succeeded == 0 || is_rolled_back(maria->link.code);

	if (!ending_failed(maria, "commit"))
	{
		maria->attached = false;
		reply(maria, LLR_REPLY_YES);
		return;
	}

	/* After XA END alone has failed, a ROLLBACK follows, and finds out why. */
	if (maria->link.succeeded > 0 || maria->other.node.action != LLR_ACTION_DECIDE)
		llr_maria_disconnect(maria);
	reply(maria, definite ? LLR_REPLY_NO : LLR_REPLY_LOST);
}

static void
commit(LlrMaria *maria)
{
	llr_maria_add_xa(maria, "END", maria->other.branch.name);
	llr_maria_add_xa(maria, "COMMIT", maria->other.branch.name);
	llr_buffer_add(&maria->sql, " ONE PHASE");
	llr_maria_send(maria, commit_done);
}

/* The one warning that XA ROLLBACK has is that some tables could not be rolled back. */
static void
note_rollback_warning(LlrMaria *maria)
{
	if (maria->link.code == 0 && maria->link.warned && maria->other.branch.begun)
		maria->other.branch.irrevocable = true;
}

static void
rollback_done(LlrMaria *maria)
{
	LlrNode *node = &maria->other.node;
	unsigned code = maria->link.code;

	note_rollback_warning(maria);
	maria->attached = false;

	/* Closing the connection rolls back just as well. */
	if (code != 0)
		llr_maria_disconnect(maria);
	if (code != ER_XAER_NOTA && code != ER_XAER_OUTSIDE)
	{
		reply(maria, LLR_REPLY_YES);
		return;
	}
	llr_error_set(&node->error, LLR_STATE_BAD_TERMINATION,
				  "the transaction on node \"%s\" was ended behind llr's back", node->name);
	reply(maria, LLR_REPLY_ESCAPED);
}

/* XA END is refused in any but the usual state, and then takes the rest of the batch along. */
static void
first_rollback_done(LlrMaria *maria)
{
	if (maria->link.succeeded > 0)
	{
		rollback_done(maria);
		return;
	}
	llr_maria_add_xa(maria, "ROLLBACK", maria->other.branch.name);
	llr_maria_send(maria, rollback_done);
}

static void
roll_back(LlrMaria *maria)
{
	if (!maria->attached || !llr_maria_link_is_ready(&maria->link))
	{
		llr_maria_disconnect(maria);
		reply(maria, LLR_REPLY_YES);
		return;
	}
	llr_maria_add_xa(maria, "END", maria->other.branch.name);
	llr_maria_add_xa(maria, "ROLLBACK", maria->other.branch.name);
	llr_maria_send(maria, first_rollback_done);
}

/* ---- Listing ---- */

/* Whether a row of XA RECOVER is a branch of ours in this database; if so, its name. */
static bool
read_branch(const LlrMaria *maria, int row, char name[LLR_NAME_SIZE])
{
	const PGresult *rows = maria->link.rows;
	const char *data = PQgetvalue(rows, row, COLUMN_DATA);
	long length = strtol(PQgetvalue(rows, row, COLUMN_GLOBAL_LENGTH), NULL, 10);

	if (strtol(PQgetvalue(rows, row, COLUMN_FORMAT), NULL, 10) != LLR_XA_FORMAT || length < 0 ||
		length >= LLR_NAME_SIZE ||
		PQgetlength(rows, row, COLUMN_DATA) != length + LLR_QUALIFIER_SIZE - 1 ||
		strcmp(data + length, maria->qualifier) != 0)
		return false;
	memcpy(name, data, (size_t) length);
	name[length] = '\0';
	return true;
}

static bool
listing_failed(LlrMaria *maria)
{
	LlrNode *node = &maria->other.node;

	if (!llr_maria_failed(maria, "list prepared transactions"))
	{
		if (PQnfields(maria->link.rows) == COLUMN_COUNT)
			return false;
		llr_error_set(&node->error, LLR_STATE_NOT_SUPPORTED,
					  "node \"%s\" answered XA RECOVER in an unknown form", node->name);
	}
	else if (maria->link.code == ER_XAER_RMERR)
		llr_error_hint(&node->error, "MySQL says this to a user who lacks XA_RECOVER_ADMIN.");
	reply(maria, LLR_REPLY_NO);
	return true;
}

static void
list_done(LlrMaria *maria)
{
	char name[LLR_NAME_SIZE];

	if (listing_failed(maria))
		return;
	llr_other_start_listing(&maria->other);
	for (int row = 0; row < PQntuples(maria->link.rows); row++)
	{
		if (read_branch(maria, row, name))
			llr_other_list(&maria->other, name);
	}
	llr_other_end_listing(&maria->other);
}

static void
list(LlrMaria *maria)
{
	llr_maria_set_aside_settings(maria);
	llr_maria_add(maria, "XA RECOVER");
	llr_maria_send(maria, list_done);
}

/* ---- Ending a prepared branch ---- */

static bool
is_committing(const LlrMaria *maria)
{
	return maria->other.node.action == LLR_ACTION_COMMIT_PREPARED;
}

static void
add_finish(LlrMaria *maria)
{
	llr_maria_add_xa(maria, is_committing(maria) ? "COMMIT" : "ROLLBACK", maria->other.node.branch);
}

static void
reply_held(LlrMaria *maria, const char *holder)
{
	LlrNode *node = &maria->other.node;

	llr_error_set(&node->error, LLR_STATE_WRONG_STATE,
				  "the connection that prepared the branch on node \"%s\" is still open",
				  node->name);
	llr_error_detail(&node->error, "No other can end the branch until it closes.");
	if (holder != NULL)
		llr_error_hint(&node->error, "If its coordinator is gone, run \"KILL %s\" there.", holder);
	reply(maria, LLR_REPLY_BUSY);
}

static void
search_done(LlrMaria *maria)
{
	LlrNode *node = &maria->other.node;
	char name[LLR_NAME_SIZE];

	if (listing_failed(maria))
		return;
	for (int row = 0; row < PQntuples(maria->link.rows); row++)
	{
		if (read_branch(maria, row, name) && strcmp(name, node->branch) == 0)
		{
			reply_held(maria, NULL);
			return;
		}
	}
	llr_error_set(&node->error, LLR_STATE_UNDEFINED, "branch %s is not prepared on node \"%s\"",
				  node->branch, node->name);
	if (!is_committing(maria) && maria->other.branch.begun && !maria->other.branch.vote_unheard)
		reply(maria, LLR_REPLY_YES);
	else
		reply(maria, LLR_REPLY_MISSING);
}

static void
finish_stray_done(LlrMaria *maria)
{
	/* The server rolls back a prepared branch that changed nothing, and says so to either verb. */
	if (maria->link.code == ER_XA_RBROLLBACK ||
		!llr_maria_failed(maria, "finish a prepared transaction"))
		reply(maria, LLR_REPLY_YES);
	else if (maria->link.code == ER_XAER_NOTA)
	{
		llr_maria_add(maria, "XA RECOVER");
		llr_maria_send(maria, search_done);
	}
	else
	{
		llr_maria_disconnect(maria);
		reply(maria, LLR_REPLY_NO);
	}
}

static void
holder_known(LlrMaria *maria)
{
	const PGresult *rows = maria->link.rows;

	if (llr_maria_failed(maria, "finish a prepared transaction"))
		reply(maria, LLR_REPLY_NO);
	else if (!PQgetisnull(rows, 0, 0))
		reply_held(maria, PQgetvalue(rows, 0, 0));
	else
	{
		llr_maria_add(maria, maria->is_mysql ? LET_GO_SQL : WITH_NO_TIME_LIMIT LET_GO_SQL);
		add_finish(maria);
		llr_maria_send(maria, finish_stray_done);
	}
}

static void
finish_stray(LlrMaria *maria)
{
	llr_maria_set_aside_settings(maria);

	/* LIMIT overrides sql_select_limit, under which no row would look like no holder. */
	llr_maria_add(maria, "SELECT IS_USED_LOCK(_utf8mb4 ");
	llr_maria_add_hexadecimal(maria, maria->other.node.branch);
	llr_buffer_add(&maria->sql, ") LIMIT 1");
	llr_maria_send(maria, holder_known);
}

static void
finish_own_done(LlrMaria *maria)
{
	bool finished = maria->link.succeeded > 0;

	if (!is_committing(maria))
		note_rollback_warning(maria);
	maria->attached = false;

	/* Closing lets go of the branch, so that the next try or recovery can have it. */
	if (llr_maria_failed(maria, "finish a prepared transaction"))
		llr_maria_disconnect(maria);
	reply(maria, finished ? LLR_REPLY_YES : LLR_REPLY_LOST);
}

static void
finish(LlrMaria *maria)
{
	if (!maria->attached || !llr_maria_link_is_ready(&maria->link))
	{
		llr_maria_connect(maria, finish_stray);
		return;
	}
	add_finish(maria);
	llr_buffer_printf(&maria->sql, "; DO RELEASE_LOCK(_utf8mb4'%s')", maria->other.node.branch);
	if (maria->is_mysql)
		llr_maria_add(maria, "SET transaction_read_only = DEFAULT");
	llr_maria_send(maria, finish_own_done);
}

void
llr_maria_start(LlrNode *node, LlrAction action)
{
	static const LlrMariaStep on_open_branch[] = {[LLR_ACTION_PROBE] = probe,
												  [LLR_ACTION_PREPARE] = prepare,
												  [LLR_ACTION_DECIDE] = commit,
												  [LLR_ACTION_COMMIT] = commit};
	LlrMaria *maria = (LlrMaria *) node;

	if (action == LLR_ACTION_ROLLBACK)
		roll_back(maria);
	else if (action == LLR_ACTION_COMMIT_PREPARED || action == LLR_ACTION_ROLLBACK_PREPARED)
		finish(maria);
	else if (action == LLR_ACTION_LIST)
		llr_maria_connect(maria, list);
	else if ((int) action >= LLR_LENGTH(on_open_branch) || on_open_branch[action] == NULL)
		llr_other_reply_unasked(&maria->other);
	else if (llr_maria_check_attached(maria))
		on_open_branch[action](maria);
}
