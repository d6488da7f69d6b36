/*
 * sweeper.c
 *	  Schedules the sweeps of recovery, and takes each through its steps.
 *
 * A sweep is one round of recovery for one node against one log: it finishes the branches that were
 * left prepared on the node, and then lets the log forget those that are finished.
 * protocol/sweep.h gives the steps and the reason for their order.  sweep_resolve.c and
 * sweep_collect.c carry them out, using the log only through its llr.sweep_* functions.
 *
 * The background resolver, llr.recover(), the library and the simulator all run this same code.  A
 * caller either calls llr_sweeper_turn() for as long as it runs, or makes a single pass over all
 * nodes with llr_sweeper_pass().
 *
 * Each sweep moves at its own pace, and all of them share one wait, so a node that never answers
 * delays no other.  Sweeps do share connections, above all the one to the log, and a connection
 * does one thing at a time.  A sweep therefore holds a node for just one step.
 */
#include "maintenance/sweep_steps.h"

#include <assert.h>

#include "base/clock.h"

/* A single pass gives transactions that were running when it began this long to end. */
#define PATIENCE_MS 1000

/* The pause before a sweep looks again at a branch that should be ready at any moment. */
#define SOON_MS 25

/* A branch that another session is still finishing after this many tries is left to it. */
#define BUSY_TRIES 8

/* How each step is carried out.  sweep_steps.h says when the two functions are called. */
static const struct
{
	bool on_log; /* does it run on the log, rather than on the node? */
	void (*start)(LlrSweeper *sweeper, LlrSweep *sweep);
	bool (*end)(LlrSweeper *sweeper, LlrSweep *sweep); /* NULL if YES is all that we need */
} steps[] = {
	[LLR_SWEEP_LIST] = {false, llr_sweep_start_list, llr_sweep_end_list},
	[LLR_SWEEP_JUDGE] = {true, llr_sweep_start_judge, llr_sweep_end_judge},
	[LLR_SWEEP_FINISH] = {false, llr_sweep_start_finish, llr_sweep_end_finish},
	[LLR_SWEEP_READ] = {true, llr_sweep_start_read, llr_sweep_end_read},
	[LLR_SWEEP_VERIFY] = {false, llr_sweep_start_list, llr_sweep_end_list},
	[LLR_SWEEP_BARRIER] = {false, llr_sweep_start_barrier, NULL},
	[LLR_SWEEP_FORGET] = {true, llr_sweep_start_forget, llr_sweep_end_forget},
};

/* ---- Reporting the node's health to the log ---- */

/* A hash of what a report would say now.  It is never 0, so the first report is always sent. */
static uint64_t
health(const LlrSweep *sweep)
{
	return (sweep->listing.identity ^ llr_hash(llr_error_summary(&sweep->node_error))) | 1;
}

/*
 * Tell the log which database answered under the node's name, or else what went wrong.  The log
 * keeps that in llr.node_state, where the diagnostics find it.
 */
static void
start_report(LlrSweeper *sweeper, LlrSweep *sweep)
{
	LlrBuffer *problem = llr_sweep_array(sweep, 0);
	const char *values[3] = {sweep->node->name, sweep->identity};

	llr_buffer_add(problem, llr_error_summary(&sweep->node_error));
	if (sweep->node_error.detail.length > 0)
		llr_buffer_printf(problem, ": %s", sweep->node_error.detail.data);

	/* Messages from libpq and from the node may not be valid in the log's encoding. */
	llr_buffer_make_ascii(problem);
	values[2] = problem->broken ? NULL : llr_buffer_text(problem);
	llr_sweep_ask(sweeper, sweep, "SELECT llr.sweep_report($1, $2, $3)", 3, values);
}

/* Warn that a query on the log has failed. */
static void
warn_of_log(LlrSweeper *sweeper, LlrSweep *sweep)
{
	LlrSweep *first = sweeper->sweeps;

	llr_error_set(&sweeper->report, sweep->log->error.sqlstate,
				  "could not use the log on node \"%s\"", sweep->log->name);
	llr_error_cause(&sweeper->report, &sweep->log->error);
	if (llr_error_is(&sweep->log->error, LLR_STATE_NO_SCHEMA))
		llr_error_hint(&sweeper->report, "Run \"llr init\".");
	if (llr_error_is(&sweep->log->error, LLR_STATE_NO_PRIVILEGE))
		llr_error_hint(&sweeper->report, "Recovery needs the role llr_admin there.");

	/* Every sweep of this log meets the same error, so they all share the memory of the first. */
	while (first->log != sweep->log)
		first++;
	sweep->problems++;
	llr_sweep_warn_once(sweeper, first);
	if (sweep->step == LLR_SWEEP_JUDGE && sweeper->interval_ms == 0)
		llr_sweep_report_unjudged(sweeper, sweep);
}

/*
 * The log answers false if the node's name now leads to another database than the registered one.
 * The report is then repeated after each sweep, so that we notice when that is mended.
 */
static void
end_report(LlrSweeper *sweeper, LlrSweep *sweep)
{
	PGresult *result;

	sweep->reporting = false;
	if (sweep->log->reply != LLR_REPLY_YES)
	{
		warn_of_log(sweeper, sweep);
		return;
	}
	result = sweeper->caller->answer(sweep->log);
	sweep->replaced = PQntuples(result) == 1 && PQgetvalue(result, 0, 0)[0] == 'f';
	PQclear(result);
	sweep->reported = health(sweep);
	if (!sweep->replaced)
		return;
	llr_error_set(&sweeper->report, LLR_STATE_WRONG_STATE,
				  "node \"%s\" is not the database that was registered", sweep->node->name);
	llr_error_hint(&sweeper->report, "Point it back.  If it was replaced on purpose, run \"llr "
									 "init\" or llr.add_node() again.");
	llr_sweep_warn(sweeper, sweep);
}

/* ---- One sweep ---- */

/*
 * Start a sweep that is due.  A sweep with no node has nothing to list or verify: its one step is
 * FORGET, and it goes on resting if no collection is due.
 */
static void
begin_sweep(LlrSweeper *sweeper, LlrSweep *sweep)
{
	sweep->facts =
		(LlrSweepFacts){.resolve = sweeper->resolve,
						.collect = sweeper->collect && llr_now_ms() >= sweep->collect_ms};

	/* A sweep that goes on with the next batch of records keeps the problems found so far. */
	if (sweep->last_record[0] == '\0')
		sweep->problems = 0;
	sweep->patient = llr_now_ms() < sweeper->pass_started_ms + PATIENCE_MS;
	sweep->waiting = 0;
	sweep->following = 0;
	sweep->due_ms = sweeper->interval_ms > 0 ? llr_deadline(sweeper->interval_ms) : LLR_NEVER;
	if (sweep->node != NULL)
		sweep->step = llr_sweep_next(LLR_SWEEP_REST, &sweep->facts);
	else if (sweep->facts.collect)
		sweep->step = LLR_SWEEP_FORGET;
}

/* Put a sweep to rest, and decide when the next one is due and whether to report first. */
static void
end_sweep(LlrSweeper *sweeper, LlrSweep *sweep, bool success)
{
	sweep->step = LLR_SWEEP_REST;
	PQclear(llr_link_take(&sweep->verdicts));
	llr_sweep_drop_records(sweep);
	sweep->failures = success ? 0 : sweep->failures + 1;
	sweeper->sweeps_done++;
	if (success)
		llr_error_clear(&sweep->node_error);
	else
		sweep->last_record[0] = '\0';
	sweep->reporting = sweep->node != NULL && (sweep->replaced || sweep->reported != health(sweep));

	/*
	 * Retry a failure after a pause that grows to one interval and no further, so that a node which
	 * comes back is soon recovered.  After a success, go straight on if there is another batch of
	 * records, and look again shortly if a branch was nearly ready.
	 */
	if (!success && sweeper->interval_ms > 0)
		sweep->due_ms = llr_deadline(
			llr_back_off(sweeper->interval_ms / 4 + 1, sweeper->interval_ms, sweep->failures - 1));
	else if (success && sweep->last_record[0] != '\0')
		sweep->due_ms = 0;
	else if (success && (sweep->following > 0 || (sweep->waiting > 0 && sweep->patient)))
		sweep->due_ms = llr_earlier(sweep->due_ms, llr_deadline(SOON_MS));
}

/*
 * Act on the reply to a step, and move to the next step or end the sweep.  Any failure ends the
 * sweep, except that FINISH judges its own replies: one branch that cannot be finished must not
 * hold up the others.
 */
static void
end_step(LlrSweeper *sweeper, LlrSweep *sweep)
{
	bool on_log = steps[sweep->step].on_log;
	bool answered = sweep->held->reply == LLR_REPLY_YES || sweep->step == LLR_SWEEP_FINISH;

	if (answered && (steps[sweep->step].end == NULL || steps[sweep->step].end(sweeper, sweep)))
	{
		sweep->step = llr_sweep_next(sweep->step, &sweep->facts);
		if (sweep->step == LLR_SWEEP_REST)
			end_sweep(sweeper, sweep, true);
		return;
	}
	if (on_log)
		warn_of_log(sweeper, sweep);
	else
	{
		llr_error_copy(&sweep->node_error, &sweep->held->error);
		llr_error_copy(&sweeper->report, &sweep->held->error);
		llr_sweep_warn(sweeper, sweep);
	}
	end_sweep(sweeper, sweep, false);

	/* If it was the log that failed, do not try it again just for a report. */
	sweep->reporting = sweep->reporting && !on_log;
}

static int64_t
step_deadline(const LlrSweeper *sweeper, const LlrSweep *sweep)
{
	int64_t timeout_ms = sweeper->step_timeout_ms;

	return llr_node_deadline(sweep->held, sweep->started_ms + timeout_ms, timeout_ms);
}

/*
 * End the step or report under way, and release its node, if the node has replied or has run out of
 * time.  Returns false if we must go on waiting.
 */
static bool
try_to_end(LlrSweeper *sweeper, LlrSweep *sweep)
{
	LlrNode *node = sweep->held;
	int64_t timeout_ms = sweeper->step_timeout_ms;

	assert(node->holder == sweep);
	if (llr_node_is_busy(node) && llr_now_ms() >= step_deadline(sweeper, sweep))
	{
		/* The reply may have arrived while a backend was busy with a query on its own log. */
		llr_node_step(node);
		if (llr_node_is_overdue(node, sweep->started_ms + timeout_ms, timeout_ms))
			llr_node_give_up(node);
	}
	if (node->resume_ms != 0 && node->follow_ups >= BUSY_TRIES)
		llr_node_give_up(node);
	if (llr_node_is_busy(node))
		return false;
	if (sweep->reporting)
		end_report(sweeper, sweep);
	else
		end_step(sweeper, sweep);
	node->holder = NULL;
	sweep->held = NULL;
	return true;
}

/* Start the next step or the report.  Returns false if another sweep is using its node. */
static bool
try_to_start(LlrSweeper *sweeper, LlrSweep *sweep)
{
	LlrNode *node = sweep->reporting || steps[sweep->step].on_log ? sweep->log : sweep->node;

	assert(sweep->reporting == (sweep->step == LLR_SWEEP_REST));
	if (sweep->step == LLR_SWEEP_FINISH)
		node = llr_sweep_finisher(sweeper, sweep);
	if (node->holder != NULL)
		return false;
	node->holder = sweep;
	sweep->held = node;
	sweep->started_ms = llr_now_ms();
	if (sweep->reporting)
		start_report(sweeper, sweep);
	else
		steps[sweep->step].start(sweeper, sweep);
	return true;
}

static bool
is_resting(const LlrSweep *sweep)
{
	return sweep->step == LLR_SWEEP_REST && !sweep->reporting;
}

/* ---- All of them ---- */

/*
 * Move every sweep as far as it can go without waiting.  Then sleep once, until a node can move, a
 * sweep is due, or the deadline comes.  The caller checks for cancel requests between turns.
 *
 * Failures go to the caller's "report" function.  In a backend the caller's functions may raise an
 * error, after which the sweeper is fit only for llr_sweeper_free().
 */
void
llr_sweeper_turn(LlrSweeper *sweeper, int64_t deadline_ms)
{
	llr_waiter_reset(sweeper->waiter);

	/*
	 * A sweep that moves may release a node for which an earlier one is waiting.  No socket would
	 * wake us for that, so do not sleep if anything has moved.
	 */
	for (int i = 0; i < sweeper->count; i++)
	{
		LlrSweep *sweep = &sweeper->sweeps[i];

		if (is_resting(sweep) && llr_now_ms() >= sweep->due_ms)
			begin_sweep(sweeper, sweep);
		while (!is_resting(sweep) &&
			   (sweep->held != NULL ? try_to_end(sweeper, sweep) : try_to_start(sweeper, sweep)))
			deadline_ms = 0;
	}
	for (int i = 0; i < sweeper->count; i++)
	{
		LlrSweep *sweep = &sweeper->sweeps[i];

		if (sweep->held != NULL)
		{
			llr_waiter_add(sweeper->waiter, sweep->held);
			deadline_ms = llr_earlier(deadline_ms, step_deadline(sweeper, sweep));
		}
		else if (is_resting(sweep))
			deadline_ms = llr_earlier(deadline_ms, sweep->due_ms);
	}
	llr_waiter_turn(sweeper->waiter, deadline_ms);
}

/* In a single pass, a sweep that has nothing more to do is never due again. */
static bool
is_pass_over(const LlrSweeper *sweeper)
{
	for (int i = 0; i < sweeper->count; i++)
	{
		if (!is_resting(&sweeper->sweeps[i]) || sweeper->sweeps[i].due_ms != LLR_NEVER)
			return false;
	}
	return true;
}

/*
 * Make a single pass over all nodes.  Returns how many problems and undecided branches are left, so
 * that 0 means that recovery is complete; or -1 if the pass was canceled.
 */
int
llr_sweeper_pass(LlrSweeper *sweeper)
{
	int left = 0;

	assert(sweeper->interval_ms == 0);
	sweeper->pass_started_ms = llr_now_ms();
	while (!is_pass_over(sweeper))
	{
		llr_sweeper_turn(sweeper, llr_deadline(PATIENCE_MS));
		if (sweeper->waiter->cancelled(sweeper->waiter))
			return -1;
	}
	for (int i = 0; i < sweeper->count; i++)
		left += sweeper->sweeps[i].problems + sweeper->sweeps[i].waiting;
	return left;
}

/*
 * Give up any steps under way, which drops their connections, and free what the sweeps hold.  The
 * array of sweeps, the nodes and the waiter remain the caller's.
 */
void
llr_sweeper_free(LlrSweeper *sweeper)
{
	for (int i = 0; i < sweeper->count; i++)
	{
		LlrSweep *sweep = &sweeper->sweeps[i];

		if (sweep->held != NULL)
		{
			llr_node_give_up(sweep->held);
			sweep->held->holder = NULL;
		}
		PQclear(sweep->verdicts);
		llr_sweep_drop_records(sweep);
		llr_listing_clear(&sweep->listing);
		llr_error_free(&sweep->node_error);
		for (int which = 0; which < LLR_LENGTH(sweep->arrays); which++)
			llr_buffer_free(&sweep->arrays[which]);
	}
	llr_error_free(&sweeper->report);
	sweeper->count = 0;
}
