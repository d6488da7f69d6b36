/*
 * work.c
 *	  Beginning a transaction, and the application's work in it.
 */
#include "library/session.h"

#include "library/other_nodes.h"

/* ---- Statements ---- */

/* The node, if the application may use it now. */
static LlrPgNode *
use_node(LlrSession *session, const char *name)
{
	LlrPgNode *pg = llr_session_find_pg(session, name);

	if (pg == NULL || !llr_session_may_use(session, &pg->node))
	{
		llr_session_fail(session);
		return NULL;
	}

	/* Joining may wait for the last transaction's phase two. */
	llr_session_join(session, pg);
	return llr_session_check_for_stop(session) ? pg : NULL;
}

static bool
run(LlrSession *session, LlrPgNode *pg, LlrPgWork work)
{
	PGresult *deadlock;

	work.savepoints = session->savepoint_count;
	work.own_savepoints = true;
	work.may_lend = true;
	llr_pg_start_work(pg, &work);
	if (llr_session_await_node(session, &pg->node, session->transaction.deadline_ms))
		return true;
	deadlock = llr_session_ask_if_victim(session);
	if (deadlock != NULL)
	{
		PQclear(pg->result);
		pg->result = deadlock;
		llr_error_copy(&pg->failure, &session->error);
	}

	/*
	 * A failure that has spoilt the branch is the node's to remember, since the node's own
	 * savepoint may undo it.  Any other would be forgotten, and the rest committed without it.
	 */
	if (pg->node.interrupted || PQtransactionStatus(pg->link.connection) != PQTRANS_INERROR ||
		llr_error_is(&session->error, LLR_STATE_BAD_TERMINATION))
		llr_session_fail(session);
	return false;
}

/*
 * A last resource may yield only if no other node had work after its first write.  The index is of
 * the node that has work now, or -1 if we cannot tell.
 */
static void
note_turn(LlrSession *session, int index)
{
	for (int rank = 0; rank < session->config.last_resource_count; rank++)
	{
		LlrPgNode *pg = llr_session_log(session, rank);

		if (session->config.last_resources[rank] != index)
			pg->branch.may_yield = false;
		else if (!pg->node.part.wrote)
			pg->branch.may_yield = session->config.wait_until_visible;
	}
}

static PGresult *
execute(LlrSession *session, const char *node, LlrPgWork work)
{
	int index = llr_node_index(session, node);
	LlrPgNode *pg;
	PGresult *result;

	if (!llr_session_enter_transaction(session))
		return NULL;
	if (index >= 0 && !llr_node_is_pg(session->nodes[index]))
	{
		note_turn(session, index);
		return llr_session_exec_other(session, llr_as_other(session->nodes[index]), &work);
	}
	pg = use_node(session, node);
	if (pg == NULL)
		return NULL;
	if (work.sql == NULL)
	{
		llr_error_set(&session->error, LLR_STATE_BAD_ARGUMENT, "the SQL is a null pointer");
		llr_session_fail(session);
		return NULL;
	}
	note_turn(session, index);
	if (run(session, pg, work))
		return llr_link_take(&pg->result);

	/* A statement can finish just as it is cancelled.  The call has failed all the same. */
	result = llr_link_take(&pg->result);
	if (PQresultStatus(result) == PGRES_FATAL_ERROR)
		return result;
	PQclear(result);
	return NULL;
}

PGresult *
llr_exec(LlrSession *session, const char *node, const char *sql)
{
	return execute(session, node, (LlrPgWork){.sql = sql});
}

PGresult *
llr_exec_params(LlrSession *session, const char *node, const char *sql, int count, const Oid *types,
				const char *const *values, const int *lengths, const int *formats,
				int result_format)
{
	LlrPgParams params = {count, types, values, lengths, formats, result_format};

	return execute(session, node, (LlrPgWork){.sql = sql, .params = &params});
}

PGresult *
llr_exec_rows(LlrSession *session, const char *node, const char *sql, LlrRowReceiver receiver,
			  void *argument)
{
	return execute(session, node,
				   (LlrPgWork){.sql = sql, .receive_row = receiver, .row_argument = argument});
}

/* ---- Connections that the application holds ---- */

static PGconn *
lend(LlrSession *session, LlrPgNode *pg)
{
	PGconn *connection;
	bool up_to_date = pg->branch.marked && pg->branch.release_from == 0 &&
					  pg->branch.savepoints == session->savepoint_count &&
					  pg->link.state == LLR_LINK_IDLE;

	if (!up_to_date && !run(session, pg, (LlrPgWork){0}))
		return NULL;
	connection = llr_pg_lend(pg);
	if (connection == NULL)
	{
		llr_error_copy(&session->error, &pg->node.error);
		llr_session_fail(session);
	}
	return connection;
}

PGconn *
llr_connection(LlrSession *session, const char *node)
{
	LlrPgNode *pg;

	if (!llr_session_enter_transaction(session))
		return NULL;
	pg = use_node(session, node);
	note_turn(session, -1);
	return pg != NULL ? lend(session, pg) : NULL;
}

bool
llr_session_update_loans(LlrSession *session)
{
	for (LlrParticipant *each = session->transaction.commit.participants; each != NULL;
		 each = each->next)
	{
		LlrPgNode *pg = llr_as_pg(llr_node_of(each));

		if (pg == NULL && !llr_session_update_other(session, llr_as_other(llr_node_of(each))))
			return false;
		if (pg != NULL && pg->branch.lent && llr_pg_has_begun(pg) && lend(session, pg) == NULL)
			return false;
	}
	return true;
}

bool
llr_wait(LlrSession *session, const char *node, bool for_input)
{
	LlrPgNode *pg;
	PGconn *connection;

	if (!llr_session_enter_transaction(session))
		return false;
	pg = llr_session_find_pg(session, node);
	if (pg == NULL)
		return llr_session_fail(session);
	if (!pg->branch.lent)
	{
		llr_error_set(&session->error, LLR_STATE_WRONG_STATE,
					  "llr_connection() has not been called for node \"%s\"", pg->node.name);
		return llr_session_fail(session);
	}
	connection = pg->link.connection;
	while (llr_session_check_for_stop(session))
	{
		int flushing = PQflush(connection);
		struct pollfd sockets[2] = {
			{.fd = PQsocket(connection), .events = flushing ? POLLIN | POLLOUT : POLLIN}};

		if (flushing == 0 && !for_input)
			return true;
		if (flushing >= 0 && sockets[0].fd >= 0)
		{
			session->waiter.sleep(&session->waiter, sockets, 1, llr_time_left_ms(session));
			if ((sockets[0].revents & ~POLLOUT) == 0)
				continue;
		}
		if (flushing < 0 || PQconsumeInput(connection) == 0)
		{
			llr_error_set(&session->error, LLR_STATE_CONNECTION_LOST,
						  "lost the connection to node \"%s\"", pg->node.name);
			break;
		}
		for_input = false;
	}
	return llr_session_doom(session);
}
