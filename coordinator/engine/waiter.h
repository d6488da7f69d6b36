/*
 * waiter.h
 *	  Waits for several nodes at once: see waiter.c.
 */
#ifndef LLR_WAITER_H
#define LLR_WAITER_H

#include <poll.h>

#include "engine/node.h"

typedef struct LlrWaiter LlrWaiter;

struct LlrWaiter
{
	/*
	 * Like poll().  It may return early, and must do so when a cancel request arrives.  The array
	 * has room for one more entry, for the caller's own use.
	 */
	void (*sleep)(LlrWaiter *waiter, struct pollfd *sockets, int count, int timeout_ms);

	/* Whether a cancel request has arrived since the last call. */
	bool (*cancelled)(LlrWaiter *waiter);

	/* Allocated ahead of time, so that nothing can run out of memory in the middle of a commit. */
	LlrNode **nodes;
	struct pollfd *sockets;
	int count;
	int capacity;
};

typedef enum LlrWaitResult
{
	LLR_WAIT_DONE,
	LLR_WAIT_CANCELLED,
	LLR_WAIT_TIMED_OUT
} LlrWaitResult;

extern bool llr_waiter_reserve(LlrWaiter *waiter, int capacity);
extern void llr_waiter_free(LlrWaiter *waiter);

extern void llr_waiter_reset(LlrWaiter *waiter);
extern void llr_waiter_add(LlrWaiter *waiter, LlrNode *node);

extern void llr_waiter_turn(LlrWaiter *waiter, int64_t deadline_ms);

extern LlrWaitResult llr_waiter_await(LlrWaiter *waiter, int64_t deadline_ms);
extern int64_t llr_waiter_next_deadline(LlrWaiter *waiter, int64_t deadline_ms, int64_t timeout_ms);
extern LlrWaitResult llr_waiter_await_patiently(LlrWaiter *waiter, int64_t deadline_ms);

extern bool llr_waiter_settle(LlrWaiter *waiter, int64_t deadline_ms);

extern void llr_waiter_stop(LlrWaiter *waiter, int64_t deadline_ms);

extern int llr_poll_timeout(int64_t deadline_ms);

#endif
