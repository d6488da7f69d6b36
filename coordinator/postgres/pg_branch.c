/*
 * pg_branch.c
 *	  Whether the transaction on a PostgreSQL node can go on.
 */
#include "postgres/pg_exchange.h"

void
llr_pg_set_xact(LlrPgNode *pg, LlrRemoteXact xact)
{
	assert(xact != LLR_REMOTE_XACT_STARTING || pg->branch.xact == LLR_REMOTE_XACT_NONE);
	assert(xact == LLR_REMOTE_XACT_OPEN || pg->branch.xact != LLR_REMOTE_XACT_STARTING);
	pg->branch.xact = xact;
}

void
llr_pg_set_escape(LlrPgNode *pg, LlrEscape escape)
{
	assert(pg->branch.escape != LLR_ESCAPE_CERTAIN || escape == LLR_ESCAPE_CERTAIN);
	pg->branch.escape = escape;
}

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

bool
llr_pg_check_sound(LlrPgNode *pg)
{
	if (llr_pg_is_sound(pg))
		return true;
	llr_node_reply(&pg->node,
				   pg->branch.escape == LLR_ESCAPE_CERTAIN ? LLR_REPLY_ESCAPED : LLR_REPLY_NO);
	return false;
}

bool
llr_pg_check_usable(LlrPgNode *pg)
{
	if (llr_pg_is_sound(pg) || (PQtransactionStatus(pg->link.connection) == PQTRANS_INERROR &&
								pg->branch.escape != LLR_ESCAPE_CERTAIN))
		return true;
	llr_node_reply(&pg->node, LLR_REPLY_NO);
	return false;
}
