/*
 * recovery.c
 *	  Recovery from outside the servers, and looking up what became of a transaction.
 */
#include "library/session.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/clock.h"
#include "nodes/deadlock.h"

#define WATCH_INTERVAL_MS 1000

/* ---- Sweeping ---- */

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
	static const LlrSweepHost host = {ask_log, take_answer, NULL, pass_on_report};
	const LlrConfig *config = &session->config;
	int count = config->last_resource_count * config->node_count;

	llr_session_settle(session, NULL);
	*sweeper = (LlrSweeper){.host = &host,
							.owner = session,
							.waiter = &session->waiter,
							.sweeps = calloc((size_t) count, sizeof(LlrSweep)),
							.count = count,
							.resolve = true,
							.collect = true,
							.interval_ms = interval_ms,
							.step_timeout_ms = config->finish_timeout_ms};
	if (sweeper->sweeps == NULL)
	{
		llr_error_out_of_memory(&session->error);
		return false;
	}
	for (int i = 0; i < count; i++)
	{
		LlrNode *log = session->nodes[config->last_resources[i / config->node_count]];
		LlrNode *node = session->nodes[i % config->node_count];

		sweeper->sweeps[i].log = log;
		sweeper->sweeps[i].node = node != log ? node : NULL;
	}
	return true;
}

static void
free_sweeper(LlrSweeper *sweeper)
{
	llr_sweeper_free(sweeper);
	free(sweeper->sweeps);
}

bool
llr_recover(LlrSession *session)
{
	LlrSweeper sweeper;
	int left;

	if (!llr_session_enter_idle(session) || !make_sweeper(session, &sweeper, 0))
		return false;
	left = llr_sweeper_pass(&sweeper);
	llr_error_set(&sweeper.report, "00000",
				  "branches committed: %" PRId64 ", rolled back: %" PRId64
				  "; records collected: %" PRId64,
				  sweeper.committed, sweeper.rolled_back, sweeper.collected);
	llr_session_report(session, LLR_INFO, &sweeper.report);
	free_sweeper(&sweeper);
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

	if (!llr_session_enter_idle(session) || !make_sweeper(session, &sweeper, WATCH_INTERVAL_MS))
		return false;
	while (!session->waiter.cancelled(&session->waiter))
		llr_detector_turn(&detector, &sweeper, LLR_NEVER);
	free_sweeper(&sweeper);
	return true;
}

/* ---- Looking up ---- */

/* A node of another kind keeps no trace of a transaction that has ended. */
static bool
is_asked(const LlrNode *node, bool logs_only)
{
	return logs_only ? node->part.rank != LLR_NO_RANK : llr_node_is_pg(node);
}

/* Only one log, or one node, can know a given id, so the first to know it settles the matter. */
static LlrAnswer
best_answer(LlrSession *session, bool logs_only)
{
	for (int i = 0; i < session->config.node_count; i++)
	{
		const LlrNode *node = session->nodes[i];

		if (llr_node_is_busy(node) || !is_asked(node, logs_only))
			continue;
		if (node->reply == LLR_REPLY_YES)
			return LLR_ANSWER_COMMITTED;
		if (node->reply == LLR_REPLY_NO)
			return LLR_ANSWER_ROLLED_BACK;
		if (node->reply == LLR_REPLY_BUSY)
			return LLR_ANSWER_IN_PROGRESS;
	}
	return LLR_ANSWER_UNKNOWN;
}

static void
start_inquiries(LlrSession *session, const char *gid, bool logs_only)
{
	llr_session_settle(session, NULL);
	llr_waiter_reset(&session->waiter);
	for (int i = 0; i < session->config.node_count; i++)
	{
		LlrPgNode *pg = llr_session_pg(session, i);

		if (!is_asked(session->nodes[i], logs_only))
			continue;

		/* There is only one try, so it must not be spent on a connection that has died. */
		llr_link_check(&pg->link);
		snprintf(pg->node.gid, sizeof(pg->node.gid), "%s", gid);
		llr_node_start(&pg->node, LLR_ACTION_INQUIRE);
		pg->node.once = true;
		llr_waiter_add(&session->waiter, &pg->node);
	}
}

LlrAnswer
llr_lookup(LlrSession *session, const char *gid)
{
	LlrGid logged;
	LlrDirectId direct;
	bool logs_only;
	int64_t deadline_ms;
	LlrAnswer answer = LLR_ANSWER_UNKNOWN;

	if (!llr_session_enter_idle(session))
		return answer;
	logs_only = gid != NULL && llr_gid_parse(gid, &logged);
	if (!logs_only && (gid == NULL || !llr_direct_id_parse(gid, &direct)))
	{
		llr_error_set(&session->error, LLR_STATE_BAD_ARGUMENT,
					  "\"%s\" is not a gid or a branch of llr", gid != NULL ? gid : "");
		return answer;
	}
	start_inquiries(session, gid, logs_only);
	deadline_ms = llr_deadline(session->config.finish_timeout_ms);
	while (answer == LLR_ANSWER_UNKNOWN && session->waiter.count > 0 &&
		   llr_now_ms() < deadline_ms && !session->waiter.cancelled(&session->waiter))
	{
		llr_waiter_turn(&session->waiter, deadline_ms);
		answer = best_answer(session, logs_only);
	}
	llr_waiter_settle(&session->waiter, 0);
	if (answer != LLR_ANSWER_UNKNOWN)
		return answer;
	llr_error_set(&session->error, LLR_STATE_OUTCOME_UNKNOWN,
				  "the outcome of transaction %s is unknown", gid);
	for (int i = 0; i < session->config.node_count; i++)
	{
		if (is_asked(session->nodes[i], logs_only))
			llr_error_cause(&session->error, &session->nodes[i]->error);
	}
	return answer;
}
