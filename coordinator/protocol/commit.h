/*
 * commit.h
 *	  The commit protocol, as a state machine with no I/O.
 *
 * libllr, a backend and the simulator all commit through this machine, which engine/transaction.c
 * runs over their nodes.  It moves in rounds.  In each, the caller performs every participant's
 * action, all at once, stores the replies, and calls llr_commit_advance().  The "decider" is the
 * participant whose plain COMMIT settles the outcome: the last resource, or else a lone writer.
 *
 *	1. PROBE	 Ask the branches that we are not sure of whether they wrote.
 *	2. ENLIST	 Choose the last resource and get the gid, unless that came with its own writes.
 *	3. VOTE		 Prepare the other writers, and see that the readers are still there.
 *	   HELD		 After an early prepare, wait here; then RECHECK what is still open.
 *	4. DECIDE	 Commit the decider.  This is the point of no return.
 *	   INQUIRE	 If its answer was lost, ask what happened.
 *	5. FINISH	 Commit the rest, after FINISH_FIRST for a node that must lead.
 *
 * A failure before the decision leads to ABORT, by way of WITHDRAW if the application has had the
 * use of the decider since the vote.
 */
#ifndef LLR_COMMIT_H
#define LLR_COMMIT_H

#include "protocol/action.h"

/*
 * Marks a field that anybody may read and only the protocol may write.  "make lint" defines it as
 * const for every file outside this folder, so that an assignment there does not compile.
 */
#ifndef LLR_READ_ONLY
#define LLR_READ_ONLY
#endif

/* In order of time: engine/transaction.c can still stop whatever is at or before DECIDE. */
typedef enum LlrPhase
{
	LLR_PHASE_ACTIVE,
	LLR_PHASE_PROBE,
	LLR_PHASE_ENLIST,
	LLR_PHASE_VOTE,
	LLR_PHASE_HELD,
	LLR_PHASE_RECHECK,
	LLR_PHASE_DECIDE,
	LLR_PHASE_INQUIRE,
	LLR_PHASE_FINISH_FIRST,
	LLR_PHASE_FINISH,
	LLR_PHASE_WITHDRAW,
	LLR_PHASE_ABORT,
	LLR_PHASE_DONE
} LlrPhase;

typedef enum LlrBranchState
{
	LLR_BRANCH_ABSENT, /* it has joined, and has no transaction open */
	LLR_BRANCH_OPEN,
	LLR_BRANCH_PREPARED,
	LLR_BRANCH_MAYBE_PREPARED, /* the answer to PREPARE was lost */
	LLR_BRANCH_ENDED,
	LLR_BRANCH_UNFINISHED /* left to recovery */
} LlrBranchState;

typedef enum LlrDecision
{
	LLR_DECISION_UNKNOWN,
	LLR_DECISION_COMMIT,
	LLR_DECISION_ROLLBACK
} LlrDecision;

#define LLR_NO_RANK (-1)

/* One node's part in one transaction. */
typedef struct LlrParticipant
{
	struct LlrParticipant *LLR_READ_ONLY next;

	/* From the caller's configuration.  These outlast the transaction. */
	int rank;          /* its place among the possible last resources, or LLR_NO_RANK */
	bool commit_first; /* its phase two ends before the others' begins */

	/* What the caller has learnt from the node. */
	bool wrote;     /* it has changed something that a commit must make durable */
	bool unsure;    /* something has run on it since we last asked whether it wrote */
	bool has_gid;   /* it has the log, and has told us its gid */
	LlrReply reply; /* to this round's action */

	LLR_READ_ONLY LlrBranchState state;
	LLR_READ_ONLY LlrAction action; /* for this round */
	LLR_READ_ONLY bool declined;    /* it was asked to be the last resource, and could not */
} LlrParticipant;

/* All zeroes is an ACTIVE transaction with no participants. */
typedef struct LlrCommit
{
	LLR_READ_ONLY LlrPhase phase;
	LlrParticipant *LLR_READ_ONLY participants;

	LlrParticipant *LLR_READ_ONLY pinned;    /* see llr_commit_pin_decider() */
	LLR_READ_ONLY bool lone_writer_prepares; /* see llr_commit_prepare_lone_writer() */

	LlrParticipant *LLR_READ_ONLY decider;
	LLR_READ_ONLY bool early;     /* stop at HELD */
	LLR_READ_ONLY bool two_phase; /* the decider is a last resource, and other writers prepare */
	LLR_READ_ONLY bool enlisted;  /* it knows its branches already */
	LLR_READ_ONLY bool abandoned; /* see llr_commit_abandon() */
	LLR_READ_ONLY bool escaped;   /* see llr_commit_note_escape() */

	LLR_READ_ONLY LlrDecision decision;
	LlrParticipant *LLR_READ_ONLY culprit; /* the first to fail, if a participant is to blame */
	LLR_READ_ONLY bool no_last_resource;   /* or else, every possible last resource declined */
} LlrCommit;

/* commit.c: while the transaction is ACTIVE */
extern void llr_commit_reset(LlrCommit *commit);
extern void llr_commit_add(LlrCommit *commit, LlrParticipant *participant);
extern void llr_commit_open_branch(LlrParticipant *participant);
extern void llr_commit_drop_branch(LlrParticipant *participant);

/* commit.c: ending it */
extern void llr_commit_start(LlrCommit *commit, bool early);
extern void llr_commit_advance(LlrCommit *commit);
extern void llr_commit_abandon(LlrCommit *commit);
extern void llr_commit_leave_to_recovery(LlrCommit *commit);
extern void llr_commit_note_escape(LlrCommit *commit);

/* commit.c: where it stands */
extern bool llr_commit_is_resting(const LlrCommit *commit);
extern bool llr_commit_is_branch(const LlrCommit *commit, const LlrParticipant *participant);
extern LlrDecision llr_commit_outcome(const LlrCommit *commit);

/* last_resource.c */
extern LlrParticipant *llr_commit_best_last_resource(const LlrCommit *commit);
extern LlrParticipant *llr_commit_next_to_pin(const LlrCommit *commit, const LlrParticipant *after);
extern bool llr_commit_would_choose(const LlrCommit *commit, const LlrParticipant *candidate);
extern void llr_commit_pin_decider(LlrCommit *commit, LlrParticipant *participant);
extern void llr_commit_prepare_lone_writer(LlrCommit *commit);

#endif
