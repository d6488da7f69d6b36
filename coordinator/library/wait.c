/*
 * wait.c
 *	  How a session waits for its nodes, and how llr_cancel() ends a wait.
 *
 * Nodes never block.  A caller starts an action on each of them, and then engine/waiter.c steps
 * them until they have replied.  This file gives that waiter its way to sleep, which is poll().
 *
 * llr_cancel() may run in a signal handler or in another thread, so it only sets a flag and writes
 * a byte to a pipe.  Every sleep watches that pipe.  A request that arrives after the flag was
 * checked, and before poll() began, therefore still ends the sleep.
 */
#include "library/session.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"

/* The waiter's "sleep".  The array of sockets has room for one more entry, which takes the pipe. */
static void
sleep_in_poll(LlrWaiter *waiter, struct pollfd *sockets, int count, int timeout_ms)
{
	LlrSession *session = (LlrSession *) waiter;
	char wakeups[64];

	sockets[count] = (struct pollfd){.fd = session->wake_pipe[0], .events = POLLIN};
	if (poll(sockets, (nfds_t) count + 1, timeout_ms) > 0 && sockets[count].revents != 0)
	{
		while (read(session->wake_pipe[0], wakeups, sizeof(wakeups)) > 0)
			;
	}
}

/* The waiter's "cancelled".  It consumes the request, so that each one ends only one wait. */
static bool
take_cancel_request(LlrWaiter *waiter)
{
	LlrSession *session = (LlrSession *) waiter;
	bool requested = atomic_exchange(&session->cancel_requested, false);

	session->cancel_taken |= requested;
	return requested;
}

/*
 * Set up the waiter, with room for all configured nodes, so that no later wait can run out of
 * memory.  The session's error must be clear.  After a failure there is no pipe to close.
 */
bool
llr_session_init_waiter(LlrSession *session)
{
	session->waiter.sleep = sleep_in_poll;
	session->waiter.cancelled = take_cancel_request;
	if (!llr_waiter_reserve(&session->waiter, session->config.node_count))
		llr_error_out_of_memory(&session->error);
	else if (pipe2(session->wake_pipe, O_CLOEXEC | O_NONBLOCK) != 0)
		llr_error_set(&session->error, LLR_STATE_SYSTEM, "could not create a pipe: %s",
					  strerror(errno));
	return !llr_error_is_set(&session->error);
}

/*
 * Everything here must be safe in a signal handler.  A child of fork() shares the pipe with its
 * parent, and so does nothing.
 */
void
llr_cancel(LlrSession *session)
{
	int saved_errno = errno;

	if (llr_ok(session) && session->process == getpid())
	{
		/* If the pipe is full, the sleeper has been woken already. */
		ssize_t ignored;

		atomic_store(&session->cancel_requested, true);
		ignored = write(session->wake_pipe[1], "", 1);
		(void) ignored;
	}
	errno = saved_errno;
}

/*
 * Let a node finish its action, or all nodes if "only" is NULL.  This never fails: a node that is
 * still busy after finish_timeout is disconnected.
 *
 * With "wait = decision", llr_commit() returns while phase two is still running.  A node does one
 * action at a time, so it must be settled before it is given another.
 */
void
llr_session_settle(LlrSession *session, LlrNode *only)
{
	llr_waiter_reset(&session->waiter);
	if (only != NULL)
		llr_waiter_add(&session->waiter, only);
	for (int i = 0; only == NULL && i < session->config.node_count; i++)
		llr_waiter_add(&session->waiter, session->nodes[i]);
	if (session->waiter.count == 0)
		return;

	/* A cancel request is meant for the call that we are part of, so put it back. */
	if (llr_waiter_settle(&session->waiter, llr_deadline(session->config.finish_timeout_ms)))
		llr_cancel(session);
}

/*
 * Wait until the nodes in the waiter have replied, whatever their replies are.
 *
 * If a cancel request or the deadline comes first, ask their servers to stop, and fail.  No node is
 * busy afterwards in either case.  Only a transaction's deadline covers all of a node's hosts.
 */
bool
llr_session_await(LlrSession *session, int64_t deadline_ms)
{
	LlrWaitResult result = llr_session_in_transaction(session)
							   ? llr_waiter_await(&session->waiter, deadline_ms)
							   : llr_waiter_await_patiently(&session->waiter, deadline_ms);
	const LlrNode *slow;

	if (result == LLR_WAIT_DONE)
		return true;
	slow = session->waiter.nodes[0];
	if (llr_session_in_transaction(session) || result == LLR_WAIT_CANCELLED)
		llr_transaction_explain_wait(&session->transaction, result, slow, &session->error);
	else
		llr_error_set(&session->error, LLR_STATE_CONNECTION_LOST,
					  "node \"%s\" did not answer in time", slow->name);
	llr_waiter_stop(&session->waiter, llr_deadline(session->config.finish_timeout_ms));
	return false;
}

/* The same for one node.  Here any reply but YES is a failure too, with the node's own error. */
bool
llr_session_await_node(LlrSession *session, LlrNode *node, int64_t deadline_ms)
{
	llr_waiter_reset(&session->waiter);
	llr_waiter_add(&session->waiter, node);
	if (!llr_session_await(session, deadline_ms))
		return false;
	if (node->reply != LLR_REPLY_YES)
		llr_error_copy(&session->error, &node->error);
	return node->reply == LLR_REPLY_YES;
}
