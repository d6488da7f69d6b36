/*
 * snapshot.c
 *	  llr.snapshot(), which gives a transaction one consistent view of all nodes.
 *
 * A distributed transaction becomes visible on its last resource first, and on the other nodes a
 * moment later.  To see none by halves, we close the gate of every last resource, which holds new
 * decisions back (xact/gate.c), and wait for the decided ones to finish phase two.  We then take a
 * snapshot here and on each node, and open the gates.  maintenance/gate.c does the closing and the
 * waiting, as it does for libllr.
 */
#include "postgres.h"

#include "access/xact.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "base/clock.h"
#include "connection/registry.h"
#include "exec.h"
#include "maintenance/gate.h"
#include "recovery/recovery.h"
#include "support/compat.h"
#include "support/report.h"
#include "support/settings.h"
#include "xact/coordinator.h"
#include "xact/gate.h"
#include "xact/work.h"

typedef struct Attempt
{
	/* Only for its connections.  A query in one of our branches would fix its snapshot too soon. */
	LlrRecovery recovery;
	LlrGate gate;
} Attempt;

static TransactionId *
copy_xids(const TransactionId *xids, size_t count)
{
	TransactionId *kept = MemoryContextAlloc(TopTransactionContext, count * sizeof(TransactionId));

	if (count > 0)
		memcpy(kept, xids, count * sizeof(TransactionId));
	return kept;
}

/*
 * Move a snapshot that is in use up to the present.
 *
 * The SELECT that called us fixed the transaction's snapshot before the gate was closed.  Its xmin
 * stays as it is, since the server keeps its registered snapshots in that order, and an older xmin
 * is still true.
 */
static void
advance_snapshot(Snapshot fixed, Snapshot now)
{
	fixed->xip = copy_xids(now->xip, now->xcnt);
	fixed->xcnt = now->xcnt;
	fixed->subxip = copy_xids(now->subxip, (size_t) now->subxcnt);
	fixed->subxcnt = now->subxcnt;
	fixed->suboverflowed = now->suboverflowed;
	fixed->xmax = now->xmax;
}

/*
 * Tell the gate its nodes, and which of them have logs.  This database has one, and so does any
 * node that has the extension, which may be the last resource of other transactions.  Listing a
 * node's branches connects to it, and it then says whether it has the extension.
 */
static void
find_logs(Attempt *attempt)
{
	LlrGate *gate = &attempt->gate;
	LlrSweeper *sweeper = &attempt->recovery.sweeper;

	gate->nodes = palloc(sweeper->count * sizeof(LlrNode *));
	gate->logs = palloc(sweeper->count * sizeof(LlrNode *));
	gate->logs[gate->log_count++] = &attempt->recovery.log.node;
	for (LlrSweep *sweep = sweeper->sweeps; sweep->node != NULL; sweep++)
	{
		gate->nodes[gate->node_count++] = sweep->node;
		sweep->node->part.rank = 0;
		sweep->node->listing = &sweep->listing;
		llr_node_start(sweep->node, LLR_ACTION_LIST);
		llr_waiter_add(gate->waiter, sweep->node);
	}
	llr_waiter_settle(gate->waiter, llr_deadline(llr_finish_timeout_ms));
	for (int i = 0; i < gate->node_count; i++)
	{
		if (gate->nodes[i]->reply != LLR_REPLY_YES)
			llr_raise(&gate->nodes[i]->error);
		if (((LlrPgNode *) gate->nodes[i])->server.log != LLR_PG_LOG_ABSENT)
			gate->logs[gate->log_count++] = gate->nodes[i];
	}
}

/* The whole of the work.  After an error, the caller must open the gate and free the attempt. */
static void
take_snapshots(Attempt *attempt)
{
	List *connections = NIL;
	Snapshot now;
	LlrGate *gate = &attempt->gate;
	ListCell *cell;

	/*
	 * Begin a branch on each node that the role can read, before anybody is held up.  This
	 * statement takes no snapshot, and NOT DEFERRABLE makes it fail if the branch has one already.
	 */
	foreach (cell, llr_registry_list())
	{
		LlrConnection *connection = llr_get_reading_connection(lfirst(cell));

		if (connection == NULL)
			continue;
		llr_work_run(connection,
					 &(LlrPgWork){.sql = "SET TRANSACTION READ ONLY, NOT DEFERRABLE",
								  .avoids_snapshot = true},
					 LLR_NEVER);
		connections = lappend(connections, connection);
	}

	/* A node that only this session can log in to may still be read. */
	attempt->recovery.uses_session = true;
	llr_recovery_open(&attempt->recovery, NULL);
	gate->waiter = &attempt->recovery.waiter;
	gate->ask = llr_local_log_ask;
	gate->answer = llr_local_log_answer;
	find_logs(attempt);

	/* Another last resource may have branches here. */
	if (gate->log_count > 1)
		gate->nodes[gate->node_count++] = &attempt->recovery.log.node;
	if (!llr_gate_close(gate, llr_finish_timeout_ms))
		llr_raise(&gate->error);

	/* No transaction is half visible now.  On a node, any query fixes the branch's snapshot. */
	now = GetLatestSnapshot();
	advance_snapshot(GetTransactionSnapshot(), now);
	advance_snapshot(GetActiveSnapshot(), now);
	foreach (cell, connections)
		llr_work_run(lfirst(cell), &(LlrPgWork){.sql = "SELECT"}, gate->deadline_ms);
	if (!llr_gate_open(gate))
		llr_raise(&gate->error);
}

/*
 * Whether this transaction has locked a user's table.  Whatever has been read under the old
 * snapshot, or is about to be by the calling statement, has its table locked.
 */
static bool
has_used_table(void)
{
	LockData *locks = GetLockStatusData();

	for (int i = 0; i < locks->nelements; i++)
	{
		const LOCKTAG *tag = &locks->locks[i].locktag;

		if (locks->locks[i].pid == MyProcPid && tag->locktag_type == LOCKTAG_RELATION &&
			tag->locktag_field2 >= FirstNormalObjectId)
			return true;
	}
	return false;
}

PG_FUNCTION_INFO_V1(llr_snapshot);

/* llr.snapshot().  The transaction is read-only from here on, and can use no other connections. */
Datum
llr_snapshot(PG_FUNCTION_ARGS)
{
	Attempt *attempt = palloc0(sizeof(Attempt));

	if (XactIsoLevel != XACT_REPEATABLE_READ || !IsTransactionBlock() || IsSubTransaction() ||
		llr_coordinator_is_active() || TransactionIdIsValid(GetTopTransactionIdIfAny()) ||
		has_used_table())
		ereport(
			ERROR, errcode(ERRCODE_INVALID_TRANSACTION_STATE),
			errmsg("llr.snapshot() must be the first statement of a repeatable read transaction"),
			errhint("Send BEGIN ISOLATION LEVEL REPEATABLE READ, and then SELECT llr.snapshot() by "
					"itself."));
	(void) set_config_option("transaction_read_only", "on", PGC_USERSET, PGC_S_SESSION,
							 GUC_ACTION_LOCAL, true, 0, false);
	PG_TRY();
	{
		llr_gate_keep_deadline(&attempt->gate.deadline_ms);
		take_snapshots(attempt);
	}
	PG_FINALLY();
	{
		/* Open the gate now.  At the abort, postgres_fdw may first wait for a silent node. */
		llr_gate_release();
		llr_gate_keep_deadline(NULL);
		llr_recovery_close(&attempt->recovery);
		llr_gate_free(&attempt->gate);
	}
	PG_END_TRY();
	llr_coordinator_seal();
	PG_RETURN_VOID();
}
