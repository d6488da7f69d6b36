/*
 * deadlock.h
 *	  Finding and breaking deadlocks across nodes, between the turns of a sweeper.  See deadlock.c.
 */
#ifndef LLR_DEADLOCK_H
#define LLR_DEADLOCK_H

#include "maintenance/sweeper.h"

/* What the detector keeps from one check to the next.  It starts as all zeroes. */
typedef struct LlrDetector
{
	int64_t due_ms; /* of the next check */
	int deferrals;  /* checks in a row that left a victim to another resolver */
} LlrDetector;

extern void llr_detector_turn(LlrDetector *detector, LlrSweeper *sweeper, int64_t deadline_ms);

#endif
