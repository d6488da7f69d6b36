/*
 * pg_work.c
 *	  The application's statements on a PostgreSQL node.
 *
 * They travel in one pipeline with whatever we owe the node: BEGIN and savepoints in front, and
 * behind them the question whether the branch has written.  None of that costs a round trip.
 */
#include "postgres/pg_exchange.h"

#include "postgres/pg_settings.h"

/* ---- Sending ---- */

static void
queue_opening(LlrPgNode *pg, const LlrPgScan *scan)
{
	LlrPgBranch *branch = &pg->branch;
	bool wants_marker = pg->work.sql == NULL || pg->work.savepoints > 0 || scan->has_savepoints;

	if (!llr_pg_has_begun(pg))
		llr_pg_queue_begin(pg);

	/* Ahead of every savepoint, or rolling back to one would look like the transaction's end. */
	if (pg->work.may_lend && wants_marker && !branch->marked)
	{
		llr_link_queue(&pg->link, "SET LOCAL " LLR_MARKER " = on", NULL);
		branch->marked = true;
	}
	if (branch->has_snapshot || (scan->takes_snapshot && !scan->snapshot_must_wait) ||
		(pg->link.borrowed && pg->work.sql == NULL && !pg->work.keeps_quiet))
		llr_pg_queue_tag(pg);
	llr_pg_queue_savepoints(pg, pg->work.savepoints);
}

static void
queue_statements(LlrPgNode *pg, const LlrPgScan *scan)
{
	const LlrPgWork *work = &pg->work;
	LlrPgLink *link = &pg->link;
	bool may_become_writer = work->sql != NULL && !pg->node.part.wrote;

	if (work->session_sql != NULL)
		llr_pg_queue_each(pg, work->session_sql);
	pg->server.is_private &= !scan->may_change_session && !work->resets_all;
	if (work->resets_role)
		llr_pg_queue_each(pg, "RESET SESSION AUTHORIZATION; RESET ROLE");
	if (work->resets_all || work->resets_role)
		pg->branch.sets_session |= pg->settings.values.length > 0;
	if (work->resets_all)
	{
		llr_link_queue(link, "RESET ALL", NULL);
		llr_pg_queue_encoding(pg);
		llr_pg_queue_after_reset(pg);
	}
	if (work->before_sql != NULL)
		llr_pg_queue_each(pg, work->before_sql);
	if (work->uses_log)
		llr_link_queue(link, LLR_ROLE_FOR_LOG_SQL, NULL);
	link->first_wanted = link->first_with_rows = link->sent;
	link->last_wanted = link->sent - 1;
	if (work->sql != NULL)
		llr_pg_queue_string(pg, scan->count);
	if (work->uses_log)
		llr_link_queue(link, "SELECT " LLR_RESTORE_ROLE_SQL("true"), NULL);
	if (work->check_sql != NULL)
	{
		llr_pg_queue_cached(pg, work->check_sql, NULL);
		link->noted_at = link->sent - 1;
	}
	if (work->after_sql != NULL)
		llr_pg_queue_each(pg, work->after_sql);
	link->receive_row = work->extent != LLR_PG_DESCRIBE_LAST ? work->receive_row : NULL;
	link->row_argument = work->row_argument;
	pg->branch.may_lock_catalogs |= scan->may_lock_catalogs;
	pg->branch.has_own_savepoints |= scan->has_savepoints;
	if (scan->resets_all)
		llr_pg_queue_after_reset(pg);

	/* The question takes a snapshot, which would be too soon after SET TRANSACTION or LOCK. */
	pg->node.part.unsure |= may_become_writer;
	pg->probing = may_become_writer && (scan->takes_snapshot || pg->branch.has_snapshot);
	if (pg->probing)
		llr_pg_queue_cached(pg, llr_pg_probe_sql(pg), NULL);
}

static void
send_work(LlrPgNode *pg)
{
	LlrPgScan scan = {0};
	bool failed = PQtransactionStatus(pg->link.connection) == PQTRANS_INERROR;

	if (!llr_pg_scan_work(pg, &scan) ||
		((pg->work.sql != NULL || pg->work.may_lend) && !llr_pg_check_settings(pg)))
	{
		llr_node_reply(&pg->node, LLR_REPLY_NO);
		return;
	}
	if (failed && scan.first != LLR_STATEMENT_ROLLBACK_TO)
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
		queue_opening(pg, &scan);
	queue_statements(pg, &scan);
	llr_link_send_pipeline(&pg->link);
}

/* ---- Receiving ---- */

static void
fail_work(LlrPgNode *pg)
{
	LlrPgLink *link = &pg->link;
	bool in_opening = link->failed_at < link->first_wanted;

	if (!in_opening && link->failed_at <= link->last_wanted)
		llr_pg_locate_failure(pg);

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
	if (pg->branch.xact == LLR_REMOTE_XACT_STARTING || (pg->link.borrowed && pg->work.sql != NULL))
		pg->settings.are_due = false;
	if (llr_pg_has_begun(pg))
	{
		llr_pg_set_xact(pg, LLR_REMOTE_XACT_OPEN);
		llr_commit_open_branch(&pg->node.part);
	}
	llr_node_reply(&pg->node, !failed && llr_pg_is_sound(pg) ? LLR_REPLY_YES : LLR_REPLY_NO);
}

void
llr_pg_start_work(LlrPgNode *pg, const LlrPgWork *work)
{
	static const LlrPgExchange exchange = {NULL, true, send_work, work_done};

	llr_pg_claim(pg);
	pg->work = *work;
	if (llr_pg_check_usable(pg))
		llr_pg_exchange(pg, &exchange);
}
