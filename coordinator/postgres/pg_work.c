/*
 * pg_work.c
 *	  Runs the application's statements on a PostgreSQL node.
 *
 * They travel in one pipeline with whatever else the node needs, so that none of it costs a round
 * trip:
 *
 *	1. BEGIN with our settings, if the branch is new (pg_begin.c).
 *	2. The savepoints made or released since the last work (pg_savepoint.c).
 *	3. The statements (pg_string.c), with the caller's own around them (see LlrPgWork).
 *	4. The question whether the branch has written (pg_probe.c), until the answer is yes.
 *
 * pg_scan.c looks at the statements first.  What they are decides whether they are allowed, and
 * whether a query of ours would take the transaction's snapshot too early.
 */
#include "postgres/pg_exchange.h"

#include "postgres/pg_settings.h"

/* ---- Sending ---- */

/* Queue steps 1 and 2. */
static void
queue_opening(LlrPgNode *pg, const LlrPgScan *scan)
{
	LlrPgBranch *branch = &pg->branch;
	bool wants_marker = pg->work.sql == NULL || pg->work.savepoints > 0 || scan->has_savepoints;

	if (!llr_pg_has_begun(pg))
		llr_pg_queue_begin(pg);

	/*
	 * The marker must be set before any savepoint.  Otherwise a rollback to the savepoint would
	 * undo it, and look like the end of the transaction (see pg_loan.c).
	 */
	if (pg->work.may_lend && wants_marker && !branch->marked)
	{
		llr_link_queue(&pg->link, "SET LOCAL " LLR_MARKER " = on", NULL);
		branch->marked = true;
	}

	/* Tagging takes a snapshot, so it waits until the branch has one or is about to. */
	if (branch->has_snapshot || (scan->takes_snapshot && !scan->snapshot_must_wait) ||
		(pg->link.borrowed && pg->work.sql == NULL && !pg->work.avoids_snapshot))
		llr_pg_queue_tag(pg);
	llr_pg_queue_savepoints(pg, pg->work.savepoints);
}

/* Queue steps 3 and 4, and tell the link which results are wanted. */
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
	pg->branch.may_have_run_utility |= scan->may_have_run_utility;
	pg->branch.has_own_savepoints |= scan->has_savepoints;
	if (scan->resets_all)
		llr_pg_queue_after_reset(pg);

	/*
	 * The question takes a snapshot, which would be too soon after a mere SET TRANSACTION or LOCK.
	 * If it is not asked here, the branch stays unsure, and PROBE asks at the commit.
	 */
	pg->node.part.unsure |= may_become_writer;
	pg->probing = may_become_writer && (scan->takes_snapshot || pg->branch.has_snapshot);
	if (pg->probing)
		llr_pg_queue_cached(pg, llr_pg_probe_sql(pg), NULL);
}

/* Refuse work that cannot run, before any of it is sent; otherwise send the whole pipeline. */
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

	/* A failed transaction would refuse anything that we put ahead of the ROLLBACK TO. */
	llr_link_start_pipeline(&pg->link);
	if (!failed)
		queue_opening(pg, &scan);
	queue_statements(pg, &scan);
	llr_link_send_pipeline(&pg->link);
}

/* ---- Receiving ---- */

/*
 * A statement has failed, and its error is the node's.  Improve that error according to whose
 * statement it was, and remember it as the reason for the branch's failure.
 */
static void
fail_work(LlrPgNode *pg)
{
	LlrPgLink *link = &pg->link;
	bool in_opening = link->failed_at < link->first_wanted;

	if (!in_opening && link->failed_at <= link->last_wanted)
		llr_pg_locate_failure(pg);

	/*
	 * Restoring the application's settings can fail for good, as when a role that they name has
	 * been dropped.  If we kept them, every later transaction would fail too.
	 */
	if (in_opening && pg->settings.are_due && !llr_error_is(&pg->node.error, LLR_STATE_CANCELED))
	{
		llr_error_detail(&pg->node.error, "The settings that this session had made there could not "
										  "be restored, and have been given up.");
		llr_pg_forget_settings(pg);
	}

	/* Our question calls the extension, which may have been dropped since we connected. */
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

	/* After a failure among our own statements, we cannot tell which savepoints exist. */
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

	/* The settings went ahead of BEGIN, or on a borrowed connection in session_sql. */
	if (pg->branch.xact == LLR_REMOTE_XACT_STARTING || (pg->link.borrowed && pg->work.sql != NULL))
		pg->settings.are_due = false;
	if (llr_pg_has_begun(pg))
	{
		llr_pg_set_xact(pg, LLR_REMOTE_XACT_OPEN);
		llr_commit_open_branch(&pg->node.part);
	}
	llr_node_reply(&pg->node, !failed && llr_pg_is_sound(pg) ? LLR_REPLY_YES : LLR_REPLY_NO);
}

/*
 * Start the application's work on an idle node that has joined a transaction, beginning the branch
 * if need be.  The struct is copied, but not what it points to.  After YES, pg->result has the
 * result of the last statement.  After NO it has the server's error, if there was one.
 */
void
llr_pg_start_work(LlrPgNode *pg, const LlrPgWork *work)
{
	static const LlrPgExchange exchange = {NULL, true, send_work, work_done};

	llr_pg_claim(pg);
	pg->work = *work;
	if (llr_pg_check_usable(pg))
		llr_pg_exchange(pg, &exchange);
}
