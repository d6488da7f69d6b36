/*
 * work.c
 *	  The application's work in a transaction: statements that we send, and connections that we
 *	  lend.
 *
 * llr_exec() and its variants come here for every node, and go on to other_nodes.c if it is not
 * PostgreSQL.  The postgres/ layer builds what is sent, including BEGIN and any savepoints that the
 * node still lacks.  This file checks that the node may be used, waits for it, and sees that a
 * failure is remembered, as transaction.c explains.
 */
#include "library/session.h"

#include "base/clock.h"
#include "library/other_nodes.h"

/* ---- Statements ---- */

/*
 * Find a PostgreSQL node, check that the application may use it, and join it.  Otherwise fail the
 * transaction, and return NULL.
 */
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

/*
 * Run work on a node that has joined, and wait for it.  The result, which may be the server's
 * error, is left in pg->result.  Work with no SQL only begins the branch and brings its savepoints
 * up to date.
 */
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

	/* The victim of a deadlock must hear so in the result and at the commit too. */
	deadlock = llr_session_ask_if_victim(session);
	if (deadlock != NULL)
	{
		PQclear(pg->result);
		pg->result = deadlock;
		llr_error_copy(&pg->failure, &session->error);
	}

	/*
	 * An error that has aborted the branch is left for the node to remember, so that a ROLLBACK TO
	 * in the application's own SQL can undo it.  The session must remember any other, or the rest
	 * would commit without this statement.  It also remembers our own cancel or timeout, and an
	 * attempt to end the transaction, which no such ROLLBACK TO may undo.
	 */
	if (pg->node.interrupted || PQtransactionStatus(pg->link.connection) != PQTRANS_INERROR ||
		llr_error_is(&session->error, LLR_STATE_BAD_TERMINATION))
		llr_session_fail(session);
	return false;
}

/*
 * Note that the node at "index" is about to get work. -1 stands for a lent connection, whose use we
 * cannot follow.
 *
 * To yield is to pause between the decision and phase two, so that a transaction which waits for
 * our rows can vote first (see src/xact/yield.c).  A last resource may do so only if no other node
 * had work after its own first write, and only with "wait = visible".
 */
static void
update_may_yield(LlrSession *session, int index)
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

/* What llr_exec() and its variants share.  Any failure keeps the transaction from committing. */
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
		update_may_yield(session, index);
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
	update_may_yield(session, index);
	if (run(session, pg, work))
		return llr_link_take(&pg->result);

	/*
	 * A statement can succeed just as it is canceled.  The call has failed all the same, so return
	 * no result unless it is an error.
	 */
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

/*
 * Hand the node's connection to the application.  Whatever it sends there must run inside the
 * branch and after the latest savepoint, so first send anything that the node still lacks.  That
 * includes the marker by which postgres/pg_loan.c can tell later whether the application ended the
 * transaction.
 */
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
	update_may_yield(session, -1);
	return pg != NULL ? lend(session, pg) : NULL;
}

/*
 * Send a new or released savepoint at once to the nodes whose connections or handles the
 * application holds.  Other nodes get it with their next statement, but on these we do not see the
 * next statement, and it would run on the wrong side of the savepoint.
 */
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

/*
 * If the wait is cut short, the connection is in the middle of something that only the application
 * knows of.  So that dooms the transaction, and the rollback takes the connection back.
 */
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
		LlrSilence *silence = &pg->link.silence;
		int flushing = PQflush(connection);

		/* The second entry is for the waiter's own use. */
		struct pollfd sockets[2] = {
			{.fd = PQsocket(connection), .events = flushing ? POLLIN | POLLOUT : POLLIN}};

		if (flushing == 0 && !for_input)
			return true;
		if (flushing >= 0 && sockets[0].fd >= 0)
		{
			int64_t wake_ms =
				llr_earlier(session->transaction.deadline_ms, llr_silence_due_ms(silence));

			session->waiter.sleep(&session->waiter, sockets, 1, llr_poll_timeout(wake_ms));
			if (llr_silence_check(silence, sockets[0].fd) && (sockets[0].revents & ~POLLOUT) == 0)
				continue;
		}
		if (flushing < 0 || silence->is_total || PQconsumeInput(connection) == 0)
		{
			llr_error_set(&session->error, LLR_STATE_CONNECTION_LOST,
						  "lost the connection to node \"%s\"", pg->node.name);
			llr_pg_explain_link(pg, &session->error);
			break;
		}
		for_input = false;
	}
	return llr_session_doom(session);
}
