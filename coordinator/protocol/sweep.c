/*
 * sweep.c
 *	  The order of recovery's steps, which sweep.h explains and maintenance/sweeper.c performs.
 */
#include "protocol/sweep.h"

/* The step after one that succeeded.  After one that failed, the caller rests and starts again. */
LlrSweepStep
llr_sweep_next(LlrSweepStep done, const LlrSweepFacts *facts)
{
	LlrSweepStep collection = facts->collect ? LLR_SWEEP_READ : LLR_SWEEP_REST;

	switch (done)
	{
		case LLR_SWEEP_REST:
			return LLR_SWEEP_LIST;
		case LLR_SWEEP_LIST:
			return facts->resolve && facts->listed_any ? LLR_SWEEP_JUDGE : collection;
		case LLR_SWEEP_JUDGE:
		case LLR_SWEEP_FINISH:
			return facts->more_to_finish ? LLR_SWEEP_FINISH : collection;
		case LLR_SWEEP_READ:
			return facts->read_any ? LLR_SWEEP_VERIFY : LLR_SWEEP_REST;
		case LLR_SWEEP_VERIFY:
			/*
			 * A standby that lacks the COMMIT PREPARED would bring the branch back when promoted,
			 * and recovery would then need the record again.
			 */
			return facts->has_standbys ? LLR_SWEEP_BARRIER : LLR_SWEEP_FORGET;
		case LLR_SWEEP_BARRIER:
			return LLR_SWEEP_FORGET;
		case LLR_SWEEP_FORGET:
			break;
	}
	return LLR_SWEEP_REST;
}
