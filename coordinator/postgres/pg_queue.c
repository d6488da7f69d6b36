/*
 * pg_queue.c
 *	  Puts SQL on a node's link.
 */
#include "postgres/pg_exchange.h"

#include <string.h>

static bool
has_setting(const LlrPgNode *pg, const char *name, const char *prefix)
{
	const char *value = PQparameterStatus(pg->link.connection, name);

	return value != NULL && strncmp(value, prefix, strlen(prefix)) == 0;
}

LlrSplitter
llr_pg_split(const LlrPgNode *pg, const char *sql)
{
	return (LlrSplitter){sql, PQclientEncoding(pg->link.connection),
						 !has_setting(pg, "standard_conforming_strings", "off")};
}

void
llr_pg_queue_sql(LlrPgNode *pg)
{
	llr_link_break_unless(&pg->link, !pg->sql.broken);
	llr_link_queue(&pg->link, llr_buffer_text(&pg->sql), NULL);
}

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

void
llr_pg_queue_usual(LlrPgNode *pg, const char *sql, const LlrPgParams *params)
{
	if (pg->server.is_private && !pg->loses_names)
		llr_link_queue_named(&pg->link, sql, params);
	else
		llr_link_queue(&pg->link, sql, params);
}

void
llr_pg_send_sql(LlrPgNode *pg)
{
	assert(pg->branch.xact != LLR_REMOTE_XACT_STARTING);
	if (!pg->sql.broken)
	{
		llr_link_send(&pg->link, llr_buffer_text(&pg->sql));
		return;
	}
	llr_error_out_of_memory(&pg->node.error);
	llr_node_reply(&pg->node, LLR_REPLY_NO);
}

void
llr_pg_add_durability(LlrPgNode *pg)
{
	llr_buffer_add(&pg->sql, pg->server.remote_apply
								 ? "SET LOCAL synchronous_commit = remote_apply; "
								 : "SET LOCAL synchronous_commit = on; ");
	llr_buffer_add(&pg->sql, "SET LOCAL client_min_messages = warning; ");
}
