/*
 * forcing.c
 *	  Committing or rolling back a branch by hand: the rules and the messages that "llr force"
 *	  (library/force.c) and llr.force() (src/recovery/force.c) have in common.
 *
 * The caller lists the nodes to find the branch, asks the log for its verdict, and calls
 * llr_forcing_is_allowed() and then llr_forcing_perform().  It is also the caller that records the
 * act in llr.heuristics.  Nothing here raises an error; failures are returned in an LlrError.
 */
#include "maintenance/forcing.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>

#define OVERRIDE "--override (in SQL, override => true)"

static const char *
verb(bool commit)
{
	return commit ? "commit" : "roll back";
}

/* Check that a name, which may be NULL, is that of a branch of llr.  A bare gid is not. */
bool
llr_forcing_check_name(const char *branch, LlrError *error)
{
	LlrGid gid;

	if (branch != NULL && llr_gid_parse(branch, &gid) && gid.branch > 0)
		return true;
	llr_error_set(error, LLR_STATE_BAD_ARGUMENT, "\"%s\" is not a branch of llr",
				  branch != NULL ? branch : "");
	llr_error_hint(error, "\"llr status\" and llr.in_doubt show the names of the branches.");
	return false;
}

/* Find a branch in a listing by its exact name.  Returns NULL if it is not there. */
const LlrListed *
llr_forcing_find(const LlrListing *listing, const char *branch)
{
	for (int i = 0; i < listing->count; i++)
	{
		if (strcmp(listing->branches[i].name, branch) == 0)
			return &listing->branches[i];
	}
	return NULL;
}

void
llr_forcing_explain_absence(const char *branch, LlrError *error)
{
	llr_error_set(error, LLR_STATE_UNDEFINED, "branch %s is not prepared on any node that answers",
				  branch);
}

/*
 * May the branch be forced as requested?  If not, the error says why.  If so, the error may have
 * been set to a warning for the caller to pass on.
 *
 * Without "override" we refuse to go against a known decision, to anticipate one that is still to
 * come, and to touch another log's branch.  A branch whose outcome cannot be learnt needs no
 * override, because that is the case which forcing is for.
 */
bool
llr_forcing_is_allowed(const LlrForcing *forcing, LlrError *error)
{
	/*
	 * A record counts as a commit even while the verdict is to wait for the standbys, since only a
	 * failover could still undo it.
	 */
	LlrRemedy due = forcing->recorded ? LLR_REMEDY_COMMIT : forcing->remedy;

	if (due == (forcing->commit ? LLR_REMEDY_ROLLBACK : LLR_REMEDY_COMMIT))
	{
		if (forcing->override)
		{
			llr_error_set(error, LLR_STATE_WARNING,
						  "the transaction of branch %s has %s, so its outcome will be mixed",
						  forcing->branch, llr_remedy_outcome(due));
			llr_error_hint(error, "Mend the data, and then run \"llr forget %s\".",
						   forcing->branch);
			return true;
		}
		llr_error_set(error, LLR_STATE_WRONG_STATE, "cannot %s branch %s: its transaction has %s",
					  verb(forcing->commit), forcing->branch, llr_remedy_outcome(due));
		llr_error_hint(error, "Recovery ends it the right way.  To break the transaction apart all "
							  "the same, add " OVERRIDE ".");
		return false;
	}
	if (due == LLR_REMEDY_IGNORE && !forcing->override)
	{
		llr_error_set(error, LLR_STATE_WRONG_STATE,
					  "cannot %s branch %s: it belongs to another log", verb(forcing->commit),
					  forcing->branch);
		llr_error_hint(error, "If that log is gone for good, add " OVERRIDE ".");
		return false;
	}
	if (due == LLR_REMEDY_WAIT && !forcing->override)
	{
		llr_error_set(error, LLR_STATE_WRONG_STATE,
					  "cannot %s branch %s: its transaction is still in progress",
					  verb(forcing->commit), forcing->branch);
		llr_error_hint(error, "End its deciding backend, and recovery does the rest.  To risk a "
							  "mixed outcome, add " OVERRIDE ".");
		return false;
	}
	if (due == LLR_REMEDY_WAIT)
	{
		llr_error_set(error, LLR_STATE_WARNING, "the transaction of branch %s is still in progress",
					  forcing->branch);
		llr_error_detail(error, "If it ends the other way, its outcome will be mixed.");
	}
	return true;
}

/* Say why a node has failed to commit or roll back a branch.  Sweeps use the same words. */
void
llr_forcing_explain_failure(const LlrListed *listed, bool commit, const LlrNode *node,
							LlrError *error)
{
	llr_error_set(error, node->error.sqlstate, "could not %s branch %s on node \"%s\"",
				  verb(commit), listed->name, node->name);
	llr_error_cause(error, &node->error);
	if (llr_error_is(error, LLR_STATE_NO_PRIVILEGE))
	{
		llr_buffer_reset(&error->hint);
		llr_error_hint(error,
					   "Connect to that node as role \"%s\", which prepared it, or as a superuser.",
					   listed->owner);
	}
}

/*
 * Commit or roll back the branch, and wait for the reply.  The node must be idle, and lead to the
 * database that has just listed the branch.
 *
 * Returns true if the branch may have been finished, in which case the caller must record the act.
 * That includes a lost reply.  The error is set unless the node confirmed success.
 */
bool
llr_forcing_perform(const LlrForcing *forcing, const LlrListed *listed, LlrNode *node,
					LlrWaiter *waiter, int64_t deadline_ms, LlrError *error)
{
	assert(strcmp(listed->name, forcing->branch) == 0);
	snprintf(node->branch, sizeof(node->branch), "%s", forcing->branch);
	node->xid = 0;
	llr_node_start(node,
				   forcing->commit ? LLR_ACTION_COMMIT_PREPARED : LLR_ACTION_ROLLBACK_PREPARED);

	/*
	 * Do not retry.  If the first reply were lost and a second try found the branch gone, we could
	 * not tell whether we or somebody else had finished it.
	 */
	node->once = true;
	llr_waiter_reset(waiter);
	llr_waiter_add(waiter, node);
	llr_waiter_settle(waiter, deadline_ms);
	llr_error_clear(error);
	if (node->reply == LLR_REPLY_YES)
		return true;
	if (node->reply == LLR_REPLY_LOST)
	{
		llr_error_set(error, LLR_STATE_OUTCOME_UNKNOWN,
					  "branch %s on node \"%s\" may or may not have been %s", forcing->branch,
					  node->name, forcing->commit ? "committed" : "rolled back");
		llr_error_cause(error, &node->error);
		llr_error_hint(error, "It counts as forced.  If it is still prepared, force it again.");
		return true;
	}
	llr_forcing_explain_failure(listed, forcing->commit, node, error);
	return false;
}
