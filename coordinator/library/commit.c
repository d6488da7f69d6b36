/*
 * commit.c
 *	  Preparing, committing and rolling back a session's transaction.
 *
 * The protocol is in protocol/commit.c, and engine/transaction.c drives it over the nodes.  This
 * file does what comes before and after: it checks that the transaction may commit, offers the
 * possible last resources, and turns the protocol's outcome into the application's.
 *
 * "Committed" and "rolled back" must never be wrong.  If some of the work has ended outside the
 * protocol, neither is true of the whole.  The code calls that an escape, and the outcome is then
 * unknown.
 */
#include "library/session.h"

#include <assert.h>
#include <sys/socket.h>

#include "base/clock.h"
#include "library/other_nodes.h"
#include "postgres/pg_settings.h"

/* ---- Connections that the application still holds after llr_prepare() ---- */

/* The participant as a PostgreSQL node whose connection has been lent, or else NULL. */
static LlrPgNode *
as_lent(LlrParticipant *participant)
{
	LlrPgNode *pg = llr_as_pg(llr_node_of(participant));

	return pg != NULL && pg->branch.lent ? pg : NULL;
}

static bool
is_in_block(const LlrPgNode *pg)
{
	PGTransactionStatusType status = PQtransactionStatus(pg->link.connection);

	return status == PQTRANS_INTRANS || status == PQTRANS_INERROR;
}

/*
 * A failed llr_prepare() has rolled back, but the application may go on and check only
 * llr_commit().  A write on a connection that it was lent would then commit by itself.  So keep
 * each of them in a read-only transaction until then, or failing that, shut its socket down.
 *
 * A standby that stands in for the primary gets no query, since that would replace the connection,
 * and free the one that the application holds.
 */
static void
raise_guards(LlrSession *session)
{
	for (LlrParticipant *each = session->transaction.commit.participants; each != NULL;
		 each = each->next)
	{
		LlrPgNode *pg = as_lent(each);

		if (pg == NULL || pg->link.state != LLR_LINK_IDLE)
			continue;
		if (!pg->link.search.is_second_best)
			llr_pg_start_query(pg, "BEGIN READ ONLY", NULL);
		llr_session_settle(session, &pg->node);
		if (!is_in_block(pg) && PQsocket(pg->link.connection) >= 0)
			shutdown(PQsocket(pg->link.connection), SHUT_RDWR);
	}
}

static void
drop_guards(LlrSession *session)
{
	for (LlrParticipant *each = session->transaction.commit.participants; each != NULL;
		 each = each->next)
	{
		LlrPgNode *pg = as_lent(each);
		LlrOther *other = llr_as_other(llr_node_of(each));

		if (other != NULL)
			llr_other_start_reclaim(other);
		else if (pg != NULL && is_in_block(pg))
			llr_pg_start_query(pg, "ROLLBACK", NULL);
		llr_session_settle(session, llr_node_of(each));
	}
}

/*
 * Find a node on whose connection the application may have committed something after its branch was
 * prepared or rolled back.  The protocol does not look for that.  A statement whose result is still
 * unread counts, since nobody knows what it has done.
 */
static const LlrPgNode *
find_late_escape(LlrSession *session)
{
	for (LlrParticipant *each = session->transaction.commit.participants; each != NULL;
		 each = each->next)
	{
		const LlrPgNode *pg = as_lent(each);

		if (pg != NULL && each->state != LLR_BRANCH_OPEN &&
			(PQtransactionStatus(pg->link.connection) == PQTRANS_ACTIVE ||
			 pg->branch.escape == LLR_ESCAPE_CERTAIN ||
			 (pg->branch.escape == LLR_ESCAPE_SUSPECTED && !is_in_block(pg))))
			return pg;
	}
	return NULL;
}

/* ---- Ending the transaction ---- */

/* Make the outcome unknown.  The session's error says why; an earlier one is its cause. */
static void
note_escape(LlrSession *session)
{
	LlrTransaction *transaction = &session->transaction;

	if (llr_error_is_set(&transaction->error))
		llr_error_cause(&session->error, &transaction->error);
	llr_error_copy(&transaction->error, &session->error);
	llr_commit_note_escape(&transaction->commit);
}

/*
 * Roll the transaction back.  The session's error, if any, is kept as the reason.
 *
 * The application may have left a statement or a COPY running on a connection that it was lent.
 * That has to be stopped first, or the rollback could not be sent.
 */
static void
abandon(LlrSession *session)
{
	LlrTransaction *transaction = &session->transaction;
	const LlrPgNode *escaped = find_late_escape(session);

	if (!llr_error_is_set(&transaction->error))
		llr_error_copy(&transaction->error, &session->error);
	if (escaped != NULL && !transaction->commit.escaped)
	{
		llr_error_set(&session->error, LLR_STATE_BAD_TERMINATION,
					  "the connection to node \"%s\" was used outside it", escaped->node.name);
		note_escape(session);
	}
	llr_waiter_reset(&session->waiter);
	for (LlrParticipant *each = transaction->commit.participants; each != NULL; each = each->next)
	{
		LlrPgNode *pg = as_lent(each);

		if (pg == NULL)
			continue;
		llr_pg_start_reclaim(pg);
		llr_waiter_add(&session->waiter, &pg->node);
	}
	llr_waiter_stop(&session->waiter, llr_deadline(session->config.finish_timeout_ms));
	if (transaction->commit.phase == LLR_PHASE_DONE)
		drop_guards(session);
	llr_transaction_abandon(transaction);
}

/*
 * After a rollback, look for a write that could not be undone, such as one to a MyISAM table, or
 * one outside the branch.  If there may be one, make the outcome unknown.  This uses the session's
 * error as scratch space.
 */
static void
check_undone(LlrSession *session)
{
	LlrTransaction *transaction = &session->transaction;

	if (llr_commit_outcome(&transaction->commit) != LLR_DECISION_ROLLBACK)
		return;
	for (LlrParticipant *each = transaction->commit.participants; each != NULL; each = each->next)
	{
		const LlrOther *other = llr_as_other(llr_node_of(each));

		if (other == NULL || !(other->branch.irrevocable || other->branch.escaped))
			continue;

		/* "Rolled back" would invite a retry of something that has partly happened. */
		llr_error_set(&session->error, LLR_STATE_WRONG_STATE,
					  other->branch.irrevocable
						  ? "it was rolled back, except for a write to a table on node \"%s\" that "
							"cannot roll back"
						  : "it was rolled back, but the handle of node \"%s\" was used outside it",
					  other->node.name);
		note_escape(session);
		return;
	}
}

/* Set the error for an unknown outcome, and make sure that llr_gid() has something to return. */
static void
explain_unknown(LlrSession *session)
{
	LlrTransaction *transaction = &session->transaction;
	const LlrParticipant *decider = transaction->commit.decider;

	/*
	 * After an escape, a lookup of the real gid would give an answer that is true of only a part of
	 * the work.  Give out an id that names no transaction instead.
	 */
	if (transaction->commit.escaped || transaction->gid[0] == '\0')
		llr_direct_id_format(&(LlrDirectId){0}, transaction->gid);
	if (!llr_id_can_be_looked_up(transaction->gid))
	{
		llr_error_set(&session->error, LLR_STATE_OUTCOME_UNKNOWN,
					  "the outcome of the transaction is unknown");
		llr_error_cause(&session->error, &transaction->error);
		llr_error_hint(&session->error,
					   "Do not retry it blindly.  No node can be asked, so look at the data.");
		return;
	}
	llr_error_set(&session->error, LLR_STATE_OUTCOME_UNKNOWN,
				  "the outcome of transaction %s is unknown", transaction->gid);
	llr_error_cause(&session->error, &transaction->error);
	if (decider != NULL)
		llr_error_detail(&session->error, "On asking again: %s.",
						 llr_error_summary(&((const LlrNode *) decider)->error));
	llr_error_hint(&session->error, "Do not retry it blindly.  Ask later, with \"llr outcome %s\".",
				   transaction->gid);
}

/*
 * Where the application may have changed a setting for the session, read the new values so that
 * they outlast the connection, or restore the old ones after a rollback.  See
 * postgres/pg_settings.c.
 *
 * The node must be idle for that.  So this waits for phase two even with "wait = decision", but
 * only on those nodes.
 */
static void
keep_settings(LlrSession *session, bool committed)
{
	for (LlrParticipant *each = session->transaction.commit.participants; each != NULL;
		 each = each->next)
	{
		LlrPgNode *pg = llr_as_pg(llr_node_of(each));

		if (pg == NULL || !pg->branch.sets_session)
			continue;
		llr_session_settle(session, &pg->node);
		llr_pg_end_settings(pg, committed);
		llr_session_settle(session, &pg->node);
	}
}

/*
 * Once the protocol is done, set the session's error to match the outcome, release the nodes, and
 * make the session idle.  After a commit, the error is set only if a node has not finished.
 */
static LlrOutcome
end_transaction(LlrSession *session)
{
	LlrTransaction *transaction = &session->transaction;
	LlrOutcome outcome = LLR_UNKNOWN;

	assert(transaction->commit.phase == LLR_PHASE_DONE);
	check_undone(session);
	switch (llr_commit_outcome(&transaction->commit))
	{
		case LLR_DECISION_COMMIT:
			llr_error_copy(&session->error, &transaction->unfinished);
			outcome = LLR_COMMITTED;
			break;
		case LLR_DECISION_ROLLBACK:
			llr_error_copy(&session->error, &transaction->error);
			PQclear(llr_session_ask_if_victim(session));
			outcome = LLR_ROLLED_BACK;
			break;
		case LLR_DECISION_UNKNOWN:
			explain_unknown(session);
			break;
	}
	keep_settings(session, outcome != LLR_ROLLED_BACK);
	for (LlrParticipant *each = transaction->commit.participants; each != NULL; each = each->next)
	{
		if (llr_node_is_pg(llr_node_of(each)))
			llr_pg_leave((LlrPgNode *) each);
		else
			llr_other_leave((LlrOther *) each);
	}
	llr_session_drop_savepoints(session, 0);
	llr_session_set_state(session, LLR_SESSION_IDLE);

	/* A cancel request that came too late for this transaction must not stop the next call. */
	atomic_store(&session->cancel_requested, false);
	return outcome;
}

/*
 * Run the protocol up to the vote, and hold it there.  "last_resource" is the node that is to stay
 * open, or NULL to let the protocol choose.  Repeating the call is harmless, unless it names
 * another node.  After false, the caller must doom the transaction.
 */
static bool
prepare(LlrSession *session, LlrPgNode *last_resource)
{
	LlrTransaction *transaction = &session->transaction;
	LlrCommit *commit = &transaction->commit;

	if (!llr_session_is_sound(session))
		return false;
	if (commit->phase == LLR_PHASE_HELD)
	{
		if (last_resource == NULL || commit->decider == &last_resource->node.part)
			return true;
		llr_error_set(&session->error, LLR_STATE_WRONG_STATE,
					  "the transaction is already prepared, with \"%s\" as its last resource",
					  llr_node_of(commit->decider)->name);
		return false;
	}
	if (commit->pinned != NULL && last_resource != NULL &&
		commit->pinned != &last_resource->node.part)
	{
		llr_error_set(&session->error, LLR_STATE_WRONG_STATE,
					  "the transaction has \"%s\" as its last resource already",
					  llr_node_of(commit->pinned)->name);
		llr_error_detail(&session->error, "It was chosen when a node of another kind joined.");
		return false;
	}
	if (last_resource != NULL)
		llr_commit_pin_decider(commit, &last_resource->node.part);
	llr_session_join_last_resources(session);
	llr_commit_start(commit, true);
	llr_transaction_drive(transaction);
	session->savepoints_before_prepare = session->savepoint_count;
	if (commit->phase == LLR_PHASE_HELD)
		return true;

	/* The protocol has rolled back.  If a deadlock was the cause, llr_commit() must say so too. */
	llr_error_copy(&session->error, &transaction->error);
	PQclear(llr_session_ask_if_victim(session));
	llr_error_copy(&transaction->error, &session->error);
	raise_guards(session);
	return false;
}

bool
llr_prepare(LlrSession *session)
{
	return llr_session_enter_transaction(session) &&
		   (prepare(session, NULL) || llr_session_doom(session));
}

bool
llr_prepare_except(LlrSession *session, const char *last_resource)
{
	LlrPgNode *pg;

	if (!llr_session_enter_transaction(session))
		return false;
	pg = llr_session_find_pg(session, last_resource);
	if (pg != NULL && pg->node.part.rank == LLR_NO_RANK)
		llr_error_set(&session->error, LLR_STATE_BAD_ARGUMENT,
					  "node \"%s\" is not listed under last_resource", pg->node.name);
	else if (pg != NULL && prepare(session, pg))
		return true;
	return llr_session_doom(session);
}

/* A transaction that has failed is rolled back, and the application hears the original failure. */
LlrOutcome
llr_commit(LlrSession *session)
{
	LlrCommit *commit;
	int open = 0;

	if (!llr_session_enter_transaction(session))
		return LLR_UNKNOWN;
	commit = &session->transaction.commit;
	if (!llr_session_is_sound(session) || find_late_escape(session) != NULL)
	{
		abandon(session);
		return end_transaction(session);
	}

	/*
	 * Only a transaction with several open branches can need a last resource.  With one, let go of
	 * a last resource that was pinned for nothing.  With several and no pin, offer all the possible
	 * last resources to the protocol.  After an early prepare, the choice has been made.
	 */
	for (const LlrParticipant *each = commit->participants; each != NULL; each = each->next)
		open += each != commit->pinned && each->state == LLR_BRANCH_OPEN;
	if (commit->phase == LLR_PHASE_ACTIVE && commit->pinned != NULL && open <= 1)
		llr_session_drop_idle_pin(session);
	else if (commit->phase == LLR_PHASE_ACTIVE && commit->pinned == NULL && open > 1)
		llr_session_join_last_resources(session);
	llr_commit_start(commit, false);
	llr_transaction_drive(&session->transaction);
	return end_transaction(session);
}

/* The error stays set if the outcome is unknown, since nothing else tells the application so. */
void
llr_rollback(LlrSession *session)
{
	if (!llr_session_enter(session) || !llr_session_in_transaction(session))
		return;
	abandon(session);
	if (end_transaction(session) == LLR_ROLLED_BACK)
		llr_error_clear(&session->error);
}

int
llr_unfinished(LlrSession *session)
{
	return session != NULL ? session->transaction.unfinished_count : 0;
}

const char *
llr_gid(LlrSession *session)
{
	return session != NULL ? session->transaction.gid : "";
}
