/*
 * work.c
 *	  Runs statements on one node.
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

LlrWaiter llr_node_waiter;

static int64 work_deadline_ms;
static bool working; /* a statement of the application is on a node now */

bool
llr_work_is_running(void)
{
	return working;
}

int
llr_remote_lock_timeout_ms(void)
{
	return LockTimeout > 0 ? LockTimeout : llr_lock_timeout_ms;
}

void
llr_work_await(LlrNode *node, int64 deadline_ms)
{
	llr_waiter_reset(&llr_node_waiter);
	llr_waiter_add(&llr_node_waiter, node);
	llr_waiter_settle(&llr_node_waiter, deadline_ms);
}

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
 * After an error or at exit, the statement may still be running, and must be stopped first.  That
 * can take long, and the commits of others must not wait for it at a gate that we have closed.
 */
static void
abort_work(int code, Datum connection)
{
	llr_gate_release();
	end_work((LlrConnection *) DatumGetPointer(connection));
}

/* Returns whether it went well.  If not, the node's error says why. */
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
		bool read_only = XactReadOnly && !IsSubTransaction();

		snprintf(connection->begin_sql, sizeof(connection->begin_sql),
				 "BEGIN ISOLATION LEVEL %s%s%s", isolation, read_only ? " READ ONLY" : "",
				 read_only && XactDeferrable ? " DEFERRABLE" : "");
		connection->pg.timeout_ms[LLR_PG_LOCK_TIMEOUT] = llr_remote_lock_timeout_ms();
		connection->read_only = read_only;
	}
	if (use_node(connection, work, deadline_ms))
		return;

	/* The position is one in the node's SQL, which our client did not send as its statement. */
	position = llr_error_get_field(error, PG_DIAG_STATEMENT_POSITION);
	if (position != NULL && llr_error_get_field(error, PG_DIAG_INTERNAL_QUERY) == NULL)
	{
		llr_error_add_field(error, PG_DIAG_INTERNAL_POSITION, pstrdup(position));
		llr_error_add_field(error, PG_DIAG_INTERNAL_QUERY, work->sql);
	}
	llr_raise(error);
}

bool
llr_work_probe(LlrConnection *connection)
{
	return use_node(connection, NULL, LLR_NEVER);
}
