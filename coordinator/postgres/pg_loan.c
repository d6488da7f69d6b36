/*
 * pg_loan.c
 *	  Lends the connection to the application, and watches what is done with it.
 *
 * The library's llr_connection() gives an application the PGconn itself, on which it could end our
 * transaction.  We call that an escape, and must not report "committed" or "rolled back" after one.
 *
 * We do not see what the application sends, but a libpq event procedure shows us every result.  The
 * command tags COMMIT, PREPARE TRANSACTION and BEGIN are taken as proof of an escape.  ROLLBACK is
 * only a suspicion, since ROLLBACK TO SAVEPOINT has the same tag.  PROBE settles it by reading
 * LLR_MARKER, which was SET LOCAL before any savepoint and so lasts just as long as the
 * transaction.
 */
#include "postgres/pg_exchange.h"

#include <string.h>

#include <libpq-events.h>

/* Learn what we can from the result of a statement that the application has sent by itself. */
static void
note_result(LlrPgNode *pg, PGresult *result)
{
	const char *tag = PQcmdStatus(result);
	bool rolled_back = strcmp(tag, "ROLLBACK") == 0;

	if (PQresultStatus(result) == PGRES_FATAL_ERROR && !llr_error_is_set(&pg->failure))
		llr_pg_explain(pg, NULL, result, &pg->failure);
	else if (rolled_back)
		llr_error_clear(&pg->failure);
	pg->branch.sets_session |= strcmp(tag, "SET") == 0 || strcmp(tag, "RESET") == 0;
	pg->settings.ever_set |= pg->branch.sets_session;
	pg->settings.names_role |= pg->branch.sets_session;

	/* Once the branch is prepared, whatever is sent runs outside it. */
	if (pg->node.part.state == LLR_BRANCH_PREPARED || strcmp(tag, "COMMIT") == 0 ||
		strcmp(tag, "PREPARE TRANSACTION") == 0 || strcmp(tag, "BEGIN") == 0 ||
		strcmp(tag, "START TRANSACTION") == 0)
		llr_pg_set_escape(pg, LLR_ESCAPE_CERTAIN);
	else if (rolled_back && pg->branch.escape == LLR_ESCAPE_NONE)
		llr_pg_set_escape(pg, LLR_ESCAPE_SUSPECTED);
}

/*
 * A PGresult can outlive the node and still fire events, so only its creation may touch the
 * argument.  While the node is busy, the results are those of our own statements.
 */
static int
on_event(PGEventId event, void *information, void *argument)
{
	if (event == PGEVT_RESULTCREATE)
	{
		const PGEventResultCreate *created = information;
		LlrPgNode *pg = argument;

		if (pg->branch.lent && !llr_node_is_busy(&pg->node) && created->conn != pg->closed_loan)
			note_result(pg, created->result);
	}
	return true;
}

/*
 * Return the connection, in blocking mode, for the application to use until the transaction ends.
 * Work must have brought the marker and the savepoints up to date first; work with no SQL does.
 * Returns NULL, with the node's error set, if out of memory.
 */
PGconn *
llr_pg_lend(LlrPgNode *pg)
{
	PGconn *connection = pg->link.connection;

	if (!pg->has_event_proc)
		pg->has_event_proc = PQregisterEventProc(connection, on_event, "llr", pg) != 0;
	if (!pg->has_event_proc || PQsetnonblocking(connection, false) != 0)
	{
		llr_error_out_of_memory(&pg->node.error);
		return NULL;
	}

	/* From here on, we must assume that the application runs anything at all. */
	pg->branch.lent = true;
	pg->branch.may_have_run_utility = true;
	pg->server.is_private = false;
	pg->node.part.unsure = true;
	return connection;
}

static void
send_reclaim(LlrPgNode *pg)
{
	llr_link_skip_results(&pg->link);
	llr_link_cancel(&pg->link);
	llr_link_step(&pg->link);
}

static void
reclaim_done(LlrPgNode *pg)
{
	if (pg->link.last != NULL)
		note_result(pg, pg->link.last);
	if (llr_pg_failed(pg))
		llr_error_copy(&pg->failure, &pg->node.error);
	llr_node_reply(&pg->node, LLR_REPLY_YES);
}

/*
 * Take a lent connection back before the transaction ends: start an action that cancels whatever
 * the application has left running, and reads its results.  A connection that was left in pipeline
 * mode is closed instead.
 */
void
llr_pg_start_reclaim(LlrPgNode *pg)
{
	static const LlrPgExchange exchange = {NULL, false, send_reclaim, reclaim_done};

	llr_node_claim(&pg->node, LLR_ACTION_WORK);
	if (PQpipelineStatus(pg->link.connection) != PQ_PIPELINE_OFF)
		llr_pg_disconnect(pg);
	if (PQtransactionStatus(pg->link.connection) == PQTRANS_ACTIVE)
		llr_pg_exchange(pg, &exchange);
	else
		llr_node_reply(&pg->node, LLR_REPLY_YES);
}
