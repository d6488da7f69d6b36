/*
 * transaction.c
 *	  Runs the commit protocol over real nodes, and explains how it ended.
 *
 * protocol/commit.c says what each round asks of each node.  This file starts those actions, waits
 * for them, and hands the replies back.  Its callers are library/commit.c, src/xact and the
 * simulator.
 *
 * It is also where a cancel request or the deadline takes effect.  Up to the decision, either
 * abandons the transaction: the nodes are told to stop, and their replies are still awaited,
 * because a PREPARE or the deciding COMMIT may have succeeded all the same.  After the decision the
 * outcome stands.  A cancel request then only shortens the wait, and what is unfinished is left to
 * recovery.
 */
#include "engine/transaction.h"

#include <assert.h>
#include <string.h>

#include "base/clock.h"

#define OWN_CANCEL "canceling transaction due to "

/* Begin anew, keeping what the caller has set. */
void
llr_transaction_reset(LlrTransaction *transaction)
{
	llr_commit_reset(&transaction->commit);
	transaction->gid[0] = '\0';
	transaction->in_round = false;
	transaction->unfinished_count = 0;
	llr_error_clear(&transaction->error);
	llr_error_clear(&transaction->unfinished);
}

void
llr_transaction_free(LlrTransaction *transaction)
{
	llr_error_free(&transaction->error);
	llr_error_free(&transaction->unfinished);
}

/* Fill in the error for a wait that was cut short.  The node may be NULL. */
void
llr_transaction_explain_wait(const LlrTransaction *transaction, LlrWaitResult result,
							 const LlrNode *node, LlrError *error)
{
	if (result == LLR_WAIT_CANCELLED)
		llr_error_set(error, LLR_STATE_CANCELED, OWN_CANCEL "user request");
	else
		llr_error_set(error, LLR_STATE_CANCELED, OWN_CANCEL "%s", transaction->timeout_name);
	if (node != NULL)
		llr_error_detail(error, "It was waiting for node \"%s\".", node->name);
}

/* Whether the error is one that llr_transaction_explain_wait() made, and not a node's. */
bool
llr_is_own_cancel(const LlrError *error)
{
	return strncmp(llr_error_summary(error), OWN_CANCEL, strlen(OWN_CANCEL)) == 0;
}

/* Whether stopping now could still turn the transaction into a rollback. */
static bool
can_be_stopped(LlrPhase phase)
{
	return phase <= LLR_PHASE_DECIDE;
}

static void
cut_short(LlrTransaction *transaction, LlrWaitResult result, const LlrNode *node)
{
	if (!llr_error_is_set(&transaction->error))
		llr_transaction_explain_wait(transaction, result, node, &transaction->error);
	llr_commit_abandon(&transaction->commit);
}

/* Whether a cancel request or the deadline has come; DONE if neither. */
LlrWaitResult
llr_transaction_check(const LlrTransaction *transaction)
{
	if (transaction->waiter->cancelled(transaction->waiter))
		return LLR_WAIT_CANCELLED;
	return llr_now_ms() >= transaction->deadline_ms ? LLR_WAIT_TIMED_OUT : LLR_WAIT_DONE;
}

/*
 * The gid is the decider's.  During ENLIST the decider is only a candidate, and may have none yet.
 */
static void
note_gid(LlrTransaction *transaction)
{
	LlrCommit *commit = &transaction->commit;

	if (commit->decider != NULL && commit->phase != LLR_PHASE_ENLIST)
		memcpy(transaction->gid, llr_node_of(commit->decider)->gid, LLR_NAME_SIZE);
}

/*
 * Start the actions of the current phase.  Every reply is NO to begin with, which stays true of any
 * action that is never started because the transaction was abandoned first.
 */
static void
start_round(LlrTransaction *transaction)
{
	LlrCommit *commit = &transaction->commit;

	note_gid(transaction);
	for (LlrParticipant *each = commit->participants; each != NULL; each = each->next)
	{
		if (each->action != LLR_ACTION_NONE)
			llr_node_of(each)->reply = LLR_REPLY_NO;
	}
	transaction->in_round = true;
	if (can_be_stopped(commit->phase))
	{
		LlrWaitResult result =
			commit->abandoned ? LLR_WAIT_DONE : llr_transaction_check(transaction);

		if (result != LLR_WAIT_DONE)
			cut_short(transaction, result, NULL);
		if (commit->abandoned)
			return;
	}
	for (LlrParticipant *each = commit->participants; each != NULL; each = each->next)
	{
		LlrNode *node = llr_node_of(each);

		if (each->action == LLR_ACTION_PREPARE)
			llr_branch_name(transaction->gid, node->number, node->branch);
		if (each->action != LLR_ACTION_NONE)
			llr_node_start(node, each->action);
	}
}

/* Wait until every node of this round is idle, and so has a reply that can be believed. */
static void
await_round(LlrTransaction *transaction)
{
	LlrCommit *commit = &transaction->commit;
	LlrWaiter *waiter = transaction->waiter;

	llr_waiter_reset(waiter);
	for (LlrParticipant *each = commit->participants; each != NULL; each = each->next)
	{
		if (each->action != LLR_ACTION_NONE)
			llr_waiter_add(waiter, llr_node_of(each));
	}
	if (!can_be_stopped(commit->phase))
	{
		llr_waiter_settle(waiter, llr_deadline(transaction->finish_timeout_ms));
		return;
	}
	if (!commit->abandoned)
	{
		LlrWaitResult result = llr_waiter_await(waiter, transaction->deadline_ms);

		if (result == LLR_WAIT_DONE)
			return;
		cut_short(transaction, result, waiter->nodes[0]);
	}
	llr_waiter_stop(waiter, llr_deadline(transaction->finish_timeout_ms));
}

static void
explain_no_last_resource(LlrTransaction *transaction)
{
	LlrError *error = &transaction->error;
	const LlrNode *best = NULL;

	for (LlrParticipant *each = transaction->commit.participants; each != NULL; each = each->next)
	{
		if (each->declined && llr_error_is_set(&llr_node_of(each)->error) &&
			(best == NULL || each->rank < best->part.rank))
			best = llr_node_of(each);
	}
	llr_error_set(error, best != NULL ? best->error.sqlstate : LLR_STATE_WRONG_STATE,
				  "the transaction needs a last resource, and none is available");
	for (LlrParticipant *each = transaction->commit.participants; each != NULL; each = each->next)
	{
		if (each->declined)
			llr_error_cause(error, &llr_node_of(each)->error);
	}
	llr_error_hint(error, "A last resource must be running, and be set up with \"llr init\".");
}

/* Keep the first reason, before the rounds that tidy up overwrite the node's error. */
static void
explain_failure(LlrTransaction *transaction)
{
	LlrCommit *commit = &transaction->commit;
	const LlrNode *culprit;

	if (llr_error_is_set(&transaction->error))
		return;
	if (commit->no_last_resource)
		explain_no_last_resource(transaction);
	if (commit->culprit == NULL)
		return;
	culprit = llr_node_of(commit->culprit);
	if (llr_error_is_set(&culprit->error))
		llr_error_copy(&transaction->error, &culprit->error);
	else
		llr_error_set(&transaction->error, LLR_STATE_WRONG_STATE,
					  "node \"%s\" wrote after the transaction was prepared", culprit->name);
}

/* Count a node that was left to recovery.  The first one gives the warning its text. */
static void
note_unfinished(LlrTransaction *transaction, const LlrNode *node)
{
	LlrError *error = &transaction->unfinished;

	if (transaction->unfinished_count++ > 0)
		return;
	llr_error_set(error, LLR_STATE_WARNING,
				  "transaction %s%s%s, but node \"%s\" has not finished it", transaction->gid,
				  transaction->gid[0] != '\0' ? " " : "",
				  transaction->commit.decision == LLR_DECISION_COMMIT ? "committed" : "rolled back",
				  node->name);
	llr_error_cause(error, &node->error);
	if (node->branch[0] != '\0')
		llr_error_hint(error, "Recovery ends whatever is left prepared of branch %s.",
					   node->branch);
	else
		llr_error_detail(error, "It had not written, but a NOTIFY or an onward write may be lost.");
}

/* Hand the replies to the machine, which moves on to its next phase. */
static void
end_round(LlrTransaction *transaction)
{
	LlrCommit *commit = &transaction->commit;

	for (LlrParticipant *each = commit->participants; each != NULL; each = each->next)
	{
		const LlrNode *node = llr_node_of(each);

		/* A node is busy here only if the caller chose not to wait for its phase two. */
		if (each->action != LLR_ACTION_NONE)
			each->reply = llr_node_is_busy(node) ? LLR_REPLY_YES : node->reply;

		/* An escape makes the outcome unknown, so its error replaces any earlier one. */
		if (each->action != LLR_ACTION_NONE && each->reply == LLR_REPLY_ESCAPED && !commit->escaped)
			llr_error_copy(&transaction->error, &node->error);
	}
	transaction->in_round = false;
	llr_commit_advance(commit);
	explain_failure(transaction);
	note_gid(transaction);
	if (commit->phase != LLR_PHASE_DONE)
		return;
	for (LlrParticipant *each = commit->participants; each != NULL; each = each->next)
	{
		if (each->state == LLR_BRANCH_UNFINISHED)
			note_unfinished(transaction, llr_node_of(each));
	}
}

/*
 * Perform rounds until the machine rests.  If caller_decides, stop at DECIDE as well: the caller
 * commits, and goes on with llr_transaction_decided() or llr_transaction_abandon().
 *
 * In a backend the waiter's sleep can raise an error, in the middle of a round.  All state is in
 * the struct, so llr_transaction_abandon() can take that round up again.
 */
void
llr_transaction_drive(LlrTransaction *transaction)
{
	LlrCommit *commit = &transaction->commit;

	explain_failure(transaction);
	while (!llr_commit_is_resting(commit))
	{
		if (commit->phase == LLR_PHASE_DECIDE && transaction->caller_decides && !commit->abandoned)
			return;
		if (!transaction->in_round)
			start_round(transaction);
		if (commit->phase != LLR_PHASE_FINISH || transaction->wait_until_visible)
			await_round(transaction);
		end_round(transaction);
	}
}

/*
 * The caller has committed the decider.  Send phase two, for which llr_transaction_drive() waits.
 */
void
llr_transaction_decided(LlrTransaction *transaction)
{
	assert(transaction->caller_decides && transaction->commit.phase == LLR_PHASE_DECIDE);
	llr_node_of(transaction->commit.decider)->reply = LLR_REPLY_YES;
	end_round(transaction);
	if (!llr_commit_is_resting(&transaction->commit))
		start_round(transaction);
}

/* Roll back, from any point before the decision. */
void
llr_transaction_abandon(LlrTransaction *transaction)
{
	llr_commit_abandon(&transaction->commit);
	llr_transaction_drive(transaction);
}
