/*
 * recovery.c
 *	  llr_recover() and llr_watch(): recovery from outside the servers.
 *
 * The work is done by maintenance/sweeper.c, as it is for the extension's background worker.  A
 * sweep is one pass over one node on behalf of one log: it finishes the branches that coordinators
 * left prepared there, and collects the records that are no longer needed.  This file sets up the
 * sweeps, and lets them query a log over the session's connection to it.
 *
 * Only this recovery can serve nodes of other kinds than PostgreSQL.
 */
#include "library/operation.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/clock.h"
#include "maintenance/deadlock.h"

#define WATCH_INTERVAL_MS 1000

/* The sweeper's way to query a log.  Such a query does not wait for a flush or for standbys. */
static void
ask_log(LlrNode *log, const char *sql, const LlrPgParams *params)
{
	llr_pg_start_nondurable_query((LlrPgNode *) log, sql, params);
}

static PGresult *
take_answer(LlrNode *log)
{
	return llr_link_take(&((LlrPgNode *) log)->result);
}

static void
pass_on_report(LlrSweeper *sweeper, bool warning, const LlrError *report)
{
	llr_session_report(sweeper->owner, warning ? LLR_WARNING : LLR_INFO, report);
}

/*
 * Set up a sweep for each pair of a last resource and a node.  An interval of 0 means a single
 * pass.  After success, the caller must call llr_sweeper_free(), and free the array of sweeps.
 *
 * A log has no branches on its own database, so the pair of a last resource with itself gets the
 * sweep that collects the records which name no node.
 */
static bool
make_sweeper(LlrSession *session, LlrSweeper *sweeper, int interval_ms)
{
	static const LlrSweepCaller caller = {ask_log, take_answer, NULL, pass_on_report};
	const LlrConfig *config = &session->config;
	int count = config->last_resource_count * config->node_count;

	*sweeper = (LlrSweeper){.caller = &caller,
							.owner = session,
							.waiter = &session->waiter,
							.sweeps = llr_session_calloc(session, count, sizeof(LlrSweep)),
							.count = count,
							.resolve = true,
							.collect = true,
							.interval_ms = interval_ms,
							.step_timeout_ms = config->finish_timeout_ms};
	if (sweeper->sweeps == NULL)
		return false;
	for (int i = 0; i < count; i++)
	{
		LlrNode *log = session->nodes[config->last_resources[i / config->node_count]];
		LlrNode *node = session->nodes[i % config->node_count];

		sweeper->sweeps[i].log = log;
		sweeper->sweeps[i].node = node != log ? node : NULL;
	}
	return true;
}

bool
llr_recover(LlrSession *session)
{
	LlrSweeper sweeper;
	int left;

	if (!llr_operation_enter(session) || !make_sweeper(session, &sweeper, 0))
		return false;
	left = llr_sweeper_pass(&sweeper);
	llr_error_set(&sweeper.report, LLR_STATE_SUCCESS,
				  "branches committed: %" PRId64 ", rolled back: %" PRId64
				  "; records collected: %" PRId64,
				  sweeper.committed, sweeper.rolled_back, sweeper.collected);
	llr_session_report(session, LLR_INFO, &sweeper.report);
	llr_sweeper_free(&sweeper);
	free(sweeper.sweeps);
	if (left < 0)
		llr_error_set(&session->error, LLR_STATE_CANCELED,
					  "canceling recovery due to user request");
	else if (left > 0)
		llr_error_set(&session->error, LLR_STATE_WRONG_STATE,
					  "recovery is not complete: something is left in doubt");
	return left == 0;
}

/*
 * Sweep for ever, and break deadlocks across nodes in between.
 *
 * A wait inside the deadlock detector may consume a cancel request without passing it on.
 * cancel_taken shows that there was one, so that the loop ends all the same.
 */
bool
llr_watch(LlrSession *session)
{
	LlrDetector detector = {0};
	LlrSweeper sweeper;

	if (!llr_operation_enter(session) || !make_sweeper(session, &sweeper, WATCH_INTERVAL_MS))
		return false;
	session->cancel_taken = false;
	while (!session->waiter.cancelled(&session->waiter) && !session->cancel_taken)
		llr_detector_turn(&detector, &sweeper, LLR_NEVER);
	llr_sweeper_free(&sweeper);
	free(sweeper.sweeps);
	return true;
}
