/*
 * resource_actions.c
 *	  The protocol's actions on a "resource:" or "xa:" node.
 *
 * Each action calls the resource, and turns its LlrResourceResult into a reply that keeps the
 * promises listed in other.h.  docs/other-databases.md has the whole mapping for XA's codes.
 *
 * Unlike PostgreSQL, a resource may end a branch by itself, which XA calls a heuristic completion.
 * It remembers having done so, and goes on listing the branch, until it is told to forget it.
 */
#include "kinds/resource.h"

#include <string.h>

/* ---- Listing ---- */

static LlrResourceResult
list(LlrResource *resource, LlrBranchReceiver receiver, void *argument)
{
	LlrResourceError cause = {0};

	return llr_resource_check_result(
		resource, "list the branches of",
		resource->kind->list(resource->opened, receiver, argument, &cause), &cause);
}

/* An LlrBranchReceiver that sets *argument to NULL when it is given the name stored there. */
static void
cross_off(void *argument, const char *branch)
{
	const char **wanted = argument;

	if (*wanted != NULL && strcmp(*wanted, branch) == 0)
		*wanted = NULL;
}

/* Whether a complete listing lacks the branch.  If the listing fails, the answer is false. */
static bool
is_gone(LlrResource *resource, const char *branch)
{
	return list(resource, cross_off, &branch) == LLR_RESOURCE_OK && branch != NULL;
}

/* ---- Branches that the resource has ended by itself ---- */

static bool
is_heuristic(LlrResourceResult result)
{
	return result >= LLR_RESOURCE_HEURISTIC_COMMIT;
}

/*
 * Let the resource forget a heuristic completion.  A failure is ignored: the branch then stays
 * listed, and recovery meets it again.
 */
static void
forget(LlrResource *resource, const char *branch)
{
	LlrResourceError ignored = {0};

	if (resource->kind->forget != NULL)
		resource->kind->forget(resource->opened, branch, &ignored);
}

/*
 * Deal with a branch that the resource has ended by itself, when it was asked to commit it or (if
 * "commit" is false) to roll it back.  Returns the reply to that action.
 *
 * The resource is told to forget the branch only after llr.heuristics has it.  Until then the
 * resource's memory is the only trace, and a crash in between would hide a mixed outcome for good.
 * A mixed or uncertain result is recorded as the opposite of what was asked.
 */
static LlrReply
report_heuristic(LlrResource *resource, const char *branch, bool commit, LlrResourceResult result)
{
	LlrOther *other = &resource->other;
	LlrError *error = &other->node.error;
	LlrError trouble = {0};
	bool agrees =
		result == (commit ? LLR_RESOURCE_HEURISTIC_COMMIT : LLR_RESOURCE_HEURISTIC_ROLLBACK);
	const char *reason = "the resource rolled it back by itself";

	if (result == LLR_RESOURCE_HEURISTIC_COMMIT)
		reason = "the resource committed it by itself";
	else if (result == LLR_RESOURCE_HEURISTIC_MIXED)
		reason = "the resource committed a part of it, and rolled back the rest";
	else if (result == LLR_RESOURCE_HEURISTIC_HAZARD)
		reason = "the resource may have ended it by itself, and cannot tell how";
	llr_error_set(error, LLR_STATE_WRONG_STATE, "branch %s should have %s on node \"%s\", but %s",
				  branch, commit ? "committed" : "rolled back", other->node.name, reason);
	if (other->caller->note_heuristic(other, branch, agrees == commit, reason, &trouble))
	{
		if (is_heuristic(result))
			forget(resource, branch);
		llr_error_hint(error, "Mend the data, and then run \"llr forget %s\".", branch);
	}
	else
		llr_error_cause(error, &trouble);
	llr_error_free(&trouble);
	if (agrees)
		return LLR_REPLY_YES;

	/*
	 * Against a commit, the branch is reported as unfinished.  Against a rollback, ESCAPED makes
	 * the outcome unknown: "rolled back" would invite a retry of something that may have happened.
	 */
	return commit ? LLR_REPLY_NO : LLR_REPLY_ESCAPED;
}

/* ---- The protocol's actions ---- */

/* Whether the branch may still exist after a rollback with this result. */
static bool
may_be_left(LlrResourceResult result)
{
	return result == LLR_RESOURCE_FAILED || result == LLR_RESOURCE_BUSY ||
		   result == LLR_RESOURCE_LOST;
}

/*
 * Get rid of a branch that is not prepared, after a call has failed to end it.  Recovery lists only
 * prepared branches, so this is the last chance to release its locks.
 *
 * An LlrResourceKind promises that closing rolls such a branch back.  An XA switch may keep it
 * after xa_close, so open the switch again and roll back once more, and warn if that fails too.
 * Returns the result of that rollback, or OK if none was needed.  The node keeps the error of the
 * first failure.
 */
static LlrResourceResult
discard(LlrResource *resource)
{
	LlrOther *other = &resource->other;
	LlrError first = other->node.error;
	LlrResourceResult result = LLR_RESOURCE_LOST;

	llr_resource_close(resource);
	if (other->kind != LLR_KIND_XA)
		return LLR_RESOURCE_OK;
	other->node.error = (LlrError){0};
	if (llr_resource_ensure_open(resource))
		result = llr_resource_call(resource, "roll back on", resource->kind->rollback,
								   other->branch.name);
	if (may_be_left(result))
	{
		LlrError warning = {0};

		llr_error_set(&warning, LLR_STATE_WARNING,
					  "branch %s on node \"%s\" may still hold its locks", other->branch.name,
					  other->node.name);
		llr_error_detail(&warning, "It was never prepared, so recovery cannot find it.");
		llr_error_cause(&warning, &other->node.error);
		llr_error_hint(&warning, "Unless the resource manager times it out, roll it back there.");
		other->caller->warn(other, &warning);
		llr_error_free(&warning);
	}
	llr_error_free(&other->node.error);
	other->node.error = first;
	return result;
}

/*
 * PREPARE.  After a NO the branch still counts as active, so that the ROLLBACK which follows
 * reaches the resource.
 */
static LlrReply
vote(LlrResource *resource)
{
	LlrOther *other = &resource->other;
	LlrResourceResult result;

	llr_other_set_stage(other, LLR_OTHER_VOTE_PENDING);
	result = llr_resource_call(resource, "prepare transaction on", resource->kind->prepare,
							   other->branch.name);
	if (result == LLR_RESOURCE_LOST)
		return LLR_REPLY_LOST;
	llr_other_set_stage(other, result == LLR_RESOURCE_READ_ONLY ? LLR_OTHER_VOTED_READ_ONLY
																: LLR_OTHER_VOTED);
	if (result != LLR_RESOURCE_OK && result != LLR_RESOURCE_READ_ONLY)
		return LLR_REPLY_NO;
	resource->active = false;
	return LLR_REPLY_YES;
}

/*
 * DECIDE: commit the only writer of the transaction.  The reply is the outcome that the application
 * hears, so it is NO only if nothing at all has committed.
 */
static LlrReply
commit_one_phase(LlrResource *resource)
{
	const char *branch = resource->other.branch.name;
	LlrResourceResult result =
		llr_resource_call(resource, "commit on", resource->kind->commit_one_phase, branch);

	switch (result)
	{
		case LLR_RESOURCE_OK:
		case LLR_RESOURCE_READ_ONLY:
			resource->active = false;
			return LLR_REPLY_YES;

		/* With no other writer, whichever way the resource chose is the outcome. */
		case LLR_RESOURCE_HEURISTIC_COMMIT:
		case LLR_RESOURCE_HEURISTIC_ROLLBACK:
			resource->active = false;
			forget(resource, branch);
			return result == LLR_RESOURCE_HEURISTIC_COMMIT ? LLR_REPLY_YES : LLR_REPLY_NO;
		case LLR_RESOURCE_HEURISTIC_MIXED:
		case LLR_RESOURCE_HEURISTIC_HAZARD:
			resource->active = false;

			/*
			 * Neither "committed" nor "rolled back" is true.  The branch is named after a
			 * transaction of the last resource that has rolled back, so llr.heuristics records it
			 * as a branch that committed when it should not have.
			 */
			report_heuristic(resource, branch, false, result);
			return LLR_REPLY_LOST;
		case LLR_RESOURCE_LOST:
			/*
			 * Release any locks, but learn nothing from it: a resource manager may agree to roll
			 * back a branch that it has in fact committed.
			 */
			discard(resource);
			return LLR_REPLY_LOST;
		default:
			return LLR_REPLY_NO;
	}
}

/*
 * ROLLBACK.  Even if the call fails, a branch that is not prepared can never commit, so the reply
 * is YES unless the resource says that it has committed some of it, or may have.
 */
static LlrReply
roll_back(LlrResource *resource)
{
	const char *branch = resource->other.branch.name;
	LlrResourceResult result;

	if (!resource->active)
		return LLR_REPLY_YES;
	result = llr_resource_call(resource, "roll back on", resource->kind->rollback, branch);
	resource->active = false;
	if (may_be_left(result))
		result = discard(resource);
	return is_heuristic(result) ? report_heuristic(resource, branch, false, result) : LLR_REPLY_YES;
}

/* COMMIT_PREPARED or ROLLBACK_PREPARED, for the session's own branch or for recovery. */
static LlrReply
finish(LlrResource *resource, bool commit)
{
	const char *branch = resource->other.node.branch;
	LlrResourceResult result =
		commit ? llr_resource_call(resource, "commit on", resource->kind->commit, branch)
			   : llr_resource_call(resource, "roll back on", resource->kind->rollback, branch);

	resource->active = false;
	switch (result)
	{
		case LLR_RESOURCE_OK:
		case LLR_RESOURCE_READ_ONLY:
			return LLR_REPLY_YES;
		case LLR_RESOURCE_ROLLED_BACK:
			if (!commit)
				return LLR_REPLY_YES;

			/*
			 * Believe this answer to a commit only if the branch is really gone.  If it is still
			 * listed, recovery can try again.
			 */
			return is_gone(resource, branch) ? report_heuristic(resource, branch, true, result)
											 : LLR_REPLY_NO;
		case LLR_RESOURCE_NO_BRANCH:
			/* A branch that is still listed exists, whatever was said, so ask again. */
			return is_gone(resource, branch) ? LLR_REPLY_MISSING : LLR_REPLY_BUSY;
		case LLR_RESOURCE_BUSY:
			return LLR_REPLY_BUSY;
		case LLR_RESOURCE_FAILED:
			if (resource->other.branch.stage != LLR_OTHER_VOTE_PENDING)
				return LLR_REPLY_NO;

			/*
			 * The vote was lost, so the branch may not be prepared, and then recovery would never
			 * find it.  Have the rollback tried once more, on a resource that is opened afresh.
			 */
			llr_resource_close(resource);
			return LLR_REPLY_LOST;
		case LLR_RESOURCE_LOST:
			return LLR_REPLY_LOST;
		default:
			return report_heuristic(resource, branch, commit, result);
	}
}

/*
 * Perform an action, blocking until it is over, and return the reply.  With any reply but YES, the
 * node's error is set.
 */
LlrReply
llr_resource_perform(LlrResource *resource, LlrAction action)
{
	LlrOther *other = &resource->other;

	/* If the resource has been closed since the branch began, the work is gone. */
	if ((action == LLR_ACTION_PREPARE || action == LLR_ACTION_DECIDE) && !resource->active)
	{
		llr_error_set(&other->node.error, LLR_STATE_CONNECTION_LOST,
					  "node \"%s\" has lost the transaction", other->node.name);
		return LLR_REPLY_NO;
	}
	switch (action)
	{
		case LLR_ACTION_PREPARE:
			return llr_other_check_name(other) ? vote(resource) : LLR_REPLY_NO;
		case LLR_ACTION_DECIDE:
			return commit_one_phase(resource);
		case LLR_ACTION_ROLLBACK:
			return roll_back(resource);
		case LLR_ACTION_COMMIT_PREPARED:
		case LLR_ACTION_ROLLBACK_PREPARED:
			if (other->branch.stage == LLR_OTHER_VOTED_READ_ONLY)
				return LLR_REPLY_YES;
			if (!llr_resource_ensure_open(resource))
				return LLR_REPLY_LOST;
			return finish(resource, action == LLR_ACTION_COMMIT_PREPARED);
		case LLR_ACTION_LIST:
			if (!llr_resource_ensure_open(resource))
				return LLR_REPLY_NO;
			llr_other_start_listing(other);
			if (list(resource, llr_other_list, other) == LLR_RESOURCE_LOST)
				return LLR_REPLY_LOST;
			return llr_other_end_listing(other);
		default:
			/* A resource always counts as a writer, so it gets neither PROBE nor COMMIT. */
			return llr_other_cannot_tell(&other->node);
	}
}
