/*
 * recovery.c
 *	  Runs the shared sweeper inside the server: llr.recover() and llr.collect().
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

/* Stands in for a node that we may not or cannot dial, so that it is reported as any other. */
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

static LlrNode *
open_node(LlrRecovery *recovery, LlrLogins *logins, const ForeignServer *server)
{
	static const LlrNodeKind kind = {.start = refuse};
	LlrConnection *best;
	Refusal *refusal;

	llr_logins_open(logins, server);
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

/* ---- The sweeper's host ---- */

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

static void
report(LlrSweeper *sweeper, bool warning, const LlrError *text)
{
	int quiet_level = sweeper->interval_ms > 0 ? LOG : NOTICE;

	llr_report(warning ? WARNING : quiet_level, text);
}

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

	/* A statement has only one attempt.  The resolver, which is in none, waits until a login fails.
	 */
	for (int i = 0; ActiveSnapshotSet() && i < recovery->node_count; i++)
		llr_logins_choose(&recovery->logins[i], &sweeps[i]);
}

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

	/* After an error, it may still be the current context. */
	if (recovery->memory == CurrentMemoryContext)
		MemoryContextSwitchTo(TopMemoryContext);
	if (recovery->memory != NULL)
		MemoryContextDelete(recovery->memory);
	memset(recovery, 0, sizeof(LlrRecovery));
}

static bool
cannot_log_in(const LlrSweep *sweep)
{
	return sweep->failures > 0 && (llr_error_is(&sweep->node_error, LLR_STATE_CANNOT_CONNECT) ||
								   llr_error_is(&sweep->node_error, LLR_STATE_PASSWORD_REQUIRED) ||
								   llr_error_is(&sweep->node_error, LLR_STATE_NO_PRIVILEGE));
}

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

/* ---- A pass by hand ---- */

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

Datum
llr_collect_now(PG_FUNCTION_ARGS)
{
	PG_RETURN_INT64(llr_recovery_pass(NULL, false).collected);
}
