/*
 * transaction.c
 *	  Beginning a transaction, joining it and failing it.
 */
#include "library/session.h"

#include <assert.h>

#include "base/clock.h"

/* By isolation level, and then by whether the transaction is read-only. */
static const char *const begin_sql[][2] = {
	{"BEGIN", "BEGIN READ ONLY"},
	{"BEGIN ISOLATION LEVEL READ COMMITTED", "BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY"},
	{"BEGIN ISOLATION LEVEL REPEATABLE READ", "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"},
	{"BEGIN ISOLATION LEVEL SERIALIZABLE", "BEGIN ISOLATION LEVEL SERIALIZABLE READ ONLY"}};

/* ---- Beginning ---- */

bool
llr_begin_with(LlrSession *session, LlrIsolation isolation, bool read_only)
{
	if (!llr_session_enter_idle(session))
		return false;
	if ((unsigned) isolation > LLR_SERIALIZABLE)
	{
		llr_error_set(&session->error, LLR_STATE_BAD_ARGUMENT, "unknown isolation level %d",
					  (int) isolation);
		return false;
	}
	atomic_store(&session->cancel_requested, false);
	llr_transaction_reset(&session->transaction);
	session->transaction.deadline_ms = llr_deadline(session->config.timeout_ms);
	llr_error_clear(&session->failure);
	session->savepoints_before_prepare = 0;
	session->isolation = isolation;
	session->read_only = read_only;
	session->pinned_is_idle = false;
	llr_session_set_state(session, LLR_SESSION_ACTIVE);
	return true;
}

bool
llr_begin(LlrSession *session)
{
	return llr_begin_with(session, LLR_ISOLATION_DEFAULT, false);
}

int
llr_time_left_ms(LlrSession *session)
{
	if (session == NULL || !llr_session_in_transaction(session))
		return -1;
	return llr_poll_timeout(session->transaction.deadline_ms);
}

void
llr_session_join(LlrSession *session, LlrPgNode *pg)
{
	assert(llr_session_in_transaction(session));
	if (&pg->node.part == session->transaction.commit.pinned)
		session->pinned_is_idle = false;
	if (pg->node.commit != NULL)
		return;
	llr_session_settle(session, &pg->node);
	pg->timeout_ms[LLR_PG_LOCK_TIMEOUT] = session->config.lock_timeout_ms;

	/* For when we are not there to cancel: the application hangs, or uses a connection itself. */
	pg->timeout_ms[LLR_PG_STATEMENT_TIMEOUT] = session->config.timeout_ms;
	pg->timeout_ms[LLR_PG_IDLE_TIMEOUT] = session->config.timeout_ms;
	llr_pg_join(pg, &session->transaction.commit,
				begin_sql[session->isolation][session->read_only]);
}

void
llr_session_join_last_resources(LlrSession *session)
{
	for (int rank = 0; rank < session->config.last_resource_count; rank++)
		llr_session_join(session, llr_session_log(session, rank));
}

/* ---- Failing ---- */

bool
llr_session_fail(LlrSession *session)
{
	if (!llr_error_is_set(&session->failure))
		llr_error_copy(&session->failure, &session->error);
	return false;
}

bool
llr_session_doom(LlrSession *session)
{
	llr_session_set_state(session, LLR_SESSION_DOOMED);
	return llr_session_fail(session);
}

bool
llr_session_check_for_stop(LlrSession *session)
{
	LlrWaitResult result = llr_transaction_check(&session->transaction);

	if (result == LLR_WAIT_DONE)
		return true;
	llr_transaction_explain_wait(&session->transaction, result, NULL, &session->error);
	return llr_session_fail(session);
}

bool
llr_session_is_sound(LlrSession *session)
{
	if (llr_error_is_set(&session->failure))
	{
		llr_error_copy(&session->error, &session->failure);
		return false;
	}
	if (!llr_session_check_for_stop(session))
		return false;
	for (LlrParticipant *each = session->transaction.commit.participants; each != NULL;
		 each = each->next)
	{
		LlrPgNode *pg = llr_as_pg(llr_node_of(each));

		/* The session remembers the failures of the other kinds. */
		if (pg == NULL || llr_pg_is_sound(pg))
			continue;
		llr_error_copy(&session->error, &llr_node_of(each)->error);
		return false;
	}
	return true;
}

bool
llr_session_may_use(LlrSession *session, const LlrNode *node)
{
	const LlrCommit *commit = &session->transaction.commit;

	if (session->state == LLR_SESSION_DOOMED)
	{
		llr_error_set(&session->error, LLR_STATE_FAILED_TRANSACTION,
					  "the transaction has failed, and can only be rolled back");
		llr_error_cause(&session->error, &session->failure);
		return false;
	}
	if (commit->phase == LLR_PHASE_HELD && commit->decider != &node->part)
	{
		llr_error_set(&session->error, LLR_STATE_WRONG_STATE,
					  "cannot use node \"%s\" after the transaction has been prepared", node->name);
		llr_error_hint(&session->error, "Only the last resource, \"%s\", stays usable.",
					   llr_node_of(commit->decider)->name);
		return false;
	}
	return llr_session_check_for_stop(session);
}
