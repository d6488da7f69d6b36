/*
 * interrupt.c
 *	  SIGINT, SIGTERM and the timeout, for the waits that the library does not see.
 */
#include "command/interrupt.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>

#include "base/clock.h"

static LlrSession *_Atomic session_to_cancel;
static volatile sig_atomic_t signalled;
static int64_t deadline_ms = LLR_NEVER;

static void
handle_signal(int number)
{
	LlrSession *session = session_to_cancel;
	int saved_errno = errno;

	signalled = number;
	if (session != NULL)
		llr_cancel(session);
	errno = saved_errno;
}

void
interrupt_catch(LlrSession *session)
{
	struct sigaction action = {.sa_handler = handle_signal};

	session_to_cancel = session;
	sigemptyset(&action.sa_mask);
	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
}

void
interrupt_set_deadline(int64_t time_left_ms)
{
	deadline_ms = time_left_ms < 0 ? LLR_NEVER : llr_now_ms() + time_left_ms;
}

bool
interrupt_check(LlrError *error)
{
	if (signalled != 0)
	{
		llr_error_set(error, LLR_STATE_CANCELED, "canceled by %s",
					  signalled == SIGINT ? "SIGINT" : "SIGTERM");
		return false;
	}
	if (llr_now_ms() >= deadline_ms)
	{
		llr_error_set(error, LLR_STATE_CANCELED, "canceled because the timeout has passed");
		llr_error_hint(error, "The setting \"timeout\" also counts the time spent waiting for the "
							  "script, and for the reader of the output.");
		return false;
	}
	return true;
}

/* Signals are held from the check until ppoll() sleeps, or one in between would be missed. */
static bool
sleep_on(struct pollfd *watched, LlrError *error)
{
	int64_t left_ms = deadline_ms - llr_now_ms();
	struct timespec left = {.tv_sec = left_ms / 1000, .tv_nsec = left_ms % 1000 * 1000000};
	sigset_t held;
	sigset_t usual;
	bool carry_on;

	sigemptyset(&held);
	sigaddset(&held, SIGINT);
	sigaddset(&held, SIGTERM);
	pthread_sigmask(SIG_BLOCK, &held, &usual);
	carry_on = interrupt_check(error);
	if (carry_on && ppoll(watched, 1, deadline_ms == LLR_NEVER ? NULL : &left, &usual) < 0 &&
		errno != EINTR)
	{
		llr_error_set(error, LLR_STATE_SYSTEM, "could not wait: %s", strerror(errno));
		carry_on = false;
	}
	pthread_sigmask(SIG_SETMASK, &usual, NULL);
	return carry_on;
}

bool
interrupt_wait(int descriptor, short events, LlrError *error)
{
	struct pollfd watched = {.fd = descriptor, .events = events};

	while (poll(&watched, 1, 0) <= 0)
		if (!sleep_on(&watched, error))
			return false;
	return true;
}
