/*
 * last_resource.c
 *	  Chooses the last resource of a transaction.
 *
 * Usually commit.c asks once it knows who wrote.  A caller that needs the gid sooner, or has a
 * reason of its own, "pins" a participant beforehand, and then no other can be chosen.
 */
#include "protocol/commit.h"

#include <assert.h>
#include <stddef.h>

static bool
is_eligible(const LlrCommit *commit, const LlrParticipant *participant)
{
	return participant->rank != LLR_NO_RANK && !participant->declined &&
		   (commit->pinned == NULL || commit->pinned == participant);
}

/* One that saves us something comes first; among equals, the configured order counts. */
static bool
is_better(const LlrParticipant *one, bool saves, const LlrParticipant *other, bool other_saves)
{
	return saves != other_saves ? saves : one->rank < other->rank;
}

/* The choice at the commit, or NULL.  A participant that wrote saves its own PREPARE. */
LlrParticipant *
llr_commit_best_last_resource(const LlrCommit *commit)
{
	LlrParticipant *best = NULL;

	for (LlrParticipant *each = commit->participants; each != NULL; each = each->next)
	{
		if (is_eligible(commit, each) &&
			(best == NULL || is_better(each, each->wrote, best, best->wrote)))
			best = each;
	}
	return best;
}

/*
 * The choice for a caller that needs the gid before the commit, or NULL.  A participant that has
 * told us its gid saves a round trip.  If the one returned turns out to have none to give, pass it
 * as "after" to get the next.
 */
LlrParticipant *
llr_commit_next_to_pin(const LlrCommit *commit, const LlrParticipant *after)
{
	LlrParticipant *best = NULL;

	for (LlrParticipant *each = commit->participants; each != NULL; each = each->next)
	{
		if (is_eligible(commit, each) && (after == NULL || each->rank > after->rank) &&
			(best == NULL || is_better(each, each->has_gid, best, best->has_gid)))
			best = each;
	}
	return best;
}

/*
 * Whether a participant is sure to be the last resource of a two-phase commit, if it writes and
 * nothing else changes.  It need not have been added yet.
 */
bool
llr_commit_would_choose(const LlrCommit *commit, const LlrParticipant *candidate)
{
	bool has_branches = false;

	for (const LlrParticipant *each = commit->participants; each != NULL; each = each->next)
	{
		if (each == candidate)
			continue;
		if (is_eligible(commit, each) &&
			is_better(each, each->wrote || each->unsure, candidate, true))
			return false;
		has_branches |= each->wrote;
	}
	return has_branches && is_eligible(commit, candidate);
}

/*
 * Let no other participant be the last resource.  A pin is never moved: a branch may already be
 * named after the pinned participant's gid, and recovery would look for its record there even if
 * another had committed it.  A transaction with one writer still commits in one phase.
 */
void
llr_commit_pin_decider(LlrCommit *commit, LlrParticipant *participant)
{
	assert(commit->pinned == NULL || commit->pinned == participant);
	assert(participant->rank != LLR_NO_RANK);
	commit->pinned = participant;
}

/*
 * Have the pinned participant decide even if it did not write, so that a lone writer elsewhere
 * prepares.  A backend needs this, because its own commit comes last and can still fail.
 */
void
llr_commit_prepare_lone_writer(LlrCommit *commit)
{
	assert(commit->phase == LLR_PHASE_ACTIVE && commit->pinned != NULL);
	commit->lone_writer_prepares = true;
}
