/*
 * sweep.h
 *	  Recovery of one node against one log, as a state machine with no I/O.
 *
 * A sweep first resolves, then collects one batch:
 *
 *	1. LIST		 The node lists its prepared branches.
 *	2. JUDGE	 The log gives its verdict on each.
 *	3. FINISH	 The node commits or rolls back those that are decided.
 *	4. READ		 The log hands over records that are old enough to forget.
 *	5. VERIFY	 The node lists again.
 *	6. BARRIER	 The node's synchronous standbys catch up, if it has any.
 *	7. FORGET	 The log drops the branches that were shown to be finished.
 *
 * READ must come before VERIFY.  A record is written after its branches are prepared, so a
 * branch that a later listing lacks has ended.  An earlier listing might have come too soon to see
 * it.
 */
#ifndef LLR_SWEEP_H
#define LLR_SWEEP_H

#include <stdbool.h>

typedef enum LlrSweepStep
{
	LLR_SWEEP_REST,
	LLR_SWEEP_LIST,
	LLR_SWEEP_JUDGE,
	LLR_SWEEP_FINISH,
	LLR_SWEEP_READ,
	LLR_SWEEP_VERIFY,
	LLR_SWEEP_BARRIER,
	LLR_SWEEP_FORGET
} LlrSweepStep;

/* What the caller wants, and what the steps so far have found. */
typedef struct LlrSweepFacts
{
	bool resolve;
	bool collect;
	bool listed_any;
	bool more_to_finish;
	bool read_any;
	bool has_standbys;
} LlrSweepFacts;

extern LlrSweepStep llr_sweep_next(LlrSweepStep done, const LlrSweepFacts *facts);

#endif
