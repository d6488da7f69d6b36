/*
 * work.c
 *	  Runs statements on one node, and waits for them.
 *
 * The statements that llr sends in a branch before the vote come through here: the application's
 * SQL, by way of fdw/forward.c, and our own.  The connection must have joined the transaction
 * (coordinator.c).  If it is shared with postgres_fdw, it is borrowed for the one call
 * (connection/share.c).
 *
 * An error or an interrupt can jump out of the wait.  However a call ends, the node is idle or
 * disconnected afterwards, so that the abort can send its rollback.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/proc.h"

#include "connection/share.h"
#include "support/report.h"
#include "support/settings.h"
#include "xact/gate.h"
#include "xact/work.h"

/*
 * What this backend waits for its branches with.  Each use chooses the nodes anew.  Joining a
 * transaction makes room for the node, so waiting for a participant cannot run out of memory.
 */
LlrWaiter llr_node_waiter;

static int64 work_deadline_ms; /* of the statement that is running */
static bool working;           /* a statement is running on a node now */

/* Whether we have been called from inside a wait for a node, by code that converts its rows. */
bool
llr_work_is_running(void)
{
	return working;
}

/* end_work() can be skipped: PG_END_ENSURE_ERROR_CLEANUP itself may raise an error. */
void
llr_work_end_transaction(void)
{
	working = false;
}

/* The lock_timeout to give a branch: this session's own, or else llr.lock_timeout. */
int
llr_remote_lock_timeout_ms(void)
{
	return LockTimeout > 0 ? LockTimeout : llr_lock_timeout_ms;
}

/* Wait until a participant is idle.  At the deadline, its connection is given up. */
void
llr_work_await(LlrNode *node, int64 deadline_ms)
{
	llr_waiter_reset(&llr_node_waiter);
	llr_waiter_add(&llr_node_waiter, node);
	llr_waiter_settle(&llr_node_waiter, deadline_ms);
}

/*
 * Cancel the statement if it is still running, and return a borrowed connection.  Interrupts are
 * held, because a second one must not leave postgres_fdw with a connection that is still busy.
 */
static void
end_work(LlrConnection *connection)
{
	HOLD_INTERRUPTS();
	llr_waiter_reset(&llr_node_waiter);
	llr_waiter_add(&llr_node_waiter, &connection->pg.node);
	llr_waiter_stop(&llr_node_waiter,
					llr_earlier(work_deadline_ms, llr_deadline(llr_finish_timeout_ms)));
	if (connection->share != NULL)
		llr_share_return(connection);
	working = false;
	RESUME_INTERRUPTS();
}

/*
 * Clean up after an error, or at exit.  Stopping the statement can take long, so first open the
 * gate if this session has closed it: the commits of others are waiting there.
 */
static void
abort_work(int code, Datum connection)
{
	llr_gate_release();
	end_work((LlrConnection *) DatumGetPointer(connection));
}

/*
 * Run the work or, with NULL, ask whether the branch has written.  Returns whether that succeeded;
 * if not, the node's error says why.
 *
 * PG_FINALLY would not do for the cleanup.  It does not run when the backend is terminated, and the
 * statement would be left running on the node.
 */
static bool
use_node(LlrConnection *connection, LlrPgWork *work, int64 deadline_ms)
{
	work_deadline_ms = deadline_ms;
	if (connection->share != NULL)
		llr_share_borrow(connection);
	working = true;
	PG_ENSURE_ERROR_CLEANUP(abort_work, PointerGetDatum(connection));
	{
		if (work != NULL)
			llr_pg_start_work(&connection->pg, work);
		else
			llr_node_start(&connection->pg.node, LLR_ACTION_PROBE);
		llr_work_await(&connection->pg.node, deadline_ms);
		llr_notices_deliver();
	}
	PG_END_ENSURE_ERROR_CLEANUP(abort_work, PointerGetDatum(connection));
	end_work(connection);
	return connection->pg.node.reply == LLR_REPLY_YES;
}

/*
 * Run some work in the connection's branch, and raise the node's error if it fails.  The result is
 * left in connection->pg.result.
 *
 * On a connection of our own, the first work begins the branch, at the local isolation level, and
 * any work first sets the savepoints that the branch lacks.  postgres_fdw does both for a shared
 * one.
 */
void
llr_work_run(LlrConnection *connection, LlrPgWork *work, int64 deadline_ms)
{
	LlrError *error = &connection->pg.node.error;
	const char *position;

	if (connection->share == NULL)
		work->savepoints = GetCurrentTransactionNestLevel() - 1;
	if (connection->share == NULL && !llr_pg_has_begun(&connection->pg))
	{
		const char *isolation = IsolationIsSerializable()     ? "SERIALIZABLE"
								: IsolationUsesXactSnapshot() ? "REPEATABLE READ"
															  : "READ COMMITTED";

		/* READ ONLY that is set in a subtransaction ends with it, so BEGIN must not say so. */
		bool read_only = XactReadOnly && !IsSubTransaction();

		snprintf(connection->begin_sql, sizeof(connection->begin_sql),
				 "BEGIN ISOLATION LEVEL %s%s%s", isolation, read_only ? " READ ONLY" : "",
				 read_only && XactDeferrable ? " DEFERRABLE" : "");
		connection->pg.timeout_ms[LLR_PG_LOCK_TIMEOUT] = llr_remote_lock_timeout_ms();
		connection->read_only = read_only;
	}
	if (use_node(connection, work, deadline_ms))
		return;

	/*
	 * The error's position is in the SQL that the node ran, which is not the statement that our
	 * client sent.  Report it as that of an internal query.
	 */
	position = llr_error_get_field(error, PG_DIAG_STATEMENT_POSITION);
	if (position != NULL && llr_error_get_field(error, PG_DIAG_INTERNAL_QUERY) == NULL)
	{
		llr_error_add_field(error, PG_DIAG_INTERNAL_POSITION, pstrdup(position));
		llr_error_add_field(error, PG_DIAG_INTERNAL_QUERY, work->sql);
	}
	llr_raise(error);
}

/*
 * Ask an open branch whether it has written, and leave the answer in its participant's "wrote".
 * Returns false if the node fails to answer.  An interrupt raises an error, and so does a shared
 * connection that is lost already.
 */
bool
llr_work_probe(LlrConnection *connection)
{
	return use_node(connection, NULL, LLR_NEVER);
}
