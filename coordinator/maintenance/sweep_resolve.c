/*
 * sweep_resolve.c
 *	  The steps of a sweep that finish the branches left prepared on a node: LIST, JUDGE and FINISH.
 *
 * Nothing here decides an outcome.  The log gives a verdict on each listed branch (see
 * protocol/verdict.h), and this file only chooses when to act on it.  After JUDGE,
 * sweep->next_verdict moves through the listing, and FINISH runs once for each branch that can be
 * committed or rolled back now.  sweeper.c calls the steps, as sweep_steps.h describes.
 */
#include "maintenance/sweep_steps.h"

#include <assert.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "maintenance/forcing.h"

/*
 * A resolver that keeps running does not commit a branch younger than this, since the branch's own
 * coordinator is most likely about to.  That only avoids needless work: no outcome depends on it.
 */
#define COURTESY_MS 250

/* The columns of llr.sweep_judge(), which has one row for each listed branch, in order. */
enum
{
	COLUMN_REMEDY,
	COLUMN_REASON,
	COLUMN_HINT,
	COLUMN_LEADER,     /* the node whose branch must commit first, if any */
	COLUMN_DECIDED_AGO /* in milliseconds */
};

static const LlrListed *
current_branch(const LlrSweep *sweep)
{
	assert(sweep->next_verdict < sweep->listing.count);
	return &sweep->listing.branches[sweep->next_verdict];
}

static const char *
verdict(const LlrSweep *sweep, int column)
{
	return PQgetvalue(sweep->verdicts, sweep->next_verdict, column);
}

static bool
is_to_commit(const LlrSweep *sweep)
{
	return llr_remedy_from_name(verdict(sweep, COLUMN_REMEDY)) == LLR_REMEDY_COMMIT;
}

/* ---- LIST, and VERIFY ---- */

/*
 * Have the node list its prepared branches.  In VERIFY the listing also carries the transaction ids
 * that READ put there, and the node says what became of each.
 */
void
llr_sweep_start_list(LlrSweeper *sweeper, LlrSweep *sweep)
{
	(void) sweeper;
	sweep->node->listing = &sweep->listing;
	llr_node_start(sweep->node, LLR_ACTION_LIST);
}

bool
llr_sweep_end_list(LlrSweeper *sweeper, LlrSweep *sweep)
{
	(void) sweeper;
	sweep->listed_ms = sweep->started_ms;
	sweep->facts.listed_any = sweep->listing.count > 0;
	sweep->facts.has_standbys = sweep->listing.has_standbys;
	sweep->stuck = sweep->stuck && sweep->facts.listed_any;
	return true;
}

/* ---- JUDGE ---- */

/*
 * Ask the log for a verdict on each listed branch.  The ages play no part in a verdict.  The log
 * uses them to terminate hung coordinators, and to flag branches as abandoned.
 */
void
llr_sweep_start_judge(LlrSweeper *sweeper, LlrSweep *sweep)
{
	LlrBuffer *names = llr_sweep_array(sweep, 0);
	LlrBuffer *ages = llr_sweep_array(sweep, 1);

	for (int i = 0; i < sweep->listing.count; i++)
	{
		char age[24];

		snprintf(age, sizeof(age), "%" PRId64, sweep->listing.branches[i].age_ms);
		llr_buffer_add_element(names, sweep->listing.branches[i].name);
		llr_buffer_add_element(ages, age);
	}
	llr_sweep_ask(
		sweeper, sweep,
		"SELECT action, reason, hint, leader, decided_ms_ago"
		" FROM llr.sweep_judge($1, $2, $3)",
		3,
		(const char *[]){sweep->identity, llr_sweep_array_text(names), llr_sweep_array_text(ages)});
}

/*
 * Name each listed branch after the log has failed to judge them, so that the user of a single pass
 * learns what is left in doubt.
 */
void
llr_sweep_report_unjudged(LlrSweeper *sweeper, const LlrSweep *sweep)
{
	for (int i = 0; i < sweep->listing.count; i++)
	{
		const LlrListed *branch = &sweep->listing.branches[i];

		llr_error_set(&sweeper->report, LLR_STATE_WRONG_STATE,
					  "branch %s on node \"%s\", prepared %" PRId64
					  " s ago, waits for the log on node \"%s\"",
					  branch->name, sweep->node->name, branch->age_ms / 1000, sweep->log->name);
		sweeper->caller->report(sweeper, true, &sweeper->report);
	}
}

/*
 * Must the current branch wait for another node's branch to commit?
 *
 * With the setting commit_first, a record names a "leader", whose branch is to be visible before
 * the others.  We know that the leader has committed once a listing that began after the decision
 * lacks its branch; an earlier listing might predate the PREPARE.  Until then we wait, and make the
 * leader's sweep due at once.  The order is given up if that sweep is in trouble, or if there is
 * none, because one bad node must not stall the rest.
 */
static bool
must_follow(LlrSweeper *sweeper, const LlrSweep *sweep)
{
	int64_t decided_ms = sweep->judged_ms - strtoll(verdict(sweep, COLUMN_DECIDED_AGO), NULL, 10);

	if (verdict(sweep, COLUMN_LEADER)[0] == '\0')
		return false;
	for (int i = 0; i < sweeper->count; i++)
	{
		LlrSweep *leader = &sweeper->sweeps[i];

		if (leader == sweep || leader->log != sweep->log || leader->node == NULL ||
			strcmp(leader->node->name, verdict(sweep, COLUMN_LEADER)) != 0)
			continue;
		if (leader->failures > 0 || leader->stuck ||
			(leader->listed_ms != 0 && leader->listed_ms > decided_ms &&
			 !llr_listing_has(&leader->listing, current_branch(sweep)->name)))
			return false;
		leader->due_ms = 0;
		return true;
	}
	return false;
}

static void
explain_branch(LlrSweeper *sweeper, const LlrSweep *sweep, const char *state)
{
	llr_error_set(&sweeper->report, LLR_STATE_WRONG_STATE, "branch %s on node \"%s\" %s: %s",
				  current_branch(sweep)->name, sweep->node->name, state,
				  verdict(sweep, COLUMN_REASON));
	llr_error_hint(&sweeper->report, "%s", verdict(sweep, COLUMN_HINT));
}

/*
 * Count an undecided branch as left in doubt by a single pass, and warn of it once the pass has run
 * out of patience.  A branch that was prepared after the pass began is ordinary traffic, and does
 * not count: a pass over a busy system could otherwise never succeed.
 */
static void
note_waiting(LlrSweeper *sweeper, LlrSweep *sweep)
{
	if (sweeper->interval_ms > 0 ||
		current_branch(sweep)->age_ms < sweep->listed_ms - sweeper->pass_started_ms)
		return;
	sweep->waiting++;
	if (!sweep->patient)
	{
		explain_branch(sweeper, sweep, "is waiting");
		sweeper->caller->report(sweeper, true, &sweeper->report);
	}
}

/* Can the current branch be finished now?  If not, count it or warn of it as need be. */
static bool
is_ready(LlrSweeper *sweeper, LlrSweep *sweep)
{
	switch (llr_remedy_from_name(verdict(sweep, COLUMN_REMEDY)))
	{
		case LLR_REMEDY_COMMIT:
			if (sweeper->interval_ms > 0 && current_branch(sweep)->age_ms < COURTESY_MS &&
				current_branch(sweep)->age_ms >= 0)
				return false;
			if (!must_follow(sweeper, sweep))
				return true;
			sweep->following++;
			break;
		case LLR_REMEDY_ROLLBACK:
			return true;
		case LLR_REMEDY_WAIT:
			note_waiting(sweeper, sweep);
			break;
		case LLR_REMEDY_HOLD:
			explain_branch(sweeper, sweep, "stays prepared");
			llr_sweep_warn(sweeper, sweep);
			break;
		case LLR_REMEDY_IGNORE:
			break;
	}
	return false;
}

/* Advance next_verdict to the first branch, from the current one on, that can be finished now. */
static void
seek_next_branch(LlrSweeper *sweeper, LlrSweep *sweep)
{
	while (sweep->next_verdict < sweep->listing.count && !is_ready(sweeper, sweep))
		sweep->next_verdict++;
	sweep->facts.more_to_finish = sweep->next_verdict < sweep->listing.count;
}

bool
llr_sweep_end_judge(LlrSweeper *sweeper, LlrSweep *sweep)
{
	sweep->verdicts = sweeper->caller->answer(sweep->log);
	if (PQntuples(sweep->verdicts) != sweep->listing.count)
	{
		llr_error_set(&sweep->log->error, LLR_STATE_WRONG_STATE,
					  "the log did not give one verdict for each branch");
		return false;
	}
	sweep->judged_ms = llr_now_ms();
	sweep->next_verdict = 0;
	seek_next_branch(sweeper, sweep);
	return true;
}

/* ---- FINISH ---- */

/*
 * Choose the connection on which to finish the current branch.  PostgreSQL lets only a superuser or
 * the role that prepared a transaction finish it.
 */
LlrNode *
llr_sweep_finisher(LlrSweeper *sweeper, LlrSweep *sweep)
{
	LlrNode *node = NULL;

	if (sweeper->caller->as_role != NULL)
		node = sweeper->caller->as_role(sweeper, sweep->node, current_branch(sweep)->owner);
	return node != NULL ? node : sweep->node;
}

/* Commit or roll back the current branch, on the connection that llr_sweep_finisher() chose. */
void
llr_sweep_start_finish(LlrSweeper *sweeper, LlrSweep *sweep)
{
	LlrGid gid;

	(void) sweeper;

	/*
	 * Anybody on the node can prepare a transaction under any name, and the name goes into our SQL.
	 * So parse it, and write it out afresh.
	 */
	if (!llr_gid_parse(current_branch(sweep)->name, &gid))
	{
		llr_node_claim(sweep->held, LLR_ACTION_WORK);
		llr_error_set(&sweep->held->error, LLR_STATE_NOT_SUPPORTED,
					  "this version of llr cannot read the branch's name");
		llr_node_reply(sweep->held, LLR_REPLY_NO);
		return;
	}
	llr_gid_format(&gid, sweep->held->branch);
	sweep->held->xid = 0;
	llr_node_start(sweep->held,
				   is_to_commit(sweep) ? LLR_ACTION_COMMIT_PREPARED : LLR_ACTION_ROLLBACK_PREPARED);
}

bool
llr_sweep_end_finish(LlrSweeper *sweeper, LlrSweep *sweep)
{
	const LlrNode *node = sweep->held;
	bool commit = is_to_commit(sweep);

	/* If the sweep's own connection is lost, stop.  Any other failure concerns only this branch. */
	if (node == sweep->node && strncmp(node->error.sqlstate, "08", 2) == 0)
		return false;

	/* MISSING means that somebody else has finished it.  Collection will check which way. */
	if (node->reply == LLR_REPLY_YES)
	{
		if (commit)
			sweeper->committed++;
		else
			sweeper->rolled_back++;
		llr_error_set(&sweeper->report, LLR_STATE_SUCCESS, "%s branch %s on node \"%s\"",
					  commit ? "committed" : "rolled back", current_branch(sweep)->name,
					  sweep->node->name);
		sweeper->caller->report(sweeper, false, &sweeper->report);
	}
	else if (node->reply != LLR_REPLY_MISSING)
	{
		llr_forcing_explain_failure(current_branch(sweep), commit, node, &sweeper->report);
		sweep->stuck = true;
		llr_sweep_warn(sweeper, sweep);
	}
	sweep->next_verdict++;
	seek_next_branch(sweeper, sweep);
	return true;
}
