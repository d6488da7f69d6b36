/*
 * latch_waiter.h
 *	  How a server process waits for nodes.
 */
#ifndef LLR_LATCH_WAITER_H
#define LLR_LATCH_WAITER_H

#include "engine/waiter.h"

extern void llr_latch_waiter_reserve(LlrWaiter *waiter, int capacity);

#endif
