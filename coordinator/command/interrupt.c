/*
 * interrupt.c
 *	  Lets SIGINT, SIGTERM and the transaction's timeout end any wait of the command.
 *
 * A signal does not kill the command, which must live to say whether its transaction committed.
 * The handler calls llr_cancel(), and that ends the library's waits for the nodes.  The command
 * also has waits of its own: for the script, for the reader of its output, and for pg_dump.  Those
 * go through interrupt_wait().
 */
#include "command/interrupt.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>

#include "base/clock.h"

/*
 * The signal handler reads the first of these, and stores the number of its signal in the second.
 */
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

/*
 * From now on, have SIGINT and SIGTERM cancel the session instead of ending the process.  Call this
 * again with NULL before the session is closed.
 */
void
interrupt_catch(LlrSession *session)
{
	struct sigaction action = {.sa_handler = handle_signal};

	session_to_cancel = session;
	sigemptyset(&action.sa_mask);
	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
}

/* Have our waits fail once this much time has passed.  A negative time means never. */
void
interrupt_set_deadline(int64_t time_left_ms)
{
	deadline_ms = time_left_ms < 0 ? LLR_NEVER : llr_now_ms() + time_left_ms;
}

/* Returns false, with an error, once a signal has arrived or the deadline has passed. */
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

/*
 * Sleep until the descriptor is ready, a signal arrives or the deadline comes.  The signals are
 * blocked from the check until ppoll() unblocks them.  Otherwise one that arrived in between would
 * not wake us.
 */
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

/*
 * Wait for poll() events on a descriptor.  Returns false, with an error, if interrupted.  A
 * descriptor that is ready at once is never refused, so that output can still be written after a
 * signal.
 */
bool
interrupt_wait(int descriptor, short events, LlrError *error)
{
	struct pollfd watched = {.fd = descriptor, .events = events};

	while (poll(&watched, 1, 0) <= 0)
		if (!sleep_on(&watched, error))
			return false;
	return true;
}
