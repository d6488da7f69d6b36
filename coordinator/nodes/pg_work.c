/*
 * pg_work.c
 *	  The application's statements on a PostgreSQL node.
 *
 * They travel in one pipeline with whatever we owe the node: BEGIN and savepoints in front, and
 * behind them the question whether the branch has written.  None of that costs a round trip.
 */
#include "nodes/pg_exchange.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SAVEPOINT_NAME "llr_savepoint_%d"

bool
llr_pg_is_sound(LlrPgNode *pg)
{
	PGTransactionStatusType status = PQtransactionStatus(pg->link.connection);
	LlrError *error = &pg->node.error;

	if (!pg->branch.begun && !pg->branch.saw_end)
		return true;
	if (llr_pg_has_escaped(pg))
		return false;
	if (status == PQTRANS_INTRANS && pg->link.state == LLR_LINK_IDLE)
		return true;
	if (status == PQTRANS_ACTIVE)
		llr_error_set(error, LLR_STATE_WRONG_STATE,
					  "the connection to node \"%s\" has results that were not read",
					  pg->node.name);
	else if (llr_error_is_set(&pg->failure))
		llr_error_copy(error, &pg->failure);
	else if (status == PQTRANS_INERROR)
		llr_error_set(error, LLR_STATE_FAILED_TRANSACTION,
					  "the transaction has failed on node \"%s\"", pg->node.name);
	else
		llr_pg_explain_break(pg, false);
	return false;
}

bool
llr_pg_check_sound(LlrPgNode *pg)
{
	if (llr_pg_is_sound(pg))
		return true;
	llr_node_reply(&pg->node, pg->branch.saw_end ? LLR_REPLY_ESCAPED : LLR_REPLY_NO);
	return false;
}

/* ---- Sending ---- */

typedef struct Survey
{
	int count;
	LlrStatementKind first;
	bool takes_snapshot;
	bool has_savepoints;
	bool may_lock_catalogs;
	bool may_change_session;
} Survey;

static bool
is_allowed(LlrPgNode *pg, LlrStatementKind kind)
{
	LlrError *error = &pg->node.error;
	bool savepoint = kind == LLR_STATEMENT_SAVEPOINT || kind == LLR_STATEMENT_ROLLBACK_TO;

	if (kind == LLR_STATEMENT_CONTROL || (savepoint && !pg->work.own_savepoints))
	{
		llr_error_set(error, LLR_STATE_BAD_TERMINATION,
					  "transaction control is not allowed in a statement for node \"%s\"",
					  pg->node.name);
		llr_error_hint(error, "llr begins and ends the transaction on every node by itself.");
		return false;
	}
	if (kind == LLR_STATEMENT_CLIENT_COPY)
	{
		llr_error_set(error, LLR_STATE_NOT_SUPPORTED,
					  "COPY from or to the client cannot be sent to node \"%s\" in this way",
					  pg->node.name);
		llr_error_hint(error, "A C program can use llr_connection().");
		return false;
	}
	return true;
}

/* Look at every statement before any is sent. */
static bool
survey_work(LlrPgNode *pg, Survey *survey)
{
	LlrSplitter splitter = llr_pg_split(pg, pg->work.sql != NULL ? pg->work.sql : "");
	LlrStatement statement;

	/* A query can change it too, through set_config() or pg_settings. */
	survey->may_change_session = strcasestr(splitter.cursor, "lock_timeout") != NULL;
	while (llr_statement_next(&splitter, &statement))
	{
		LlrStatementKind kind = statement.kind;

		if (!is_allowed(pg, kind))
			return false;
		if (survey->count++ == 0)
			survey->first = kind;
		survey->takes_snapshot |= kind == LLR_STATEMENT_DATA || kind == LLR_STATEMENT_OTHER;
		survey->has_savepoints |= kind == LLR_STATEMENT_SAVEPOINT;
		survey->may_lock_catalogs |= kind == LLR_STATEMENT_LOCK || kind == LLR_STATEMENT_OTHER;
		survey->may_change_session |= kind == LLR_STATEMENT_SETUP || kind == LLR_STATEMENT_OTHER;
	}
	if (survey->count > 1 && pg->work.params != NULL)
	{
		llr_error_set(&pg->node.error, LLR_STATE_SYNTAX,
					  "cannot send several statements with parameters to node \"%s\"",
					  pg->node.name);
		return false;
	}
	return true;
}

static void
queue_savepoint(LlrPgNode *pg, const char *command, int savepoint)
{
	char sql[64];

	snprintf(sql, sizeof(sql), "%s " SAVEPOINT_NAME, command, savepoint);
	llr_link_queue(&pg->link, sql, NULL);
}

static void
queue_opening(LlrPgNode *pg, const Survey *survey)
{
	LlrPgBranch *branch = &pg->branch;
	bool wants_marker = pg->work.sql == NULL || pg->work.savepoints > 0 || survey->has_savepoints;

	if (!branch->begun)
		llr_pg_queue_begin(pg);

	/* Ahead of every savepoint, or rolling back to one would look like the transaction's end. */
	if (pg->work.may_lend && wants_marker && !branch->marked)
	{
		llr_link_queue(&pg->link, "SET LOCAL " LLR_MARKER " = on", NULL);
		branch->marked = true;
	}
	if (branch->release_from > 0)
		queue_savepoint(pg, "RELEASE", branch->release_from);
	branch->release_from = 0;
	while (branch->savepoints < pg->work.savepoints)
		queue_savepoint(pg, "SAVEPOINT", ++branch->savepoints);
}

static void
queue_statements(LlrPgNode *pg, const Survey *survey)
{
	LlrPgLink *link = &pg->link;

	if (pg->work.before_sql != NULL)
		llr_pg_queue_each(pg, pg->work.before_sql);
	link->first_wanted = link->sent;
	if (survey->count > 1)
		llr_pg_queue_each(pg, pg->work.sql);
	else if (pg->work.sql != NULL)
		llr_link_queue(link, pg->work.sql, pg->work.params);
	link->last_wanted = link->sent - 1;
	if (pg->work.after_sql != NULL)
		llr_pg_queue_each(pg, pg->work.after_sql);
	link->receive_row = pg->work.receive_row;
	link->row_argument = pg->work.row_argument;
	pg->branch.may_lock_catalogs |= survey->may_lock_catalogs;
	pg->branch.has_own_savepoints |= survey->has_savepoints;
	pg->server.is_private &= !survey->may_change_session;

	/* The question takes a snapshot, which would be too soon after SET TRANSACTION or LOCK. */
	pg->probing = false;
	if (pg->node.part.wrote || pg->work.sql == NULL)
		return;
	pg->node.part.unsure = true;
	pg->probing = survey->takes_snapshot || pg->branch.has_snapshot;
	if (pg->probing)
		llr_pg_queue_usual(pg, llr_pg_probe_sql(pg), NULL);
}

static void
send_work(LlrPgNode *pg)
{
	Survey survey = {0};
	bool failed = PQtransactionStatus(pg->link.connection) == PQTRANS_INERROR;

	if (!survey_work(pg, &survey))
	{
		llr_node_reply(&pg->node, LLR_REPLY_NO);
		return;
	}
	if (failed && survey.first != LLR_STATEMENT_ROLLBACK_TO)
	{
		llr_error_set(&pg->node.error, LLR_STATE_FAILED_TRANSACTION,
					  "the transaction has failed on node \"%s\", which takes no more statements",
					  pg->node.name);
		llr_error_cause(&pg->node.error, &pg->failure);
		llr_node_reply(&pg->node, LLR_REPLY_NO);
		return;
	}
	llr_link_start_pipeline(&pg->link);
	if (!failed)
		queue_opening(pg, &survey);
	queue_statements(pg, &survey);
	llr_link_send_pipeline(&pg->link);
}

/* ---- Receiving ---- */

static void
fail_work(LlrPgNode *pg)
{
	LlrPgLink *link = &pg->link;
	bool in_opening = link->failed_at < link->first_wanted;

	/* The extension has been dropped since we connected. */
	if (link->failed_at > link->last_wanted && pg->server.log == LLR_PG_LOG_USABLE &&
		(llr_error_is(&pg->node.error, LLR_STATE_NO_FUNCTION) ||
		 llr_error_is(&pg->node.error, LLR_STATE_NO_SCHEMA)))
	{
		pg->server.log = LLR_PG_LOG_ABSENT;
		llr_pg_explain_log(pg);
		llr_error_hint(&pg->node.error, "Run \"llr init\".");
	}
	llr_error_copy(&pg->failure, &pg->node.error);
	pg->result = llr_link_take(&link->failure);
	pg->node.part.unsure = true;

	/* We cannot tell which savepoints exist. */
	if (in_opening)
		llr_pg_disconnect(pg);
}

static void
work_done(LlrPgNode *pg)
{
	LlrPgLink *link = &pg->link;
	bool failed = llr_pg_failed(pg);

	if (failed)
		fail_work(pg);
	else
	{
		if (pg->probing)
			llr_pg_note_probe(pg, link->last);
		pg->result = llr_link_take(&link->wanted);
		llr_error_clear(&pg->failure);
	}
	pg->opening = false;
	if (pg->branch.begun)
		pg->node.part.state = LLR_BRANCH_OPEN;
	llr_node_reply(&pg->node, !failed && llr_pg_is_sound(pg) ? LLR_REPLY_YES : LLR_REPLY_NO);
}

static void
claim(LlrPgNode *pg)
{
	llr_node_claim(&pg->node, LLR_ACTION_WORK);
	PQclear(llr_link_take(&pg->result));
}

/* Whether anything can be sent on the branch.  One that has merely failed can still roll back. */
static bool
is_usable(LlrPgNode *pg)
{
	if (llr_pg_is_sound(pg) ||
		(PQtransactionStatus(pg->link.connection) == PQTRANS_INERROR && !pg->branch.saw_end))
		return true;
	llr_node_reply(&pg->node, LLR_REPLY_NO);
	return false;
}

void
llr_pg_start_work(LlrPgNode *pg, const LlrPgWork *work)
{
	static const LlrPgExchange exchange = {NULL, true, send_work, work_done, NULL};

	claim(pg);
	pg->work = *work;
	if (is_usable(pg))
		llr_pg_exchange(pg, &exchange);
}

/* ---- Savepoints of the whole transaction ---- */

void
llr_pg_release(LlrPgNode *pg, int savepoint)
{
	if (pg->branch.savepoints < savepoint)
		return;
	pg->branch.savepoints = savepoint - 1;
	pg->branch.release_from = savepoint;
}

static void
send_undo(LlrPgNode *pg)
{
	llr_buffer_reset(&pg->sql);
	llr_buffer_printf(&pg->sql, "ROLLBACK TO " SAVEPOINT_NAME, pg->branch.release_from);
	if (pg->sql.broken)
		pg->link.state = LLR_LINK_BROKEN;
	else
		llr_link_send(&pg->link, pg->sql.data);
}

static void
undo_done(LlrPgNode *pg)
{
	bool failed = llr_pg_failed(pg);

	/* Work that should be gone is still there, so the branch must never commit. */
	llr_error_copy(&pg->failure, &pg->node.error);
	if (failed)
		llr_pg_disconnect(pg);
	llr_node_reply(&pg->node, failed ? LLR_REPLY_NO : LLR_REPLY_YES);
}

void
llr_pg_start_undo(LlrPgNode *pg, int savepoint)
{
	static const LlrPgExchange exchange = {"roll back to a savepoint", false, send_undo, undo_done,
										   NULL};

	claim(pg);
	if (pg->branch.savepoints < savepoint)
		llr_node_reply(&pg->node, llr_pg_is_sound(pg) ? LLR_REPLY_YES : LLR_REPLY_NO);
	else if (is_usable(pg))
	{
		llr_error_clear(&pg->node.error);
		llr_pg_release(pg, savepoint);
		llr_pg_exchange(pg, &exchange);
	}
	else if (!pg->branch.saw_end)
		llr_pg_disconnect(pg);
}

/* ---- Outside a transaction ---- */

static void
send_query(LlrPgNode *pg)
{
	LlrSplitter splitter = llr_pg_split(pg, pg->work.sql);
	LlrStatement statement;

	/* Every query of ours can be repeated, so a dead connection is replaced as for BEGIN. */
	pg->opening = true;
	llr_link_start_pipeline(&pg->link);
	if (llr_statement_next(&splitter, &statement) && statement.kind == LLR_STATEMENT_DATA)
		llr_link_queue(&pg->link, pg->work.before_sql, NULL);
	llr_link_queue(&pg->link, pg->work.sql, pg->work.params);
	llr_link_send_pipeline(&pg->link);
}

static void
query_done(LlrPgNode *pg)
{
	bool failed = llr_pg_failed(pg);

	pg->opening = false;
	pg->result = llr_link_take(failed ? &pg->link.failure : &pg->link.last);
	llr_node_reply(&pg->node, failed ? LLR_REPLY_NO : LLR_REPLY_YES);
}

static void
start_query(LlrPgNode *pg, const char *setup_sql, const char *sql, const LlrPgParams *params)
{
	static const LlrPgExchange exchange = {NULL, true, send_query, query_done, NULL};

	claim(pg);
	pg->work = (LlrPgWork){.sql = sql, .params = params, .before_sql = setup_sql};
	llr_pg_exchange(pg, &exchange);
}

void
llr_pg_start_query(LlrPgNode *pg, const char *sql, const LlrPgParams *params)
{
	start_query(pg, LLR_PIN_SQL, sql, params);
}

void
llr_pg_start_chore(LlrPgNode *pg, const char *sql, const LlrPgParams *params)
{
	start_query(pg, LLR_PIN_SQL ", pg_catalog.set_config('synchronous_commit', 'off', true)", sql,
				params);
}
