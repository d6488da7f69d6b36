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

#include "nodes/pg_settings.h"

#define SAVEPOINT_NAME "llr_savepoint_%d"

/* The protocol counts parameters in 16 bits, and a server hangs up on a message of a gigabyte. */
#define MAX_PARAMETERS 65535
#define MAX_MESSAGE_BYTES ((size_t) 0x3fffffff - 1024)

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
	bool resets_all;
	bool snapshot_must_wait; /* for SET TRANSACTION or LOCK */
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

/* libpq or the server would refuse these in a way that looks like a lost connection. */
static bool
is_within_limits(LlrPgNode *pg)
{
	const LlrPgParams *params = pg->work.params;
	LlrError *error = &pg->node.error;
	size_t bytes = 0;

	if (params != NULL && (params->count < 0 || params->count > MAX_PARAMETERS))
	{
		llr_error_set(error, params->count < 0 ? LLR_STATE_BAD_ARGUMENT : LLR_STATE_LIMIT,
					  "cannot send %d parameters to node \"%s\"", params->count, pg->node.name);
		llr_error_detail(error, "A statement can have at most %d.", MAX_PARAMETERS);
		return false;
	}
	for (int i = 0; params != NULL && params->values != NULL && i < params->count; i++)
	{
		bool is_binary = params->formats != NULL && params->formats[i] != 0;

		if (params->values[i] == NULL)
			continue;
		if (is_binary && (params->lengths == NULL || params->lengths[i] < 0))
		{
			llr_error_set(error, LLR_STATE_BAD_ARGUMENT,
						  "binary parameter $%d for node \"%s\" has no length", i + 1,
						  pg->node.name);
			return false;
		}
		bytes += 8 + (is_binary ? (size_t) params->lengths[i] : strlen(params->values[i]));
	}
	if (bytes <= MAX_MESSAGE_BYTES &&
		(pg->work.sql == NULL || strlen(pg->work.sql) <= MAX_MESSAGE_BYTES))
		return true;
	llr_error_set(error, LLR_STATE_LIMIT, "the statement for node \"%s\" is too large",
				  pg->node.name);
	llr_error_detail(error, "Its text, and its parameters together, must each be under 1 GB.");
	return false;
}

/* Look at every statement before any is sent. */
static bool
survey_work(LlrPgNode *pg, Survey *survey)
{
	LlrSplitter splitter = llr_pg_split(pg, pg->work.sql != NULL ? pg->work.sql : "");
	LlrStatement statement;

	if (!is_within_limits(pg))
		return false;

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
		survey->resets_all |= statement.resets_all;
		survey->snapshot_must_wait |=
			kind == LLR_STATEMENT_LOCK ||
			(kind == LLR_STATEMENT_SETUP && llr_statement_mentions(&statement, "transaction"));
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
	if (branch->has_snapshot || (survey->takes_snapshot && !survey->snapshot_must_wait) ||
		(pg->link.borrowed && pg->work.sql == NULL && !pg->work.keeps_quiet))
		llr_pg_queue_tag(pg);
	if (branch->release_from > 0)
		queue_savepoint(pg, "RELEASE", branch->release_from);
	branch->release_from = 0;
	while (branch->savepoints < pg->work.savepoints)
		queue_savepoint(pg, "SAVEPOINT", ++branch->savepoints);
}

/*
 * The host goes on writing and reading in its own encoding, whatever the application sets.  A query
 * that sets it may have sent rows in the other, so that is left for the host to find.
 */
static bool
must_restore_encoding(const LlrPgNode *pg, const LlrStatement *statement)
{
	return pg->encoding != NULL && statement->may_set && statement->kind != LLR_STATEMENT_DATA &&
		   (statement->resets_all || llr_statement_mentions(statement, "client_encoding") ||
			llr_statement_mentions(statement, "names"));
}

static void
queue_encoding(LlrPgNode *pg)
{
	llr_buffer_reset(&pg->sql);
	llr_buffer_printf(&pg->sql, "SET client_encoding = '%s'", pg->encoding);
	llr_pg_queue_sql(pg);
}

static void
queue_statement(LlrPgNode *pg, const char *sql, bool is_last)
{
	const LlrPgWork *work = &pg->work;
	LlrPgLink *link = &pg->link;

	if (is_last && work->last_rows_only)
		link->first_with_rows = link->sent;
	if (is_last && work->extent == LLR_PG_DESCRIBE_LAST)
		llr_link_queue_describe(link, sql, work->params);
	else if (is_last && work->binary_rows)
	{
		LlrPgParams params = work->params != NULL ? *work->params : (LlrPgParams){0};

		params.result_format = 1;
		llr_link_queue(link, sql, &params);
	}
	else
		llr_link_queue(link, sql, work->params);
	link->last_wanted = link->sent - 1;
}

static void
queue_applications(LlrPgNode *pg, const Survey *survey)
{
	LlrSplitter splitter = llr_pg_split(pg, pg->work.sql);
	LlrStatement statement;

	if (survey->count == 0)
		queue_statement(pg, pg->work.sql, true);
	for (int i = 1; llr_statement_next(&splitter, &statement); i++)
	{
		bool is_last = i == survey->count;

		if (!is_last && pg->work.extent == LLR_PG_RUN_LAST)
			continue;
		llr_pg_note_statement(pg, &statement);
		llr_buffer_reset(&pg->sql);
		if (survey->count > 1)
			llr_buffer_add_bytes(&pg->sql, statement.start, statement.length);
		if (pg->sql.broken)
			pg->link.state = LLR_LINK_BROKEN;
		queue_statement(pg, survey->count > 1 ? llr_buffer_text(&pg->sql) : pg->work.sql, is_last);
		if (must_restore_encoding(pg, &statement))
			queue_encoding(pg);
	}
}

static void
queue_statements(LlrPgNode *pg, const Survey *survey)
{
	const LlrPgWork *work = &pg->work;
	LlrPgLink *link = &pg->link;

	if (work->before_sql != NULL)
		llr_pg_queue_each(pg, work->before_sql);
	pg->server.is_private &= !survey->may_change_session && !work->resets_first;
	if (work->resets_first)
	{
		llr_link_queue(link, "RESET ALL", NULL);
		queue_encoding(pg);
		llr_pg_queue_after_reset(pg);
		pg->branch.sets_session |= pg->settings.values.length > 0;
	}
	if (work->uses_log)
		llr_link_queue(link, LLR_ROLE_FOR_LOG_SQL, NULL);
	link->first_wanted = link->first_with_rows = link->sent;
	link->last_wanted = link->sent - 1;
	if (work->sql != NULL)
		queue_applications(pg, survey);
	if (work->uses_log)
		llr_link_queue(link, "SELECT " LLR_RESTORE_ROLE_SQL("true"), NULL);
	if (work->check_sql != NULL)
	{
		llr_pg_queue_usual(pg, work->check_sql, NULL);
		link->noted_at = link->sent - 1;
	}
	if (work->after_sql != NULL)
		llr_pg_queue_each(pg, work->after_sql);
	link->receive_row = work->extent != LLR_PG_DESCRIBE_LAST ? work->receive_row : NULL;
	link->row_argument = work->row_argument;
	pg->branch.may_lock_catalogs |= survey->may_lock_catalogs;
	pg->branch.has_own_savepoints |= survey->has_savepoints;
	if (survey->resets_all)
		llr_pg_queue_after_reset(pg);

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

	if (!survey_work(pg, &survey) ||
		((pg->work.sql != NULL || pg->work.may_lend) && !llr_pg_has_settings(pg)))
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

/* Go through the statements as queue_applications() did, to the one that failed. */
static void
locate_failure(LlrPgNode *pg)
{
	LlrSplitter splitter = llr_pg_split(pg, pg->work.sql);
	LlrStatement statement;
	const char *start = pg->work.sql;
	int place = pg->link.first_wanted;
	int count = 0;

	while (llr_statement_next(&splitter, &statement))
	{
		count++;
		if (place > pg->link.failed_at && pg->work.extent != LLR_PG_RUN_LAST)
			break;
		start = statement.start;
		place += must_restore_encoding(pg, &statement) ? 2 : 1;
	}
	llr_pg_explain_position(pg, count > 1 ? start : pg->work.sql);
}

static void
fail_work(LlrPgNode *pg)
{
	LlrPgLink *link = &pg->link;
	bool in_opening = link->failed_at < link->first_wanted;

	if (!in_opening && link->failed_at <= link->last_wanted)
		locate_failure(pg);

	/* A role that they name may have been dropped.  Trying them for ever would lock us out. */
	if (in_opening && pg->settings.are_due && !llr_error_is(&pg->node.error, LLR_STATE_CANCELED))
	{
		llr_error_detail(&pg->node.error, "The settings that this session had made there could not "
										  "be restored, and have been given up.");
		llr_pg_forget_settings(pg);
	}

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
	if (pg->opening || (pg->link.borrowed && pg->work.sql != NULL))
		pg->settings.are_due = false;
	pg->opening = false;
	if (pg->branch.begun)
		pg->node.part.state = LLR_BRANCH_OPEN;
	llr_node_reply(&pg->node, !failed && llr_pg_is_sound(pg) ? LLR_REPLY_YES : LLR_REPLY_NO);
}

void
llr_pg_claim(LlrPgNode *pg)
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

	llr_pg_claim(pg);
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

	llr_pg_claim(pg);
	if (pg->branch.savepoints < savepoint)
		llr_node_reply(&pg->node, llr_pg_is_sound(pg) ? LLR_REPLY_YES : LLR_REPLY_NO);
	else if (is_usable(pg))
	{
		llr_error_clear(&pg->node.error);
		llr_pg_release(pg, savepoint);
		pg->branch.is_tagged = false;
		llr_pg_exchange(pg, &exchange);
	}
	else if (!pg->branch.saw_end)
		llr_pg_disconnect(pg);
}
