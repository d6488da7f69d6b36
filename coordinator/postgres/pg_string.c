/*
 * pg_string.c
 *	  Sends a string of the application's SQL statement by statement, without changing its meaning.
 *
 * pg_work.c uses a pipeline, which takes one statement at a time.  On a direct connection the
 * server would read the whole string before it ran any of it, and that differs in two ways:
 *
 * A statement that changes client_encoding or standard_conforming_strings would now change how the
 * rest is read.  Where that could matter, the statement is followed by a "guard": a query that
 * fails if the setting has changed.
 *
 * The position of an error counts from the start of one statement, and must be turned into a
 * position in the application's string.
 */
#include "postgres/pg_exchange.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "postgres/pg_settings.h"

/* Whether the statement may change client_encoding, for which SET NAMES is another spelling. */
static bool
names_encoding(const LlrStatement *statement)
{
	return statement->may_set &&
		   (statement->resets_all || llr_statement_mentions(statement, "client_encoding") ||
			llr_statement_mentions(statement, "names"));
}

/*
 * A caller that has fixed the encoding goes on writing and reading in it, so we set it back after a
 * statement that may have changed it.  A query that does so may have sent rows in the other
 * encoding already.  Setting it back would hide that, so the change is left for the caller to find.
 */
static bool
must_restore_encoding(const LlrPgNode *pg, const LlrStatement *statement)
{
	return pg->encoding != NULL && statement->kind != LLR_STATEMENT_DATA &&
		   names_encoding(statement);
}

/* Set client_encoding back to the one that the caller has fixed. */
void
llr_pg_queue_encoding(LlrPgNode *pg)
{
	assert(pg->encoding != NULL);
	llr_buffer_reset(&pg->sql);
	llr_buffer_printf(&pg->sql, "SET client_encoding = '%s'", pg->encoding);
	llr_pg_queue_sql(pg);
}

/*
 * Whether the statement may change the meaning of a backslash in the rest of the string.  A string
 * that is sent in two batches (see LlrPgExtent) is split again from its start, so then a backslash
 * anywhere counts.
 */
static bool
may_change_quoting(const LlrPgNode *pg, const LlrStatement *statement, const char *rest)
{
	return statement->may_set &&
		   (statement->resets_all || llr_statement_mentions(statement, "standard_conforming")) &&
		   strchr(pg->work.extent == LLR_PG_RUN_ALL ? rest : pg->work.sql, '\\') != NULL;
}

/* Whether the statement may change the meaning of a byte in the rest that is not ASCII. */
static bool
may_change_encoding(const LlrPgNode *pg, const LlrStatement *statement, const char *rest)
{
	if (!names_encoding(statement) || must_restore_encoding(pg, statement))
		return false;
	while (*rest != '\0' && (*rest & 0x80) == 0)
		rest++;
	return *rest != '\0';
}

static bool
needs_guard(const LlrPgNode *pg, const LlrStatement *statement, const char *rest)
{
	return may_change_quoting(pg, statement, rest) || may_change_encoding(pg, statement, rest);
}

/*
 * Queue a query that fails if a setting differs from the one under which the string was split.
 * Plain SQL has no statement that raises an error, so it divides by zero.
 */
static void
queue_guard(LlrPgNode *pg, const LlrStatement *statement, const char *rest)
{
	llr_buffer_reset(&pg->sql);
	llr_buffer_add(&pg->sql, "SELECT WHERE 1 / (true");
	if (may_change_quoting(pg, statement, rest))
		llr_buffer_printf(&pg->sql,
						  " AND pg_catalog.current_setting('standard_conforming_strings') = '%s'",
						  pg->splitter.standard_strings ? "on" : "off");
	if (may_change_encoding(pg, statement, rest))
		llr_buffer_printf(&pg->sql, " AND pg_catalog.pg_client_encoding() = '%s'",
						  pg_encoding_to_char(pg->splitter.encoding));
	llr_buffer_add(&pg->sql, ")::pg_catalog.int4 = 0");
	llr_pg_queue_sql(pg);
}

/* Queue one statement, and make its result the wanted one. */
static void
queue_statement(LlrPgNode *pg, const char *sql, bool is_last)
{
	const LlrPgWork *work = &pg->work;
	LlrPgLink *link = &pg->link;
	LlrPgParams params = work->params != NULL ? *work->params : (LlrPgParams){0};

	if (is_last && work->last_rows_only)
		link->first_with_rows = link->sent;
	if (is_last && work->binary_rows)
		params.result_format = 1;
	if (is_last && work->extent == LLR_PG_DESCRIBE_LAST)
		llr_link_queue_describe(link, sql, &params);
	else
		llr_link_queue(link, sql, &params);
	link->last_wanted = link->sent - 1;
}

/*
 * Queue pg->work.sql, in which the scan has found "count" statements.  A string with one or none is
 * sent as it stands.  llr_pg_locate_failure() must count the same positions as this queues.
 */
void
llr_pg_queue_string(LlrPgNode *pg, int count)
{
	LlrSplitter splitter = llr_pg_split(pg, pg->work.sql);
	LlrStatement statement;

	pg->splitter = splitter;
	if (count == 0)
		queue_statement(pg, pg->work.sql, true);
	for (int i = 1; llr_statement_next(&splitter, &statement); i++)
	{
		bool is_last = i == count;

		if (!is_last && pg->work.extent == LLR_PG_RUN_LAST)
			continue;
		llr_pg_note_statement(pg, &statement);
		llr_buffer_reset(&pg->sql);
		if (count > 1)
			llr_buffer_add_bytes(&pg->sql, statement.start, statement.length);
		llr_link_require(&pg->link, !pg->sql.broken);
		queue_statement(pg, count > 1 ? llr_buffer_text(&pg->sql) : pg->work.sql, is_last);
		if (must_restore_encoding(pg, &statement))
			llr_pg_queue_encoding(pg);
		if (!is_last && needs_guard(pg, &statement, splitter.cursor))
			queue_guard(pg, &statement, splitter.cursor);
	}
}

/* Replace the guard's division by zero with an error that the application can act on. */
static void
explain_guard(LlrPgNode *pg)
{
	LlrError *error = &pg->node.error;

	llr_error_set(
		error, LLR_STATE_NOT_SUPPORTED,
		"cannot change how node \"%s\" reads text in the middle of a string of statements",
		pg->node.name);
	llr_error_detail(error, "The new client_encoding or standard_conforming_strings would change "
							"the meaning of the statements that follow.");
	llr_error_hint(error, "Send that statement by itself.");
	PQclear(llr_link_take(&pg->link.failure));
}

/*
 * One of the statements that llr_pg_queue_string() queued has failed.  Go through them again to
 * find which, and add to the node's error its position in the application's string.
 */
void
llr_pg_locate_failure(LlrPgNode *pg)
{
	const char *given = PQresultErrorField(pg->link.failure, PG_DIAG_STATEMENT_POSITION);
	long position = given != NULL ? strtol(given, NULL, 10) : 0;
	LlrSplitter splitter = pg->splitter;
	LlrStatement statement;
	const char *start = pg->work.sql;
	int place = pg->link.first_wanted;
	int count = 0;
	char text[24];

	while (llr_statement_next(&splitter, &statement))
	{
		count++;
		if (pg->work.extent == LLR_PG_RUN_LAST)
			start = statement.start;
		if (pg->work.extent == LLR_PG_RUN_LAST || place > pg->link.failed_at)
			continue;
		start = statement.start;
		place += must_restore_encoding(pg, &statement) ? 2 : 1;
		if (needs_guard(pg, &statement, splitter.cursor) && place++ == pg->link.failed_at &&
			llr_error_is(&pg->node.error, "22012"))
		{
			explain_guard(pg);
			return;
		}
	}
	if (position <= 0)
		return;

	/* A lone statement was sent as the whole string, so its position is right already. */
	for (const char *at = pg->work.sql; count > 1 && at < start; position++)
		at += PQmblenBounded(at, splitter.encoding);
	snprintf(text, sizeof(text), "%ld", position);
	llr_error_add_field(&pg->node.error, PG_DIAG_STATEMENT_POSITION, text);
}
