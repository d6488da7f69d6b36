/*
 * waiter.c
 *	  Waits for several nodes at once.
 *
 * Start the actions, put the nodes in the waiter with llr_waiter_reset() and llr_waiter_add(), and
 * then wait in one of three ways.  llr_waiter_await() returns at a cancel request or the deadline,
 * with nodes still busy.  llr_waiter_settle() and llr_waiter_stop() always leave them idle.
 *
 * The deadline of llr_waiter_await() is fixed.  That of llr_waiter_await_patiently() and of
 * llr_waiter_settle() starts again for each address that a node tries while it connects.
 *
 * How to sleep is up to the caller: poll() in the library, the latch in a backend
 * (src/support/latch_waiter.c), and a virtual clock in the simulator.
 */
#include "engine/waiter.h"

#include <assert.h>
#include <limits.h>
#include <stdlib.h>

#include "base/clock.h"

/* A server ignores a cancel request that arrives between two statements, so we repeat it. */
#define INTERRUPT_EVERY_MS 250

/* After a cancel request, healthy nodes still get the time to release their locks. */
#define GRACE_MS 1000

/* Make room for so many nodes, before the commit begins.  False if out of memory. */
bool
llr_waiter_reserve(LlrWaiter *waiter, int capacity)
{
	LlrNode **nodes;
	struct pollfd *sockets;

	if (capacity <= waiter->capacity)
		return true;
	nodes = realloc(waiter->nodes, (size_t) capacity * sizeof(LlrNode *));
	if (nodes == NULL)
		return false;
	waiter->nodes = nodes;
	sockets = realloc(waiter->sockets, ((size_t) capacity + 1) * sizeof(struct pollfd));
	if (sockets == NULL)
		return false;
	waiter->sockets = sockets;
	waiter->capacity = capacity;
	return true;
}

void
llr_waiter_free(LlrWaiter *waiter)
{
	free(waiter->nodes);
	free(waiter->sockets);
	waiter->nodes = NULL;
	waiter->sockets = NULL;
	waiter->count = 0;
	waiter->capacity = 0;
}

void
llr_waiter_reset(LlrWaiter *waiter)
{
	waiter->count = 0;
}

/* Wait for this node too, unless it is idle already. */
void
llr_waiter_add(LlrWaiter *waiter, LlrNode *node)
{
	if (!llr_node_is_busy(node))
		return;
	assert(waiter->count < waiter->capacity);
	waiter->nodes[waiter->count++] = node;
}

/* Drop the nodes that have replied, and say whether any is left. */
static bool
any_busy(LlrWaiter *waiter)
{
	int count = waiter->count;

	llr_waiter_reset(waiter);
	for (int i = 0; i < count; i++)
		llr_waiter_add(waiter, waiter->nodes[i]);
	return waiter->count > 0;
}

/* Milliseconds from now, in the form that poll() takes. */
int
llr_poll_timeout(int64_t deadline_ms)
{
	int64_t left_ms;

	if (deadline_ms == LLR_NEVER)
		return -1;
	left_ms = deadline_ms - llr_now_ms();
	return left_ms <= 0 ? 0 : (int) llr_earlier(left_ms, INT_MAX);
}

/* Sleep once, until the deadline at the latest, and step the nodes that can move. */
void
llr_waiter_turn(LlrWaiter *waiter, int64_t deadline_ms)
{
	int64_t now_ms;

	any_busy(waiter);
	for (int i = 0; i < waiter->count; i++)
	{
		LlrWatch watch = llr_node_watch(waiter->nodes[i]);

		waiter->sockets[i] = (struct pollfd){.fd = watch.socket, .events = watch.events};
		deadline_ms = llr_earlier(deadline_ms, watch.wake_ms);
	}
	waiter->sleep(waiter, waiter->sockets, waiter->count, llr_poll_timeout(deadline_ms));
	now_ms = llr_now_ms();
	for (int i = 0; i < waiter->count; i++)
	{
		if (waiter->sockets[i].revents != 0 || llr_node_watch(waiter->nodes[i]).wake_ms <= now_ms)
			llr_node_step(waiter->nodes[i]);
	}
	any_busy(waiter);
}

/* Wait until no node is busy.  If that is cut short, the waiter keeps just those that still are. */
LlrWaitResult
llr_waiter_await(LlrWaiter *waiter, int64_t deadline_ms)
{
	/* Read before checking the deadline: an answer may have come while we were not running. */
	while (any_busy(waiter))
	{
		llr_waiter_turn(waiter, deadline_ms);
		if (!any_busy(waiter))
			break;
		if (waiter->cancelled(waiter))
			return LLR_WAIT_CANCELLED;
		if (deadline_ms != LLR_NEVER && llr_now_ms() >= deadline_ms)
			return LLR_WAIT_TIMED_OUT;
	}
	return LLR_WAIT_DONE;
}

/*
 * For a wait of timeout_ms that was to end at deadline_ms: when the next of its nodes will be
 * overdue, or 0 if all that are busy are so already.  See llr_node_is_overdue().
 */
int64_t
llr_waiter_next_deadline(LlrWaiter *waiter, int64_t deadline_ms, int64_t timeout_ms)
{
	int64_t next_ms = 0;

	for (int i = 0; i < waiter->count; i++)
	{
		LlrNode *node = waiter->nodes[i];
		int64_t own_ms;

		if (llr_node_is_overdue(node, deadline_ms, timeout_ms) || !llr_node_is_busy(node))
			continue;
		own_ms = llr_node_deadline(node, deadline_ms, timeout_ms);
		next_ms = next_ms == 0 ? own_ms : llr_earlier(next_ms, own_ms);
	}
	any_busy(waiter);
	return next_ms;
}

/* As llr_waiter_await(), but each address of a node that has to connect gets the whole time. */
LlrWaitResult
llr_waiter_await_patiently(LlrWaiter *waiter, int64_t deadline_ms)
{
	int64_t timeout_ms = deadline_ms - llr_now_ms();
	int64_t next_ms = deadline_ms;

	do
	{
		LlrWaitResult result = llr_waiter_await(waiter, next_ms);

		if (result != LLR_WAIT_TIMED_OUT)
			return result;
		next_ms = llr_waiter_next_deadline(waiter, deadline_ms, timeout_ms);
	} while (next_ms != 0);
	return waiter->count > 0 ? LLR_WAIT_TIMED_OUT : LLR_WAIT_DONE;
}

static bool
wind_down(LlrWaiter *waiter, int64_t deadline_ms, bool interrupt)
{
	int64_t interrupt_ms = interrupt ? 0 : LLR_NEVER;
	bool cancelled = false;

	while (any_busy(waiter) && llr_now_ms() < deadline_ms)
	{
		LlrWaitResult result;

		if (llr_now_ms() >= interrupt_ms)
		{
			for (int i = 0; i < waiter->count; i++)
				llr_node_interrupt(waiter->nodes[i]);
			interrupt_ms = llr_deadline(INTERRUPT_EVERY_MS);
		}
		if (interrupt || cancelled)
			result = llr_waiter_await(waiter, llr_earlier(deadline_ms, interrupt_ms));
		else
			result = llr_waiter_await_patiently(waiter, deadline_ms);
		if (result == LLR_WAIT_CANCELLED)
		{
			deadline_ms = llr_earlier(deadline_ms, llr_deadline(GRACE_MS));
			cancelled = true;
		}
	}
	for (int i = 0; i < waiter->count; i++)
		llr_node_give_up(waiter->nodes[i]);
	return cancelled;
}

/*
 * Let the nodes finish by the deadline, or very soon after a cancel request, and give up on the
 * rest.  Returns whether there was such a request, which has then been consumed.
 */
bool
llr_waiter_settle(LlrWaiter *waiter, int64_t deadline_ms)
{
	return wind_down(waiter, deadline_ms, false);
}

/* As llr_waiter_settle(), but keep asking the servers to cancel what they are doing. */
void
llr_waiter_stop(LlrWaiter *waiter, int64_t deadline_ms)
{
	wind_down(waiter, deadline_ms, true);
}
