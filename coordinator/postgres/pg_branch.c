/*
 * pg_branch.c
 *	  Tracks the transaction on a PostgreSQL node, and tells whether it can go on.
 *
 * A branch is "sound" if it can still commit: its connection is there and has no results pending,
 * no statement has failed, and the application has not ended the transaction by itself.  Work and
 * the actions up to the decision check that before they send anything.  No check takes a round
 * trip.
 */
#include "postgres/pg_exchange.h"

/*
 * STARTING is entered only from NONE, and left only for OPEN.  If the batch that has the BEGIN is
 * lost instead, llr_pg_disconnect() zeroes the whole branch.
 */
void
llr_pg_set_xact(LlrPgNode *pg, LlrRemoteXact xact)
{
	assert(xact != LLR_REMOTE_XACT_STARTING || pg->branch.xact == LLR_REMOTE_XACT_NONE);
	assert(xact == LLR_REMOTE_XACT_OPEN || pg->branch.xact != LLR_REMOTE_XACT_STARTING);
	pg->branch.xact = xact;
}

/*
 * A suspicion can be cleared, but a certain escape stands until the branch is forgotten.  Otherwise
 * a later ROLLBACK could hide a COMMIT, and the application would be told that nothing committed.
 */
void
llr_pg_set_escape(LlrPgNode *pg, LlrEscape escape)
{
	assert(pg->branch.escape != LLR_ESCAPE_CERTAIN || escape == LLR_ESCAPE_CERTAIN);
	pg->branch.escape = escape;
}

/*
 * Whether the application has ended our transaction, as pg_loan.c has seen or as libpq's
 * transaction status shows.  If so, this sets the node's error.
 */
bool
llr_pg_has_escaped(LlrPgNode *pg)
{
	if (llr_pg_has_begun(pg) && PQtransactionStatus(pg->link.connection) == PQTRANS_IDLE)
		llr_pg_set_escape(pg, LLR_ESCAPE_CERTAIN);
	if (pg->branch.escape != LLR_ESCAPE_CERTAIN)
		return false;
	llr_error_set(&pg->node.error, LLR_STATE_BAD_TERMINATION,
				  "the application ended the transaction on node \"%s\" by itself", pg->node.name);
	llr_error_detail(&pg->node.error, "What it did there may have been committed alone.");
	llr_error_hint(&pg->node.error, "Never send transaction control on a node's connection.");
	return true;
}

/*
 * Whether the branch can still commit; if not, the node's error says why.  A node with no
 * transaction open is sound, unless the application has escaped from one.
 */
bool
llr_pg_is_sound(LlrPgNode *pg)
{
	PGTransactionStatusType status = PQtransactionStatus(pg->link.connection);
	LlrError *error = &pg->node.error;

	if (!llr_pg_has_begun(pg) && pg->branch.escape != LLR_ESCAPE_CERTAIN)
		return true;
	if (llr_pg_has_escaped(pg))
		return false;
	if (status == PQTRANS_INTRANS && pg->link.state == LLR_LINK_IDLE)
		return true;
	if (status == PQTRANS_ACTIVE)
		llr_error_set(error, LLR_STATE_WRONG_STATE,
					  "the connection to node \"%s\" has results that were not read",
					  pg->node.name);
	else if (llr_error_is_set(&pg->failure))
		llr_error_copy(error, &pg->failure);
	else if (status == PQTRANS_INERROR)
		llr_error_set(error, LLR_STATE_FAILED_TRANSACTION,
					  "the transaction has failed on node \"%s\"", pg->node.name);
	else
		llr_pg_explain_break(pg);
	return false;
}

/* As llr_pg_is_sound(), but if it returns false, it has also ended the action with a reply. */
bool
llr_pg_check_sound(LlrPgNode *pg)
{
	if (llr_pg_is_sound(pg))
		return true;
	llr_node_reply(&pg->node,
				   pg->branch.escape == LLR_ESCAPE_CERTAIN ? LLR_REPLY_ESCAPED : LLR_REPLY_NO);
	return false;
}

/*
 * As llr_pg_check_sound(), for work.  A branch in which a statement has failed passes, because it
 * can still roll back to a savepoint.
 */
bool
llr_pg_check_usable(LlrPgNode *pg)
{
	if (llr_pg_is_sound(pg) || (PQtransactionStatus(pg->link.connection) == PQTRANS_INERROR &&
								pg->branch.escape != LLR_ESCAPE_CERTAIN))
		return true;
	llr_node_reply(&pg->node, LLR_REPLY_NO);
	return false;
}
