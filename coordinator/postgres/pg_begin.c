/*
 * pg_begin.c
 *	  Begins a branch on a PostgreSQL node, and gives it our time-outs and our tag.
 *
 * pg_work.c and ENLIST put these statements in front of their own, so they cost no round trip.  The
 * tag (see tag.h) lets the deadlock detector match a transaction's backends across nodes.
 *
 * A direct session is given lock_timeout and the tag once, by pg_identify.c.  Where that was not
 * possible, as behind a pooler, or where the application may have changed them, they are set here
 * for the transaction alone.
 */
#include "postgres/pg_exchange.h"

#include <stdio.h>

#include "postgres/pg_settings.h"
#include "postgres/tag.h"

/* ---- Time-outs ---- */

/* The time-out that the session would have without us: the application's, or else the server's. */
static int64_t
own_timeout_ms(const LlrPgNode *pg, LlrPgTimeout which)
{
	int64_t set_ms = pg->settings.timeout_ms[which];

	return set_ms >= 0 ? set_ms : pg->server.own_timeout_ms[which];
}

/* The time-out that the branch is to have: the stricter of ours and the session's; 0 for none. */
int64_t
llr_pg_timeout_ms(const LlrPgNode *pg, LlrPgTimeout which)
{
	int64_t ours_ms = pg->timeout_ms[which];
	int64_t own_ms = own_timeout_ms(pg, which);

	return ours_ms > 0 && (own_ms == 0 || ours_ms < own_ms) ? ours_ms : own_ms;
}

/* ---- What we set for a branch ---- */

/* Set each time-out for the transaction, unless the session is known to have that value already. */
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

/*
 * Queue BEGIN and what goes with it, none of which takes the branch's snapshot.  The branch is then
 * STARTING, and the exchange must make it OPEN or disconnect when the batch has been answered.
 */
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

/*
 * Take the tag's advisory lock for this transaction, if neither application_name nor a lock of the
 * session shows the tag.  This is a query, so call it only when the branch may take its snapshot.
 */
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

/* After RESET ALL, set again what we had set for the branch. */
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
