/*
 * recovery.c
 *	  Recovery from outside the servers.
 */
#include "library/operation.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/clock.h"
#include "maintenance/deadlock.h"

#define WATCH_INTERVAL_MS 1000

static void
ask_log(LlrNode *log, const char *sql, const LlrPgParams *params)
{
	llr_pg_start_chore((LlrPgNode *) log, sql, params);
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

/* A log has no branches of its own, so that pair collects the records which name no node. */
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
