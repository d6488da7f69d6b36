/*
 * latch_waiter.c
 *	  How a backend waits for nodes.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/pmsignal.h"
#include "utils/wait_event.h"

#include "support/compat.h"
#include "support/latch_waiter.h"
#include "support/report.h"

#define POLL_SLICE_MS 100
#define FIRST_SLICE_MS 20
#define MAX_EVENTS 64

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

/* Making a wait set can fail, and poll() cannot.  A signal ends it, or else the slice does. */
static bool
poll_briefly(struct pollfd *sockets, int count, int timeout_ms, int slice_ms)
{
	int ready;

	pgstat_report_wait_start(PG_WAIT_EXTENSION);
	ready = poll(sockets, (nfds_t) count, timeout_ms < 0 ? slice_ms : Min(timeout_ms, slice_ms));
	pgstat_report_wait_end();
	return ready != 0 || (timeout_ms >= 0 && timeout_ms <= slice_ms);
}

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

static bool
is_interrupted(LlrWaiter *waiter)
{
	CHECK_FOR_INTERRUPTS();
	return proc_exit_inprogress ||
		   (!INTERRUPTS_CAN_BE_PROCESSED() && (QueryCancelPending || ProcDiePending));
}

void
llr_latch_waiter_reserve(LlrWaiter *waiter, int capacity)
{
	waiter->sleep = sleep_in_backend;
	waiter->cancelled = is_interrupted;
	if (!llr_waiter_reserve(waiter, capacity))
		ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
}
