/*
 * pg_string.c
 *	  Sends the application's string of SQL one statement at a time, with the meaning that it would
 *	  have as a whole.
 */
#include "postgres/pg_exchange.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "postgres/pg_settings.h"

static bool
names_encoding(const LlrStatement *statement)
{
	return statement->may_set &&
		   (statement->resets_all || llr_statement_mentions(statement, "client_encoding") ||
			llr_statement_mentions(statement, "names"));
}

/*
 * The host goes on writing and reading in its own encoding, whatever the application sets.  A query
 * that sets it may have sent rows in the other, so that is left for the host to find.
 */
static bool
must_restore_encoding(const LlrPgNode *pg, const LlrStatement *statement)
{
	return pg->encoding != NULL && statement->kind != LLR_STATEMENT_DATA &&
		   names_encoding(statement);
}

void
llr_pg_queue_encoding(LlrPgNode *pg)
{
	assert(pg->encoding != NULL);
	llr_buffer_reset(&pg->sql);
	llr_buffer_printf(&pg->sql, "SET client_encoding = '%s'", pg->encoding);
	llr_pg_queue_sql(pg);
}

/*
 * On a direct connection, the server reads the whole string before it runs any of it.  Ours reach
 * it one by one, so a statement that changes how text is read would change the meaning of the rest.
 * These tell whether that could happen.  A string that is sent in two batches is split twice.
 */
static bool
may_change_quoting(const LlrPgNode *pg, const LlrStatement *statement, const char *rest)
{
	return statement->may_set &&
		   (statement->resets_all || llr_statement_mentions(statement, "standard_conforming")) &&
		   strchr(pg->work.extent == LLR_PG_RUN_ALL ? rest : pg->work.sql, '\\') != NULL;
}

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

/* It fails if that has happened.  The division is the only way that plain SQL has to raise an
 * error. */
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

/* This goes through the statements as llr_pg_queue_string() did, to the one that failed. */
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
