/*
 * transaction.c
 *	  Beginning a transaction, bringing nodes into it, and keeping track of whether it can commit.
 *
 * Beginning sends nothing.  A node joins when it is first used, and gets its BEGIN along with its
 * first statement.
 *
 * An application may ignore every result and check only llr_commit(), so no failure may be
 * forgotten: the rest of the transaction would commit without the statement that failed.  A failure
 * is remembered in one of two places.  One that has aborted a PostgreSQL branch stays with that
 * node, where a ROLLBACK TO in the application's own SQL can undo it.  Any other goes into
 * session->failure, which only llr_rollback_to() clears.  llr_session_is_sound() looks at both.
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

	/* A cancel request from before the transaction is not meant for it. */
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

/*
 * Make a PostgreSQL node a participant, unless it is one already.  This sends nothing, but may wait
 * for the node to finish the last transaction's phase two.
 *
 * Call it before each use of the node, for it also notes that a pinned last resource is no longer
 * idle, and must not be dropped at the commit.
 */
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

	/*
	 * We enforce the timeout ourselves only while a call of ours is waiting.  The server has to do
	 * it if the application hangs, or uses the connection directly.
	 */
	pg->timeout_ms[LLR_PG_STATEMENT_TIMEOUT] = session->config.timeout_ms;
	pg->timeout_ms[LLR_PG_IDLE_TIMEOUT] = session->config.timeout_ms;
	llr_pg_join(pg, &session->transaction.commit,
				begin_sql[session->isolation][session->read_only]);
}

/*
 * Join every possible last resource, even those that the application has not used.  The protocol
 * chooses only among participants, and opens no branch on one that it does not ask.
 */
void
llr_session_join_last_resources(LlrSession *session)
{
	for (int rank = 0; rank < session->config.last_resource_count; rank++)
		llr_session_join(session, llr_session_log(session, rank));
}

/* ---- Failing ---- */

/*
 * Remember the session's error as the reason why the transaction cannot commit, unless there is an
 * earlier one.  Returns false, for the caller to return.
 */
bool
llr_session_fail(LlrSession *session)
{
	if (!llr_error_is_set(&session->failure))
		llr_error_copy(&session->failure, &session->error);
	return false;
}

/* The same for a failure that no savepoint can undo. */
bool
llr_session_doom(LlrSession *session)
{
	llr_session_set_state(session, LLR_SESSION_DOOMED);
	return llr_session_fail(session);
}

/* Fail the transaction if a cancel request has arrived or its timeout has passed. */
bool
llr_session_check_for_stop(LlrSession *session)
{
	LlrWaitResult result = llr_transaction_check(&session->transaction);

	if (result == LLR_WAIT_DONE)
		return true;
	llr_transaction_explain_wait(&session->transaction, result, NULL, &session->error);
	return llr_session_fail(session);
}

/*
 * Whether the transaction could still commit, as far as we know without asking any server.  If not,
 * the session's error is the failure that stands in the way.
 */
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

		/* A failure on a node of another kind is always in session->failure, if we have seen it. */
		if (pg == NULL || llr_pg_is_sound(pg))
			continue;
		llr_error_copy(&session->error, &llr_node_of(each)->error);
		return false;
	}
	return true;
}

/*
 * Whether the application may give the node work now.  If not, the caller must fail the
 * transaction.
 *
 * An earlier failure is no obstacle unless it has doomed the transaction, since the work may be the
 * ROLLBACK TO that undoes it.  After an early prepare only the last resource is usable, because
 * nothing can be added to a prepared branch.
 */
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
