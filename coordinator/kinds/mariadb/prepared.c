/*
 * prepared.c
 *	  Lists and ends the prepared branches of a MariaDB node.
 *
 * Usually the connection that prepared a branch ends it too, in one round trip.  Recovery, and a
 * coordinator that has lost its connection, must end it from another, which needs care.
 *
 * A prepared branch stays attached to its connection until that closes.  Meanwhile XA RECOVER lists
 * it, but an XA COMMIT from elsewhere says that it is unknown.  The server closes a connection in
 * two steps: it lets go of the XID, and then InnoDB lets go of the transaction.  An XA COMMIT that
 * falls between the two reports success and commits nothing.  The transaction then stays prepared,
 * and is not listed, until the server restarts.
 *
 * So the connection that prepares a branch takes a user lock named after it, which the server
 * releases just after the first step.  Any other connection waits until that lock is free, and then
 * a little longer for the second step, which it has no way to observe.  That makes the race
 * unlikely, not impossible: docs/other-databases.md states the limit.
 */
#include "kinds/mariadb/node.h"

#include <mysqld_error.h>
#include <stdlib.h>
#include <string.h>

#include "kinds/xa.h"

/*
 * The wait for the second step.  A short max_statement_time would cut it short.  MySQL's time-out
 * covers only SELECT.
 */
#define WAIT_FOR_INNODB_SQL                                                                        \
	LLR_MARIADB_ONLY("SET STATEMENT max_statement_time = 0 FOR") "DO SLEEP(0.1)"

/* The columns of XA RECOVER.  The data is the global part, followed by the qualifier. */
enum
{
	COLUMN_FORMAT,
	COLUMN_GLOBAL_LENGTH,
	COLUMN_QUALIFIER_LENGTH,
	COLUMN_DATA,
	COLUMN_COUNT
};

/* ---- Listing ---- */

/*
 * If this row of XA RECOVER is a branch of llr's in this database, copy its name and return true.
 */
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

/* If XA RECOVER has failed, or its answer cannot be read, reply NO and return true. */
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
	llr_maria_reply(maria, LLR_REPLY_NO);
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
	llr_maria_reply(maria, llr_other_end_listing(&maria->other));
}

/* LIST, once llr_maria_connect() has provided a connection. */
void
llr_maria_list(LlrMaria *maria)
{
	llr_maria_drop_guard(maria);
	llr_maria_set_aside_settings(maria);
	llr_maria_add(maria, "XA RECOVER");
	llr_maria_send(maria, list_done);
}

/* ---- Committing or rolling back a prepared branch ---- */

static bool
is_committing(const LlrMaria *maria)
{
	return maria->other.node.action == LLR_ACTION_COMMIT_PREPARED;
}

/* Add the XA COMMIT or XA ROLLBACK that the action calls for. */
static void
add_finish(LlrMaria *maria)
{
	llr_maria_add_xa(maria, is_committing(maria) ? "COMMIT" : "ROLLBACK", maria->other.node.branch);
}

/* Reply BUSY, since another connection holds the branch.  "holder" is its id, or NULL. */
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
	llr_maria_reply(maria, LLR_REPLY_BUSY);
}

/*
 * The server did not know the branch.  If XA RECOVER lists it all the same, another connection
 * still holds it.  Otherwise it is not prepared.
 */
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

	/*
	 * If the server has answered our own XA PREPARE, none can still be on its way, so the branch
	 * will never be prepared.  That completes a rollback.
	 */
	if (!is_committing(maria) && maria->other.branch.stage == LLR_OTHER_VOTED)
		llr_maria_reply(maria, LLR_REPLY_YES);
	else
		llr_maria_reply(maria, LLR_REPLY_MISSING);
}

/* "Unknown XID" does not prove that the branch is gone, so look for it with XA RECOVER. */
static void
finish_detached_done(LlrMaria *maria)
{
	/*
	 * A prepared branch that changed nothing has been rolled back by the server, which says so to
	 * both XA COMMIT and XA ROLLBACK.  Nothing is lost by that.
	 */
	if (maria->link.code == ER_XA_RBROLLBACK ||
		!llr_maria_failed(maria, "finish a prepared transaction"))
		llr_maria_reply(maria, LLR_REPLY_YES);
	else if (maria->link.code == ER_XAER_NOTA)
	{
		llr_maria_add(maria, "XA RECOVER");
		llr_maria_send(maria, search_done);
	}
	else
		llr_maria_close_and_reply(maria, LLR_REPLY_NO);
}

/* If nobody holds the branch's user lock, wait for InnoDB, and then end the branch. */
static void
holder_check_done(LlrMaria *maria)
{
	const PGresult *rows = maria->link.rows;

	if (llr_maria_failed(maria, "finish a prepared transaction"))
		llr_maria_reply(maria, LLR_REPLY_NO);
	else if (!PQgetisnull(rows, 0, 0))
		reply_held(maria, PQgetvalue(rows, 0, 0));
	else
	{
		llr_maria_add(maria, WAIT_FOR_INNODB_SQL);
		add_finish(maria);
		llr_maria_send(maria, finish_detached_done);
	}
}

/* End a branch that this connection did not prepare.  First ask who holds its user lock. */
static void
finish_detached(LlrMaria *maria)
{
	llr_maria_drop_guard(maria);
	llr_maria_set_aside_settings(maria);

	/* LIMIT overrides sql_select_limit, under which no row would look like no holder. */
	llr_maria_add(maria, "SELECT IS_USED_LOCK(_utf8mb4 ");
	llr_maria_add_hexadecimal(maria, maria->other.node.branch);
	llr_buffer_add(&maria->sql, ") LIMIT 1");
	llr_maria_send(maria, holder_check_done);
}

/*
 * Only the first statement after the preamble ends the branch; the others tidy up.  If that one has
 * not succeeded, LOST has the engine try once more, on a new connection.
 */
static void
finish_attached_done(LlrMaria *maria)
{
	bool finished = maria->link.succeeded > maria->preamble;

	if (!is_committing(maria))
		llr_maria_note_rollback_warning(maria);

	/*
	 * If the guard has gone, or another transaction has taken the branch's place, the application
	 * has left ours and begun its own.  llr_maria_check_guard() cannot see that.
	 */
	if (!is_committing(maria) && maria->link.succeeded == 0 &&
		(maria->preamble > 0 ? strncmp(maria->link.sqlstate, "XA", 2) == 0
							 : maria->link.code == ER_XAER_OUTSIDE))
		maria->other.branch.escaped = true;
	llr_maria_set_stage(maria, LLR_MARIA_FREE);

	/* Closing lets go of the branch, so that the next try or recovery can have it. */
	if (llr_maria_failed(maria, "finish a prepared transaction"))
		llr_maria_disconnect(maria);
	llr_maria_reply(maria, finished ? LLR_REPLY_YES : LLR_REPLY_LOST);
}

/* COMMIT_PREPARED or ROLLBACK_PREPARED, on the branch's own connection if that is still there. */
void
llr_maria_finish(LlrMaria *maria)
{
	if (!is_committing(maria))
		llr_maria_check_guard(maria);
	if (maria->stage != LLR_MARIA_ATTACHED || !llr_maria_link_is_ready(&maria->link))
	{
		llr_maria_connect(maria, finish_detached, false);
		return;
	}
	maria->preamble = llr_maria_drop_guard(maria);
	add_finish(maria);
	llr_buffer_printf(&maria->sql, "; DO RELEASE_LOCK(_utf8mb4'%s')", maria->other.node.branch);
	llr_maria_raise_guard(maria);
	llr_maria_send(maria, finish_attached_done);
}
