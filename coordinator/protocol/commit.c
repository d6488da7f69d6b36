/*
 * commit.c
 *	  The commit protocol, whose phases commit.h describes.
 *
 * The table "phases" is the whole of it: for each phase, what to ask of a participant (ask_*), and
 * where to go once all have replied (after_*).  Nothing here waits or allocates, so a backend can
 * run the machine after its commit, and the simulator can run it millions of times.
 * simulator/mutants.test takes out each safeguard in turn, by matching its text.
 */
#include "protocol/commit.h"

#include <assert.h>
#include <stddef.h>

#define TO(phase) (1U << LLR_PHASE_##phase)

/* ---- What each phase asks ---- */

static LlrAction
ask_probe(const LlrCommit *commit, const LlrParticipant *participant)
{
	(void) commit;
	return participant->state == LLR_BRANCH_OPEN && participant->unsure ? LLR_ACTION_PROBE
																		: LLR_ACTION_NONE;
}

static LlrAction
ask_enlist(const LlrCommit *commit, const LlrParticipant *participant)
{
	return participant == commit->decider ? LLR_ACTION_ENLIST : LLR_ACTION_NONE;
}

/*
 * Writers prepare.  A reader is asked too, because if its session is gone, so are the locks that
 * the writes may rely on.
 */
static LlrAction
ask_vote(const LlrCommit *commit, const LlrParticipant *participant)
{
	if (participant == commit->decider || participant->state != LLR_BRANCH_OPEN)
		return LLR_ACTION_NONE;
	return participant->wrote ? LLR_ACTION_PREPARE : LLR_ACTION_PROBE;
}

/*
 * After an early prepare the application has gone on working, so what is still open is checked
 * again.
 */
static LlrAction
ask_recheck(const LlrCommit *commit, const LlrParticipant *participant)
{
	if (participant == commit->decider)
		return ask_probe(commit, participant);
	return participant->state == LLR_BRANCH_OPEN ? LLR_ACTION_PROBE : LLR_ACTION_NONE;
}

static LlrAction
ask_decide(const LlrCommit *commit, const LlrParticipant *participant)
{
	return participant == commit->decider ? LLR_ACTION_DECIDE : LLR_ACTION_NONE;
}

static LlrAction
ask_inquire(const LlrCommit *commit, const LlrParticipant *participant)
{
	return participant == commit->decider ? LLR_ACTION_INQUIRE : LLR_ACTION_NONE;
}

/*
 * Readers commit only after the decision.  A NOTIFY takes no transaction id until the commit, so
 * its sender passes for a reader, and committing it any sooner would let the message escape a
 * rollback.
 */
static LlrAction
ask_finish(const LlrCommit *commit, const LlrParticipant *participant)
{
	(void) commit;
	if (participant->state == LLR_BRANCH_PREPARED)
		return LLR_ACTION_COMMIT_PREPARED;
	return participant->state == LLR_BRANCH_OPEN ? LLR_ACTION_COMMIT : LLR_ACTION_NONE;
}

static LlrAction
ask_finish_first(const LlrCommit *commit, const LlrParticipant *participant)
{
	return participant->commit_first ? ask_finish(commit, participant) : LLR_ACTION_NONE;
}

static LlrAction
ask_withdraw(const LlrCommit *commit, const LlrParticipant *participant)
{
	return participant == commit->decider ? LLR_ACTION_ROLLBACK : LLR_ACTION_NONE;
}

/* A branch whose vote was lost is rolled back as if it were prepared, since it may be. */
static LlrAction
ask_abort(const LlrCommit *commit, const LlrParticipant *participant)
{
	(void) commit;
	if (participant->state == LLR_BRANCH_PREPARED ||
		participant->state == LLR_BRANCH_MAYBE_PREPARED)
		return LLR_ACTION_ROLLBACK_PREPARED;
	return participant->state == LLR_BRANCH_OPEN ? LLR_ACTION_ROLLBACK : LLR_ACTION_NONE;
}

/* ---- What a reply does to its participant ---- */

/* Only an open branch can move freely.  A prepared one never opens again, and an end is final. */
static void
set_state(LlrParticipant *participant, LlrBranchState state)
{
	assert(state == participant->state || participant->state == LLR_BRANCH_OPEN ||
		   (participant->state == LLR_BRANCH_ABSENT && state == LLR_BRANCH_OPEN) ||
		   ((participant->state == LLR_BRANCH_PREPARED ||
			 participant->state == LLR_BRANCH_MAYBE_PREPARED) &&
			(state == LLR_BRANCH_ENDED || state == LLR_BRANCH_UNFINISHED)));
	participant->state = state;
}

static LlrBranchState
state_after(const LlrParticipant *participant)
{
	LlrReply reply = participant->reply;

	switch (participant->action)
	{
		case LLR_ACTION_ENLIST:
			return reply == LLR_REPLY_YES ? LLR_BRANCH_OPEN : participant->state;
		case LLR_ACTION_PREPARE:
			if (reply == LLR_REPLY_YES)
				return LLR_BRANCH_PREPARED;
			return reply == LLR_REPLY_LOST ? LLR_BRANCH_MAYBE_PREPARED : LLR_BRANCH_OPEN;
		case LLR_ACTION_DECIDE:
			return reply == LLR_REPLY_NO ? LLR_BRANCH_OPEN : LLR_BRANCH_ENDED;
		case LLR_ACTION_ROLLBACK:
			return LLR_BRANCH_ENDED;
		case LLR_ACTION_COMMIT:
		case LLR_ACTION_COMMIT_PREPARED:
			return reply == LLR_REPLY_YES ? LLR_BRANCH_ENDED : LLR_BRANCH_UNFINISHED;
		case LLR_ACTION_ROLLBACK_PREPARED:
			/*
			 * If a branch that we saw prepared is gone, somebody else has ended it, or else this is
			 * another server and recovery will.  But a PREPARE whose answer was lost may still be
			 * on its way, and land after this rollback.
			 */
			if (reply == LLR_REPLY_MISSING && participant->state == LLR_BRANCH_PREPARED)
				return LLR_BRANCH_ENDED;
			return reply == LLR_REPLY_YES ? LLR_BRANCH_ENDED : LLR_BRANCH_UNFINISHED;
		default:
			return participant->state;
	}
}

/* ---- Where each phase leads ---- */

static LlrPhase
roll_back(LlrCommit *commit)
{
	commit->decision = LLR_DECISION_ROLLBACK;
	return LLR_PHASE_ABORT;
}

static LlrPhase
go_ahead(LlrCommit *commit)
{
	commit->decision = LLR_DECISION_COMMIT;
	return LLR_PHASE_FINISH_FIRST;
}

/*
 * Whether the round went well for all, and nobody has abandoned the transaction.  The first
 * participant for which it went wrong becomes the culprit.
 */
static bool
all_agree(LlrCommit *commit)
{
	for (LlrParticipant *each = commit->participants; each != NULL; each = each->next)
	{
		/* Only the decider may still write once the vote has been taken. */
		bool wrote_late = commit->phase != LLR_PHASE_PROBE && each->action == LLR_ACTION_PROBE &&
						  each->wrote && each != commit->decider;

		if (wrote_late || (each->action != LLR_ACTION_NONE && each->reply != LLR_REPLY_YES))
		{
			commit->culprit = each;
			return false;
		}
	}
	return !commit->abandoned;
}

static LlrPhase
choose_last_resource(LlrCommit *commit)
{
	commit->decider = llr_commit_best_last_resource(commit);
	if (commit->decider == NULL)
	{
		commit->no_last_resource = true;
		return roll_back(commit);
	}

	/*
	 * ENLIST can be skipped if we have the gid already, since DECIDE carries the list of branches.
	 * But after an early prepare the application might commit the decider by itself.  The decider
	 * must know its branches by then, or that commit would lack its record and recovery would roll
	 * them back.
	 */
	return commit->decider->has_gid && !commit->early ? LLR_PHASE_VOTE : LLR_PHASE_ENLIST;
}

/*
 * With at most one writer, that writer's own commit is all that is needed, and it is the decider.
 * With more, or for an early prepare, the transaction takes two phases and needs a last resource.
 */
static LlrPhase
after_probe(LlrCommit *commit)
{
	LlrParticipant *fixed = commit->lone_writer_prepares ? commit->pinned : NULL;
	LlrParticipant *decider = fixed;
	int branches = 0;

	if (!all_agree(commit))
		return roll_back(commit);

	for (LlrParticipant *each = commit->participants; each != NULL; each = each->next)
	{
		if (each->state != LLR_BRANCH_OPEN || each == fixed)
			continue;
		if (fixed == NULL && (decider == NULL || (each->wrote && !decider->wrote)))
			decider = each;
		else if (each->wrote)
			branches++;
	}
	commit->two_phase = branches > 0 || commit->early;
	if (commit->two_phase)
		return choose_last_resource(commit);
	commit->decider = decider;
	return decider != NULL ? LLR_PHASE_VOTE : go_ahead(commit);
}

static LlrPhase
after_enlist(LlrCommit *commit)
{
	LlrParticipant *decider = commit->decider;

	/* Another last resource may be tried, if this one's failure lost none of the application's
	 * work. */
	if (!commit->abandoned &&
		(decider->reply == LLR_REPLY_MISSING || decider->state == LLR_BRANCH_ABSENT))
	{
		decider->declined = true;
		return choose_last_resource(commit);
	}
	if (!all_agree(commit))
		return roll_back(commit);
	commit->enlisted = true;
	return LLR_PHASE_VOTE;
}

static LlrPhase
after_vote(LlrCommit *commit)
{
	if (!all_agree(commit))
		return roll_back(commit);
	return commit->early ? LLR_PHASE_HELD : LLR_PHASE_DECIDE;
}

static LlrPhase
after_recheck(LlrCommit *commit)
{
	return all_agree(commit) ? LLR_PHASE_DECIDE : LLR_PHASE_WITHDRAW;
}

/*
 * Only a definite NO may roll the branches back.  After any other failure the decider may have
 * committed.
 */
static LlrPhase
after_decide(LlrCommit *commit)
{
	if (commit->decider->reply == LLR_REPLY_YES)
		return go_ahead(commit);
	commit->culprit = commit->decider;
	return commit->decider->reply == LLR_REPLY_NO ? roll_back(commit) : LLR_PHASE_INQUIRE;
}

static void
leave_prepared(LlrCommit *commit)
{
	for (LlrParticipant *each = commit->participants; each != NULL; each = each->next)
	{
		if (each->state == LLR_BRANCH_PREPARED)
			each->state = LLR_BRANCH_UNFINISHED;
	}
}

static LlrPhase
after_inquire(LlrCommit *commit)
{
	if (commit->decider->reply == LLR_REPLY_YES)
		return go_ahead(commit);
	if (commit->decider->reply == LLR_REPLY_NO)
		return roll_back(commit);

	/*
	 * Nobody can say whether the decider committed, so either way of ending a prepared branch could
	 * be wrong.  Only the readers roll back, since an open transaction cannot be left to recovery.
	 */
	leave_prepared(commit);
	return LLR_PHASE_ABORT;
}

static LlrPhase
after_finish_first(LlrCommit *commit)
{
	(void) commit;
	return LLR_PHASE_FINISH;
}

/*
 * Between an early prepare and the commit, the application can have committed the decider by
 * itself, and that commit is the decision.  So the decider rolls back first, and the branches
 * follow only once that has worked.
 */
static LlrPhase
after_withdraw(LlrCommit *commit)
{
	return commit->decider->reply == LLR_REPLY_ESCAPED ? LLR_PHASE_INQUIRE : roll_back(commit);
}

static LlrPhase
after_last(LlrCommit *commit)
{
	(void) commit;
	return LLR_PHASE_DONE;
}

/* The phases that ask nothing are those in which the machine rests. */
static const struct
{
	LlrAction (*ask)(const LlrCommit *commit, const LlrParticipant *participant);
	LlrPhase (*next)(LlrCommit *commit);
	unsigned successors;
} phases[LLR_PHASE_DONE + 1] = {
	[LLR_PHASE_ACTIVE] = {NULL, NULL, TO(PROBE) | TO(ABORT)},
	[LLR_PHASE_PROBE] = {ask_probe, after_probe,
						 TO(ENLIST) | TO(VOTE) | TO(FINISH_FIRST) | TO(ABORT)},
	[LLR_PHASE_ENLIST] = {ask_enlist, after_enlist, TO(ENLIST) | TO(VOTE) | TO(ABORT)},
	[LLR_PHASE_VOTE] = {ask_vote, after_vote, TO(HELD) | TO(DECIDE) | TO(ABORT)},
	[LLR_PHASE_HELD] = {NULL, NULL, TO(RECHECK) | TO(WITHDRAW)},
	[LLR_PHASE_RECHECK] = {ask_recheck, after_recheck, TO(DECIDE) | TO(WITHDRAW)},
	[LLR_PHASE_DECIDE] = {ask_decide, after_decide,
						  TO(FINISH_FIRST) | TO(INQUIRE) | TO(ABORT) | TO(DONE)},
	[LLR_PHASE_INQUIRE] = {ask_inquire, after_inquire, TO(FINISH_FIRST) | TO(ABORT)},
	[LLR_PHASE_FINISH_FIRST] = {ask_finish_first, after_finish_first, TO(FINISH)},
	[LLR_PHASE_FINISH] = {ask_finish, after_last, TO(DONE)},
	[LLR_PHASE_WITHDRAW] = {ask_withdraw, after_withdraw, TO(INQUIRE) | TO(ABORT)},
	[LLR_PHASE_ABORT] = {ask_abort, after_last, TO(DONE)},
};

/* Enter a phase, and pass through those that have nothing to ask: they cost no round trip. */
static void
enter(LlrCommit *commit, LlrPhase phase)
{
	for (;;)
	{
		bool asks = false;

		assert(phases[commit->phase].successors & (1U << phase));
		commit->phase = phase;
		if (llr_commit_is_resting(commit))
			return;
		for (LlrParticipant *each = commit->participants; each != NULL; each = each->next)
		{
			each->action = phases[phase].ask(commit, each);
			each->reply = LLR_REPLY_LOST;
			asks = asks || each->action != LLR_ACTION_NONE;
		}
		if (asks)
			return;
		phase = phases[phase].next(commit);
	}
}

/* ---- Driving the machine ---- */

void
llr_commit_reset(LlrCommit *commit)
{
	*commit = (LlrCommit){0};
}

/* Add a participant with nothing open on it, and forget its part in the last transaction. */
void
llr_commit_add(LlrCommit *commit, LlrParticipant *participant)
{
	LlrParticipant **end = &commit->participants;

	assert(commit->phase == LLR_PHASE_ACTIVE);
	for (; *end != NULL; end = &(*end)->next)
		assert(*end != participant);
	*participant =
		(LlrParticipant){.rank = participant->rank, .commit_first = participant->commit_first};
	*end = participant;
}

/* The node has begun a transaction, which the machine must now bring to an end. */
void
llr_commit_open_branch(LlrParticipant *participant)
{
	set_state(participant, LLR_BRANCH_OPEN);
}

/*
 * The caller is getting rid of a branch that has none of the application's work in it.  Its gid
 * goes with it, for no commit could write that record any more.
 */
void
llr_commit_drop_branch(LlrParticipant *participant)
{
	set_state(participant, LLR_BRANCH_ABSENT);
	participant->wrote = participant->unsure = participant->has_gid = false;
}

/* Start from ACTIVE, or go on from HELD.  With "early", stop at HELD. */
void
llr_commit_start(LlrCommit *commit, bool early)
{
	commit->early = early;
	if (commit->phase == LLR_PHASE_ACTIVE)
		enter(commit, LLR_PHASE_PROBE);
	else if (commit->phase == LLR_PHASE_HELD && !early)
		enter(commit, LLR_PHASE_RECHECK);
}

/* Take in the replies to this round, and set the actions of the next. */
void
llr_commit_advance(LlrCommit *commit)
{
	if (llr_commit_is_resting(commit))
		return;
	for (LlrParticipant *each = commit->participants; each != NULL; each = each->next)
	{
		if (each->action == LLR_ACTION_NONE)
			continue;
		set_state(each, state_after(each));
		if (each->reply == LLR_REPLY_ESCAPED)
			commit->escaped = true;
	}
	enter(commit, phases[commit->phase].next(commit));
}

/*
 * Roll back, unless the decision is out of our hands.  A round under way must still be completed
 * and advanced, since its actions may have taken effect.  One that was never sent has the reply NO.
 */
void
llr_commit_abandon(LlrCommit *commit)
{
	commit->abandoned = true;
	if (commit->phase == LLR_PHASE_ACTIVE)
		enter(commit, roll_back(commit));
	else if (commit->phase == LLR_PHASE_HELD)
	{
		commit->early = false;
		enter(commit, LLR_PHASE_WITHDRAW);
	}
}

/*
 * Stop at DECIDE and send nothing more, because the decider has committed but its synchronous
 * standbys may lack the record.  A failover could then lose it, and a branch committed now would
 * stand while recovery rolled back the rest.  The caller must disconnect from the readers.
 */
void
llr_commit_leave_to_recovery(LlrCommit *commit)
{
	assert(commit->phase == LLR_PHASE_DECIDE);
	leave_prepared(commit);
	enter(commit, LLR_PHASE_DONE);
}

/*
 * Some of the transaction's work has ended outside the protocol, as when the application sends
 * COMMIT on a connection that it was lent.  Neither "committed" nor "rolled back" is true of all of
 * it any more, so the outcome is unknown from here on.
 */
void
llr_commit_note_escape(LlrCommit *commit)
{
	commit->escaped = true;
}

/* Whether there is no round to perform: ACTIVE, HELD or DONE. */
bool
llr_commit_is_resting(const LlrCommit *commit)
{
	return phases[commit->phase].ask == NULL;
}

/* Whether the participant has a prepared branch, or will have, that the record must name. */
bool
llr_commit_is_branch(const LlrCommit *commit, const LlrParticipant *participant)
{
	return commit->two_phase && participant != commit->decider && participant->wrote;
}

/* What the application may be told. */
LlrDecision
llr_commit_outcome(const LlrCommit *commit)
{
	return commit->escaped ? LLR_DECISION_UNKNOWN : commit->decision;
}
