/*
 * sweep_steps.h
 *	  What the files of the sweeper share.  They are listed bottom-up: each may call only those
 *	  above it here, and sweeper.c calls them all.
 *
 * A step of a sweep is a pair of functions.  sweeper.c calls "start" once the sweep holds the node
 * that the step runs on, and "end" once that node has replied YES; FINISH alone sees other replies
 * too.  If "end" returns false, the sweep fails, and the held node's error says why.
 */
#ifndef LLR_SWEEP_STEPS_H
#define LLR_SWEEP_STEPS_H

#include "maintenance/sweeper.h"

/* sweep_common.c */
extern LlrBuffer *llr_sweep_array(LlrSweep *sweep, int which);
extern const char *llr_sweep_array_text(LlrBuffer *array);
extern void llr_sweep_ask(LlrSweeper *sweeper, LlrSweep *sweep, const char *sql, int count,
						  const char *const *values);
extern void llr_sweep_warn_once(LlrSweeper *sweeper, LlrSweep *sweep);
extern void llr_sweep_warn(LlrSweeper *sweeper, LlrSweep *sweep);

/* sweep_resolve.c */
extern void llr_sweep_start_list(LlrSweeper *sweeper, LlrSweep *sweep);
extern bool llr_sweep_end_list(LlrSweeper *sweeper, LlrSweep *sweep);
extern void llr_sweep_start_judge(LlrSweeper *sweeper, LlrSweep *sweep);
extern bool llr_sweep_end_judge(LlrSweeper *sweeper, LlrSweep *sweep);
extern void llr_sweep_report_unjudged(LlrSweeper *sweeper, const LlrSweep *sweep);
extern LlrNode *llr_sweep_finisher(LlrSweeper *sweeper, LlrSweep *sweep);
extern void llr_sweep_start_finish(LlrSweeper *sweeper, LlrSweep *sweep);
extern bool llr_sweep_end_finish(LlrSweeper *sweeper, LlrSweep *sweep);

/* sweep_collect.c */
extern void llr_sweep_start_read(LlrSweeper *sweeper, LlrSweep *sweep);
extern bool llr_sweep_end_read(LlrSweeper *sweeper, LlrSweep *sweep);
extern void llr_sweep_start_barrier(LlrSweeper *sweeper, LlrSweep *sweep);
extern void llr_sweep_start_forget(LlrSweeper *sweeper, LlrSweep *sweep);
extern bool llr_sweep_end_forget(LlrSweeper *sweeper, LlrSweep *sweep);
extern void llr_sweep_drop_records(LlrSweep *sweep);

#endif
