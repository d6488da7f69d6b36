/*
 * pg_begin.c
 *	  The server's session: what it says of itself, what we keep in it, and how a branch begins.
 *
 * In a private session, lock_timeout and the tag are set once, and our usual statements are planned
 * once.  A session is private unless a pooler stands in between, it is borrowed, or the application
 * has had a chance to change it.  In any other we rely on nothing that outlasts the transaction.
 */
#include "postgres/pg_exchange.h"

#include <stdio.h>

#include "postgres/pg_settings.h"
#include "postgres/tag.h"

/* ---- Time-outs ---- */

static int64_t
own_timeout_ms(const LlrPgNode *pg, LlrPgTimeout which)
{
	int64_t set_ms = pg->settings.timeout_ms[which];

	return set_ms >= 0 ? set_ms : pg->server.own_timeout_ms[which];
}

int64_t
llr_pg_timeout_ms(const LlrPgNode *pg, LlrPgTimeout which)
{
	int64_t ours_ms = pg->timeout_ms[which];
	int64_t own_ms = own_timeout_ms(pg, which);

	return ours_ms > 0 && (own_ms == 0 || ours_ms < own_ms) ? ours_ms : own_ms;
}

/* ---- What we set for a branch ---- */

static void
queue_timeouts(LlrPgNode *pg)
{
	static const char *const names[] = {"lock_timeout", "statement_timeout",
										"idle_in_transaction_session_timeout"};

	for (LlrPgTimeout which = 0; which < LLR_PG_TIMEOUTS; which++)
	{
		int64_t wanted_ms = llr_pg_timeout_ms(pg, which);
		int64_t given_ms = which == LLR_PG_LOCK_TIMEOUT ? pg->server.lock_timeout_ms : 0;
		char sql[96];

		if (given_ms == 0 ? wanted_ms == own_timeout_ms(pg, which)
						  : wanted_ms == given_ms && pg->server.is_private)
			continue;
		snprintf(sql, sizeof(sql), "SET LOCAL %s = %" PRId64, names[which], wanted_ms);
		llr_link_queue(&pg->link, sql, NULL);
	}
}

void
llr_pg_queue_begin(LlrPgNode *pg)
{
	const char *name = PQparameterStatus(pg->link.connection, "application_name");
	char sql[64];

	llr_pg_set_xact(pg, LLR_REMOTE_XACT_STARTING);
	llr_pg_queue_settings(pg);
	llr_pg_queue_cached(pg, pg->begin_sql, NULL);
	queue_timeouts(pg);
	if (pg->tag == 0 || !llr_pg_is_unnamed(pg) || llr_tag_in(name) == pg->tag)
		return;
	snprintf(sql, sizeof(sql), "SET LOCAL application_name = '" LLR_TAG_FORMAT "'", pg->tag);
	llr_link_queue(&pg->link, sql, NULL);
}

void
llr_pg_queue_tag(LlrPgNode *pg)
{
	char sql[192];

	if (pg->tag == 0 || pg->server.holds_tag || pg->branch.is_tagged || pg->server.identity == 0 ||
		llr_pg_is_unnamed(pg))
		return;
	snprintf(sql, sizeof(sql),
			 "SELECT pg_catalog.pg_try_advisory_xact_lock_shared(%" PRId64 "),"
			 " pg_catalog.set_config('" LLR_TAG_SETTING "', '" LLR_TAG_FORMAT "', true)",
			 llr_tag_lock_key(pg->tag), pg->tag);
	llr_link_queue(&pg->link, sql, NULL);
	pg->branch.is_tagged = true;
}

void
llr_pg_queue_after_reset(LlrPgNode *pg)
{
	char sql[64];

	pg->branch.was_reset = true;
	queue_timeouts(pg);
	snprintf(sql, sizeof(sql), "SET %s%s = '" LLR_TAG_FORMAT "'", pg->server.pooled ? "LOCAL " : "",
			 llr_pg_is_unnamed(pg) ? "application_name" : LLR_TAG_SETTING, pg->tag);
	if (pg->tag != 0)
		llr_link_queue(&pg->link, sql, NULL);
	if (pg->branch.marked)
		llr_link_queue(&pg->link, "SET LOCAL " LLR_MARKER " = on", NULL);
}
