/*
 * pg_loan.c
 *	  Keeps watch on a connection that the application uses directly.
 *
 * We do not see what it sends, but libpq shows us every result.  The tags COMMIT, PREPARE
 * TRANSACTION and BEGIN mean that our transaction is over.  ROLLBACK may only be to a savepoint;
 * PROBE then looks for a marker that lasts as long as the transaction does.
 */
#include "postgres/pg_exchange.h"

#include <string.h>

#include <libpq-events.h>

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

/* A result can outlive the node, so no other event may touch the argument. */
static int
on_event(PGEventId event, void *information, void *argument)
{
	if (event == PGEVT_RESULTCREATE)
	{
		LlrPgNode *pg = argument;

		if (pg->branch.lent && !llr_node_is_busy(&pg->node))
			note_result(pg, ((PGEventResultCreate *) information)->result);
	}
	return true;
}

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
	pg->branch.lent = true;
	pg->branch.may_lock_catalogs = true;
	pg->server.is_private = false;
	pg->node.part.unsure = true;
	return connection;
}

static void
send_reclaim(LlrPgNode *pg)
{
	llr_link_drain(&pg->link);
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
