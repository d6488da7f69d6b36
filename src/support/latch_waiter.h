/*
 * latch_waiter.h
 *	  How a backend waits for nodes.
 */
#ifndef LLR_LATCH_WAITER_H
#define LLR_LATCH_WAITER_H

#include "engine/waiter.h"

/*
 * Make a waiter, which starts as all zeroes, fit for so many nodes.  An interrupt jumps out of its
 * waits.  While interrupts are held it raises no error, and reports them as a cancel request.
 */
extern void llr_latch_waiter_reserve(LlrWaiter *waiter, int capacity);

#endif
