/*
 * prepared.c
 *	  Lists and ends the prepared branches of a MariaDB node.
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

#define WAIT_FOR_INNODB_SQL "DO SLEEP(0.1)"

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

void
llr_maria_list(LlrMaria *maria)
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
	llr_maria_reply(maria, LLR_REPLY_BUSY);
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
	if (!is_committing(maria) && maria->other.branch.stage == LLR_OTHER_VOTED)
		llr_maria_reply(maria, LLR_REPLY_YES);
	else
		llr_maria_reply(maria, LLR_REPLY_MISSING);
}

static void
finish_detached_done(LlrMaria *maria)
{
	/* The server rolls back a prepared branch that changed nothing, and says so to either verb. */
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
		llr_maria_add(maria, maria->is_mysql ? WAIT_FOR_INNODB_SQL
											 : WITH_NO_TIME_LIMIT WAIT_FOR_INNODB_SQL);
		add_finish(maria);
		llr_maria_send(maria, finish_detached_done);
	}
}

static void
finish_detached(LlrMaria *maria)
{
	llr_maria_set_aside_settings(maria);

	/* LIMIT overrides sql_select_limit, under which no row would look like no holder. */
	llr_maria_add(maria, "SELECT IS_USED_LOCK(_utf8mb4 ");
	llr_maria_add_hexadecimal(maria, maria->other.node.branch);
	llr_buffer_add(&maria->sql, ") LIMIT 1");
	llr_maria_send(maria, holder_check_done);
}

static void
finish_attached_done(LlrMaria *maria)
{
	bool finished = maria->link.succeeded > 0;

	if (!is_committing(maria))
		llr_maria_note_rollback_warning(maria);
	llr_maria_set_stage(maria, LLR_MARIA_FREE);

	/* Closing lets go of the branch, so that the next try or recovery can have it. */
	if (llr_maria_failed(maria, "finish a prepared transaction"))
		llr_maria_disconnect(maria);
	llr_maria_reply(maria, finished ? LLR_REPLY_YES : LLR_REPLY_LOST);
}

void
llr_maria_finish(LlrMaria *maria)
{
	if (maria->stage != LLR_MARIA_ATTACHED || !llr_maria_link_is_ready(&maria->link))
	{
		llr_maria_connect(maria, finish_detached, false);
		return;
	}
	add_finish(maria);
	llr_buffer_printf(&maria->sql, "; DO RELEASE_LOCK(_utf8mb4'%s')", maria->other.node.branch);
	if (maria->is_mysql)
		llr_maria_add(maria, "SET transaction_read_only = DEFAULT");
	llr_maria_send(maria, finish_attached_done);
}
