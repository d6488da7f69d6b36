/*
 * pg_query.c
 *	  Runs llr's own statements on a PostgreSQL node, outside the application's transactions.
 *
 * Recovery, the deadlock detector and the library's operations ask their questions through this
 * file.  The connection may be one that the application has used, so a query does not trust the
 * session's search_path or role.
 */
#include "postgres/pg_exchange.h"

#include "postgres/pg_settings.h"

/*
 * The settings in before_sql are local, and reach the query because a pipeline is one transaction.
 * They go only ahead of a statement that reads or writes rows.
 */
static void
send_query(LlrPgNode *pg)
{
	LlrSplitter splitter = llr_pg_split(pg, pg->work.sql);
	LlrStatement statement;

	/* On a new connection, the query would run outside the block that an earlier one has begun. */
	pg->is_repeatable = PQtransactionStatus(pg->link.connection) == PQTRANS_IDLE;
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

	pg->is_repeatable = false;
	pg->result = llr_link_take(failed ? &pg->link.failure : &pg->link.last);
	llr_node_reply(&pg->node, failed ? LLR_REPLY_NO : LLR_REPLY_YES);
}

static void
start_query(LlrPgNode *pg, const char *setup_sql, const char *sql, const LlrPgParams *params)
{
	static const LlrPgExchange exchange = {NULL, true, send_query, query_done};

	llr_pg_claim(pg);
	pg->work = (LlrPgWork){.sql = sql, .params = params, .before_sql = setup_sql};
	llr_pg_exchange(pg, &exchange);
}

/*
 * Start one statement on an idle node that has no branch open, connecting if need be.  The
 * statement must be safe to repeat, because it is sent again if a kept connection turns out to be
 * dead, unless it is inside a transaction block.  Its result, or the server's error, is left in
 * pg->result.  params may be NULL; both it and sql must last until the reply.
 */
void
llr_pg_start_query(LlrPgNode *pg, const char *sql, const LlrPgParams *params)
{
	start_query(pg,
				pg->keeps_default_role ? LLR_SEARCH_PATH_SQL
									   : LLR_SEARCH_PATH_SQL ", " LLR_OWN_ROLE_SQL,
				sql, params);
}

/*
 * As llr_pg_start_query(), with synchronous_commit off.  The statement never waits for a standby,
 * and a crash may undo it.
 */
void
llr_pg_start_nondurable_query(LlrPgNode *pg, const char *sql, const LlrPgParams *params)
{
	start_query(pg,
				LLR_SEARCH_PATH_SQL ", " LLR_OWN_ROLE_SQL
									", pg_catalog.set_config('synchronous_commit', 'off', true)",
				sql, params);
}

/* ---- DISCARD ALL ---- */

static void
send_discard(LlrPgNode *pg)
{
	llr_link_start_pipeline(&pg->link);
	llr_link_queue(&pg->link, "DISCARD ALL", NULL);
	if (pg->work.after_sql != NULL)
		llr_pg_queue_each(pg, pg->work.after_sql);
	llr_link_send_pipeline(&pg->link);
}

/* The session has lost all that we gave it, so the next exchange identifies the server again. */
static void
discard_done(LlrPgNode *pg)
{
	bool failed = llr_pg_failed(pg);

	pg->server = (LlrPgServer){0};
	pg->link.named_count = 0;
	if (failed)
		llr_pg_disconnect(pg);
	llr_node_reply(&pg->node, failed ? LLR_REPLY_NO : LLR_REPLY_YES);
}

/*
 * Start DISCARD ALL on an idle node, followed by the caller's statements if after_sql is not NULL.
 * The application's settings are forgotten.  A failure disconnects.
 */
void
llr_pg_start_discard(LlrPgNode *pg, const char *after_sql)
{
	static const LlrPgExchange exchange = {"discard the session", false, send_discard,
										   discard_done};

	llr_pg_claim(pg);
	llr_pg_forget_settings(pg);
	pg->work = (LlrPgWork){.after_sql = after_sql};
	llr_pg_exchange(pg, &exchange);
}
