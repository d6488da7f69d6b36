/*
 * waiter.h
 *	  Waits for several nodes at once.  How to sleep is up to the host: poll(), or a backend's
 *	  latch.
 */
#ifndef LLR_WAITER_H
#define LLR_WAITER_H

#include <poll.h>

#include "engine/node.h"

typedef struct LlrWaiter LlrWaiter;

struct LlrWaiter
{
	/*
	 * As poll(), but free to return early, and bound to when a cancel request arrives.  The array
	 * has room for one more entry, for the host's own use.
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

/* Make room for so many nodes.  False if out of memory. */
extern bool llr_waiter_reserve(LlrWaiter *waiter, int capacity);
extern void llr_waiter_free(LlrWaiter *waiter);

/* Choose the nodes to wait for.  One that is not busy is passed over. */
extern void llr_waiter_reset(LlrWaiter *waiter);
extern void llr_waiter_add(LlrWaiter *waiter, LlrNode *node);

/* Sleep once, until the deadline at the latest, and step the nodes that can move. */
extern void llr_waiter_turn(LlrWaiter *waiter, int64_t deadline_ms);

/* Wait until none is busy. */
extern LlrWaitResult llr_waiter_await(LlrWaiter *waiter, int64_t deadline_ms);

/* Let them finish by the deadline, or very soon after a cancel request; give up on the rest.
 * Returns whether there was such a request. */
extern bool llr_waiter_settle(LlrWaiter *waiter, int64_t deadline_ms);

/* The same, but ask their servers to stop. */
extern void llr_waiter_stop(LlrWaiter *waiter, int64_t deadline_ms);

/* Milliseconds from now, in the form that poll() takes. */
extern int llr_poll_timeout(int64_t deadline_ms);

#endif
