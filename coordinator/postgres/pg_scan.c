/*
 * pg_scan.c
 *	  The statement scan: looks at all of a work's statements before any of them is sent.
 *
 * pg_work.c calls it, so that a string with one forbidden statement is refused as a whole, and so
 * that it knows where its own statements may go.  pg_statement.c does the parsing.
 */
#include "postgres/pg_exchange.h"

#include <string.h>

/* The protocol counts parameters in 16 bits, and a server hangs up on a message of a gigabyte. */
#define MAX_PARAMETERS 65535
#define MAX_MESSAGE_BYTES ((size_t) 0x3fffffff - 1024)

/*
 * Refuse transaction control, which would end the branch outside the protocol, and COPY from or to
 * the client, whose data nobody here would send or read.
 */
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

/*
 * Check sizes and parameters that libpq or the server would refuse in a way that looks like a lost
 * connection, so that the application gets an error that says what is wrong.
 */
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

/*
 * Fill in a scan that is all zeroes, from pg->work.  Returns false, with the node's error set, if
 * the work may not be sent.
 */
bool
llr_pg_scan_work(LlrPgNode *pg, LlrPgScan *scan)
{
	LlrSplitter splitter = llr_pg_split(pg, pg->work.sql != NULL ? pg->work.sql : "");
	LlrStatement statement;

	if (!is_within_limits(pg))
		return false;

	/* Even a plain query can change lock_timeout, through set_config() or pg_settings. */
	scan->may_change_session = strcasestr(splitter.cursor, "lock_timeout") != NULL;
	while (llr_statement_next(&splitter, &statement))
	{
		LlrStatementKind kind = statement.kind;

		if (!is_allowed(pg, kind))
			return false;
		if (scan->count++ == 0)
			scan->first = kind;
		scan->takes_snapshot |= kind == LLR_STATEMENT_DATA || kind == LLR_STATEMENT_OTHER;
		scan->has_savepoints |= kind == LLR_STATEMENT_SAVEPOINT;
		scan->may_have_run_utility |= kind == LLR_STATEMENT_LOCK || kind == LLR_STATEMENT_OTHER;
		scan->may_change_session |= kind == LLR_STATEMENT_SETUP || kind == LLR_STATEMENT_OTHER;
		scan->resets_all |= statement.resets_all;
		scan->snapshot_must_wait |=
			kind == LLR_STATEMENT_LOCK ||
			(kind == LLR_STATEMENT_SETUP && llr_statement_mentions(&statement, "transaction"));
	}
	if (scan->count > 1 && pg->work.params != NULL)
	{
		llr_error_set(&pg->node.error, LLR_STATE_SYNTAX,
					  "cannot send several statements with parameters to node \"%s\"",
					  pg->node.name);
		return false;
	}
	return true;
}
