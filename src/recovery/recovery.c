/*
 * recovery.c
 *	  Runs recovery inside the server, over the registered nodes.
 *
 * Recovery proceeds in "sweeps".  A sweep lists one node's prepared branches, commits or rolls back
 * those on which the log has a verdict, and collects the records of finished transactions.  The
 * steps are in coordinator/protocol/sweep.h, and the sweeper that schedules them, in
 * coordinator/maintenance, is shared with libllr.  This file gives the sweeper what it needs in a
 * server process: connections made from user mappings (recovery_logins.c), the log (local_log.c),
 * and a way to wait and to report.
 *
 * The resolver keeps one LlrRecovery open and sweeps for ever.  llr.recover(), llr.collect() and
 * the dropping of a node make a single pass.  survey.c and llr.snapshot() open one just for its
 * connections, which are separate from those that the session's own transaction uses.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "connection/connection.h"
#include "connection/login_probe.h"
#include "connection/registry.h"
#include "recovery/recovery.h"
#include "recovery/recovery_logins.h"
#include "support/latch_waiter.h"
#include "support/report.h"
#include "support/settings.h"
#include "support/shared.h"

/*
 * Stands in for a node to which we may not or cannot connect.  It fails every action with the same
 * error, so the sweeper reports it as it would any node that is down.
 */
typedef struct Refusal
{
	LlrNode node;
	LlrError reason;
} Refusal;

static void
refuse(LlrNode *node, LlrAction action)
{
	llr_error_copy(&node->error, &((Refusal *) node)->reason);
	llr_node_reply(node, LLR_REPLY_LOST);
}

/*
 * Load a node's logins, and return the connection of the best, or a Refusal if that one is
 * unusable.
 */
static LlrNode *
open_node(LlrRecovery *recovery, LlrLogins *logins, const ForeignServer *server)
{
	static const LlrNodeKind kind = {.start = refuse};
	LlrConnection *best;
	Refusal *refusal;

	llr_logins_open(logins, server);
	if (recovery->uses_session)
		llr_logins_add_session(logins, server);
	best = logins->connections != NIL ? linitial(logins->connections) : NULL;
	if (best != NULL && llr_probe_may_connect(best))
		return &best->pg.node;

	refusal = palloc0(sizeof(Refusal));
	refusal->node.kind = &kind;
	refusal->node.name = pstrdup(server->servername);
	recovery->refusals = lappend(recovery->refusals, refusal);
	if (best != NULL)
		llr_error_copy(&refusal->reason, &best->pg.node.error);
	else
	{
		llr_error_set(&refusal->reason, LLR_STATE_UNDEFINED, "node \"%s\" has no user mapping",
					  server->servername);
		llr_error_hint(&refusal->reason, "Recovery needs one: use CREATE USER MAPPING.");
	}
	return &refusal->node;
}

/* ---- The sweeper's callbacks ---- */

/*
 * A connection to the same node that can end the branches of a role, or NULL to use the one given.
 */
static LlrNode *
as_role(LlrSweeper *sweeper, LlrNode *node, const char *role)
{
	LlrRecovery *recovery = sweeper->owner;
	LlrConnection *other = NULL;

	for (int i = 0; i < recovery->node_count; i++)
	{
		if (sweeper->sweeps[i].node == node)
			other = llr_logins_as_role(&recovery->logins[i], (LlrConnection *) node, role);
	}
	return other != NULL ? &other->pg.node : NULL;
}

/* Progress goes to the server's log from the resolver, and to the client from a single pass. */
static void
report(LlrSweeper *sweeper, bool warning, const LlrError *text)
{
	int quiet_level = sweeper->interval_ms > 0 ? LOG : NOTICE;

	llr_report(warning ? WARNING : quiet_level, text);
}

/* ---- Opening and closing ---- */

/*
 * Set up a sweeper for the node named "only", or for all nodes if that is NULL.  It is set for a
 * single pass that both resolves and collects; the caller may change that.
 *
 * This needs a transaction, but the result can outlive it.  The connections and their descriptors
 * belong to no resource owner, so the caller must call llr_recovery_close(), even if this function
 * raises an error.
 */
void
llr_recovery_open(LlrRecovery *recovery, const char *only)
{
	static const LlrSweepCaller backend = {llr_local_log_ask, llr_local_log_answer, as_role,
										   report};
	List *servers = only != NULL ? list_make1(llr_registry_find(only)) : llr_registry_list();
	int count = list_length(servers) + 1;
	MemoryContext caller;
	LlrSweep *sweeps;

	Assert(recovery->memory == NULL);
	recovery->memory =
		AllocSetContextCreate(TopMemoryContext, "llr recovery", ALLOCSET_SMALL_SIZES);
	caller = MemoryContextSwitchTo(recovery->memory);
	llr_local_log_init(&recovery->log);
	llr_latch_waiter_reserve(&recovery->waiter, count);
	sweeps = palloc0(count * sizeof(LlrSweep));
	recovery->logins = palloc0(count * sizeof(LlrLogins));
	recovery->node_count = count - 1;
	for (int i = 0; i < count; i++)
	{
		sweeps[i].log = &recovery->log.node;
		if (i < recovery->node_count)
			sweeps[i].node = open_node(recovery, &recovery->logins[i], list_nth(servers, i));
	}
	recovery->sweeper = (LlrSweeper){.caller = &backend,
									 .owner = recovery,
									 .waiter = &recovery->waiter,
									 .sweeps = sweeps,
									 .count = count,
									 .resolve = true,
									 .collect = true,
									 .step_timeout_ms = llr_finish_timeout_ms};
	MemoryContextSwitchTo(caller);

	/*
	 * A statement gets only one attempt, so find a login that works now.  The resolver, which has
	 * no active snapshot here, starts with the best login and looks for another only if that fails.
	 */
	for (int i = 0; ActiveSnapshotSet() && i < recovery->node_count; i++)
		llr_logins_choose(&recovery->logins[i], &sweeps[i]);
}

/* Close the connections and free everything.  The struct may be closed already, or half opened. */
void
llr_recovery_close(LlrRecovery *recovery)
{
	ListCell *cell;

	llr_sweeper_free(&recovery->sweeper);
	llr_waiter_free(&recovery->waiter);
	llr_local_log_free(&recovery->log);
	for (int i = 0; i < recovery->node_count; i++)
		llr_logins_close(&recovery->logins[i]);
	foreach (cell, recovery->refusals)
	{
		Refusal *refusal = lfirst(cell);

		llr_error_free(&refusal->reason);
		llr_error_free(&refusal->node.error);
	}

	/* After an error in llr_recovery_open(), our context may still be the current one. */
	if (recovery->memory == CurrentMemoryContext)
		MemoryContextSwitchTo(TopMemoryContext);
	if (recovery->memory != NULL)
		MemoryContextDelete(recovery->memory);
	memset(recovery, 0, sizeof(LlrRecovery));
}

/* Whether the node's last sweep failed in a way that another login might avoid. */
static bool
cannot_log_in(const LlrSweep *sweep)
{
	return sweep->failures > 0 && (llr_error_is(&sweep->node_error, LLR_STATE_CANNOT_CONNECT) ||
								   llr_error_is(&sweep->node_error, LLR_STATE_PASSWORD_REQUIRED) ||
								   llr_error_is(&sweep->node_error, LLR_STATE_NO_PRIVILEGE));
}

/*
 * Move the sweeper's totals to llr.stats, resetting them.  For the resolver, which calls this
 * between turns of the sweeper, also reconsider the login of each node whose sweep is at rest.
 */
void
llr_recovery_publish(LlrRecovery *recovery)
{
	LlrSweeper *sweeper = &recovery->sweeper;
	LlrSlot *slot = llr_slot_claim();

	llr_count(LLR_COUNT_RESOLVED_COMMITS, sweeper->committed);
	llr_count(LLR_COUNT_RESOLVED_ROLLBACKS, sweeper->rolled_back);
	llr_count(LLR_COUNT_COLLECTED, sweeper->collected);
	if (slot != NULL && sweeper->sweeps_done > 0)
		pg_atomic_write_u64(&slot->last_sweep, (uint64) GetCurrentTimestamp());
	sweeper->committed = sweeper->rolled_back = sweeper->collected = sweeper->sweeps_done = 0;

	/* Leave a login that fails, and go back to a better one once that works again. */
	for (int i = 0; sweeper->interval_ms > 0 && i < recovery->node_count; i++)
	{
		LlrSweep *sweep = &sweeper->sweeps[i];
		LlrLogins *logins = &recovery->logins[i];

		if (sweep->step == LLR_SWEEP_REST &&
			(cannot_log_in(sweep) || !llr_logins_is_best(logins, sweep->node)))
			llr_logins_choose(logins, sweep);
	}
}

/* ---- A single pass ---- */

/*
 * Sweep the node named "only", or all nodes if that is NULL, within the caller's transaction.
 * Unless "resolve" is set, only collect.  A node that fails gives a warning, and counts in "left".
 */
LlrRecoveryTotals
llr_recovery_pass(const char *only, bool resolve)
{
	LlrRecovery *recovery = palloc0(sizeof(LlrRecovery));
	LlrRecoveryTotals totals;

	PG_TRY();
	{
		llr_recovery_open(recovery, only);
		recovery->sweeper.resolve = resolve;
		totals.left = llr_sweeper_pass(&recovery->sweeper);
		totals.committed = recovery->sweeper.committed;
		totals.rolled_back = recovery->sweeper.rolled_back;
		totals.collected = recovery->sweeper.collected;
		llr_recovery_publish(recovery);
	}
	PG_FINALLY();
	{
		llr_recovery_close(recovery);
	}
	PG_END_TRY();
	return totals;
}

PG_FUNCTION_INFO_V1(llr_recover_now);

/* llr.recover() */
Datum
llr_recover_now(PG_FUNCTION_ARGS)
{
	LlrRecoveryTotals totals = llr_recovery_pass(NULL, true);
	Datum values[] = {Int64GetDatum(totals.committed), Int64GetDatum(totals.rolled_back),
					  Int64GetDatum(totals.collected), Int64GetDatum(totals.left)};
	bool nulls[lengthof(values)] = {0};
	TupleDesc columns;

	if (get_call_result_type(fcinfo, NULL, &columns) != TYPEFUNC_COMPOSITE)
		elog(ERROR, "return type must be a row type");
	PG_RETURN_DATUM(HeapTupleGetDatum(heap_form_tuple(columns, values, nulls)));
}

PG_FUNCTION_INFO_V1(llr_collect_now);

/* llr.collect() */
Datum
llr_collect_now(PG_FUNCTION_ARGS)
{
	PG_RETURN_INT64(llr_recovery_pass(NULL, false).collected);
}
