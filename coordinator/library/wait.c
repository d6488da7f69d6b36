/*
 * wait.c
 *	  How a session waits.
 */
#include "library/session.h"

#include <errno.h>
#include <unistd.h>

#include "base/clock.h"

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

void
llr_session_settle(LlrSession *session, LlrPgNode *only)
{
	llr_session_settle_any(session, only != NULL ? &only->node : NULL);
}

void
llr_session_settle_any(LlrSession *session, LlrNode *only)
{
	llr_waiter_reset(&session->waiter);
	if (only != NULL)
		llr_waiter_add(&session->waiter, only);
	for (int i = 0; only == NULL && i < session->config.node_count; i++)
		llr_waiter_add(&session->waiter, session->nodes[i]);
	if (session->waiter.count == 0)
		return;

	/* A cancel request is meant for the caller, so it is put back. */
	if (llr_waiter_settle(&session->waiter, llr_deadline(session->config.finish_timeout_ms)))
		llr_cancel(session);
}

bool
llr_session_await(LlrSession *session, int64_t deadline_ms)
{
	LlrWaitResult result = llr_waiter_await(&session->waiter, deadline_ms);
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

bool
llr_session_await_node(LlrSession *session, LlrPgNode *pg, int64_t deadline_ms)
{
	return llr_session_await_any(session, &pg->node, deadline_ms);
}

bool
llr_session_await_any(LlrSession *session, LlrNode *node, int64_t deadline_ms)
{
	llr_waiter_reset(&session->waiter);
	llr_waiter_add(&session->waiter, node);
	if (!llr_session_await(session, deadline_ms))
		return false;
	if (node->reply != LLR_REPLY_YES)
		llr_error_copy(&session->error, &node->error);
	return node->reply == LLR_REPLY_YES;
}
