/*
 * latch_waiter.c
 *	  How a server process waits for nodes.
 *
 * An LlrWaiter (coordinator/engine/waiter.h) leaves it to its caller how to sleep and how to notice
 * a cancel request.  This file supplies both for a backend or a background worker, which has two
 * cases.
 *
 * Normally an interrupt raises its error right out of the wait, as it would anywhere in the server.
 * But phase two of a commit, and the rollback of branches, run where no error may be raised.
 * Interrupts are held there, or the process is exiting.  The wait then does nothing that can fail,
 * and reports a pending interrupt to the waiter as a cancel request, so that it gives up on the
 * nodes soon.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/pmsignal.h"
#include "utils/wait_event.h"

#include "support/compat.h"
#include "support/latch_waiter.h"
#include "support/report.h"

#define POLL_SLICE_MS 100 /* between looks at pending interrupts, while those are held */
#define FIRST_SLICE_MS 20 /* spent in poll() before a wait set is made */
#define MAX_EVENTS 64

/*
 * Wait for the sockets or the latch.  The waiter only asks whether revents is zero, so a ready
 * socket is simply given all the events that it asked for.
 */
static void
wait_on_set(WaitEventSet *set, struct pollfd *sockets, int count, int timeout_ms)
{
	WaitEvent events[MAX_EVENTS];
	int ready;

	AddWaitEventToSet(set, WL_LATCH_SET, PGINVALID_SOCKET, MyLatch, NULL);
	if (IsUnderPostmaster)
		AddWaitEventToSet(set, WL_EXIT_ON_PM_DEATH, PGINVALID_SOCKET, NULL, NULL);
	for (struct pollfd *each = sockets; each < sockets + count; each++)
	{
		if (each->fd >= 0)
			AddWaitEventToSet(set,
							  ((each->events & POLLIN) != 0 ? WL_SOCKET_READABLE : 0) |
								  ((each->events & POLLOUT) != 0 ? WL_SOCKET_WRITEABLE : 0),
							  each->fd, NULL, each);
	}
	ready = WaitEventSetWait(set, timeout_ms, events, MAX_EVENTS, PG_WAIT_EXTENSION);
	for (int i = 0; i < ready; i++)
	{
		struct pollfd *socket = events[i].user_data;

		if (socket != NULL)
			socket->revents = socket->events;
		else
			ResetLatch(MyLatch);
	}
}

static void
sleep_on_latch(struct pollfd *sockets, int count, int timeout_ms)
{
	WaitEventSet *set = llr_create_wait_set(count + 2);

	PG_TRY();
	{
		wait_on_set(set, sockets, count, timeout_ms);
	}
	PG_FINALLY();
	{
		FreeWaitEventSet(set);
	}
	PG_END_TRY();
}

/*
 * Wait in poll() for one slice at most.  Returns false if only the slice has run out, and true if
 * the caller's wait is over: a socket is ready, a signal has come, or the timeout has passed.
 *
 * Unlike making a wait set, this cannot raise an error.  It sees neither the latch nor the
 * postmaster's death, which is why the slice is short.
 */
static bool
poll_briefly(struct pollfd *sockets, int count, int timeout_ms, int slice_ms)
{
	int ready;

	pgstat_report_wait_start(PG_WAIT_EXTENSION);
	ready = poll(sockets, (nfds_t) count, timeout_ms < 0 ? slice_ms : Min(timeout_ms, slice_ms));
	pgstat_report_wait_end();
	return ready != 0 || (timeout_ms >= 0 && timeout_ms <= slice_ms);
}

/* The waiter's "sleep".  Where errors are allowed, it also passes on the nodes' notices. */
static void
sleep_in_backend(LlrWaiter *waiter, struct pollfd *sockets, int count, int timeout_ms)
{
	if (!INTERRUPTS_CAN_BE_PROCESSED() || proc_exit_inprogress)
	{
		if (!poll_briefly(sockets, count, timeout_ms, POLL_SLICE_MS) && IsUnderPostmaster &&
			!PostmasterIsAlive())
			ProcDiePending = InterruptPending = true;
		return;
	}
	llr_notices_deliver();
	CHECK_FOR_INTERRUPTS();

	/* Most waits are so short that making a wait set would be a good part of their cost. */
	if (!poll_briefly(sockets, count, timeout_ms, FIRST_SLICE_MS))
		sleep_on_latch(sockets, count, timeout_ms < 0 ? timeout_ms : timeout_ms - FIRST_SLICE_MS);
	CHECK_FOR_INTERRUPTS();
}

/*
 * The waiter's "cancelled".  An interrupt that can be processed raises its error here.  One that is
 * held stays pending, for the server to process later.
 */
static bool
is_interrupted(LlrWaiter *waiter)
{
	CHECK_FOR_INTERRUPTS();
	return proc_exit_inprogress ||
		   (!INTERRUPTS_CAN_BE_PROCESSED() && (QueryCancelPending || ProcDiePending));
}

/*
 * Make a waiter, which starts as all zeroes, fit for use in this process with up to "capacity"
 * nodes.  May be called again for more.  Raises an error if out of memory, so call it ahead of any
 * wait that must not fail.
 */
void
llr_latch_waiter_reserve(LlrWaiter *waiter, int capacity)
{
	waiter->sleep = sleep_in_backend;
	waiter->cancelled = is_interrupted;
	if (!llr_waiter_reserve(waiter, capacity))
		ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
}
