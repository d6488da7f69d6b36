/*
 * pg_queue.c
 *	  Helps the exchanges of a PostgreSQL node to build their batches.
 *
 * These functions add to pg_batch.c what depends on the node: its scratch buffer pg->sql, which may
 * have run out of memory, and what is known of its session.
 */
#include "postgres/pg_exchange.h"

#include <string.h>

/* Start to split a string into statements, under the settings that the session has now. */
LlrSplitter
llr_pg_split(const LlrPgNode *pg, const char *sql)
{
	const char *standard = PQparameterStatus(pg->link.connection, "standard_conforming_strings");

	return (LlrSplitter){sql, PQclientEncoding(pg->link.connection),
						 standard == NULL || strncmp(standard, "off", 3) != 0};
}

/* Queue pg->sql as one statement.  If it is incomplete for lack of memory, the link breaks. */
void
llr_pg_queue_sql(LlrPgNode *pg)
{
	llr_link_require(&pg->link, !pg->sql.broken);
	llr_link_queue(&pg->link, llr_buffer_text(&pg->sql), NULL);
}

/* Queue each statement of a string.  This overwrites pg->sql. */
void
llr_pg_queue_each(LlrPgNode *pg, const char *sql)
{
	LlrSplitter splitter = llr_pg_split(pg, sql);
	LlrStatement statement;

	while (llr_statement_next(&splitter, &statement))
	{
		llr_buffer_reset(&pg->sql);
		llr_buffer_add_bytes(&pg->sql, statement.start, statement.length);
		llr_pg_queue_sql(pg);
	}
}

/*
 * Queue a statement of ours that comes up in transaction after transaction.  It is planned only
 * once in a private session; in any other, a prepared statement might be gone by its next use.
 */
void
llr_pg_queue_cached(LlrPgNode *pg, const char *sql, const LlrPgParams *params)
{
	if (pg->server.is_private && !pg->avoids_named)
		llr_link_queue_named(&pg->link, sql, params);
	else
		llr_link_queue(&pg->link, sql, params);
}

/*
 * Send pg->sql as a query string.  If it is incomplete for lack of memory, send nothing, and end
 * the action with the given reply.
 */
void
llr_pg_send_sql(LlrPgNode *pg, LlrReply if_no_memory)
{
	assert(pg->branch.xact != LLR_REMOTE_XACT_STARTING);
	if (pg->sql.broken)
	{
		llr_error_out_of_memory(&pg->node.error);
		llr_node_reply(&pg->node, if_no_memory);
	}
	else
		llr_link_send(&pg->link, llr_buffer_text(&pg->sql));
}

/*
 * Append two statements to pg->sql, ahead of a commit or a PREPARE.  They make it wait for the disk
 * and for the synchronous standbys whatever the session has set, and make sure that we get the
 * warning if that wait is cut short.
 */
void
llr_pg_add_durability(LlrPgNode *pg)
{
	llr_buffer_add(&pg->sql, pg->server.remote_apply
								 ? "SET LOCAL synchronous_commit = remote_apply; "
								 : "SET LOCAL synchronous_commit = on; ");
	llr_buffer_add(&pg->sql, "SET LOCAL client_min_messages = warning; ");
}
