/*
 * deadlock.h
 *	  Breaks deadlocks across nodes, on the connections of a sweeper that keeps running.
 */
#ifndef LLR_DEADLOCK_H
#define LLR_DEADLOCK_H

#include "maintenance/sweeper.h"

/* Starts as all zeroes. */
typedef struct LlrDetector
{
	int64_t due_ms;
	int deferrals; /* rounds in a row that left a victim to its own last resource */
} LlrDetector;

/* As llr_sweeper_turn(), with a look for deadlocks whenever one is due. */
extern void llr_detector_turn(LlrDetector *detector, LlrSweeper *sweeper, int64_t deadline_ms);

#endif
