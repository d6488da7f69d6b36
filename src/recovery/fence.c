/*
 * fence.c
 *	  Gathers the evidence on transactions: llr.outcome(), and the verdicts for resolvers.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "storage/procarray.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "recovery/fence.h"
#include "recovery/history.h"
#include "recovery/replication.h"
#include "support/compat.h"
#include "support/table.h"

enum
{
	HORIZON_RUN,
	HORIZON_IDENTITY,
	HORIZON_XID,
	HORIZON_SPARED
};

static LlrXidState
read_xid_state(uint64 full)
{
	uint64 next = U64FromFullTransactionId(ReadNextFullTransactionId());
	TransactionId xid = (TransactionId) full;
	LlrXidState state;

	if (full >= next)
		return LLR_XID_FUTURE;
	if (!TransactionIdIsNormal(xid) || next - full > PG_INT32_MAX)
		return LLR_XID_UNAVAILABLE;

	/* Running comes first: the commit log says "committed" before the record is visible. */
	LWLockAcquire(XactTruncationLock, LW_SHARED);
	if (TransactionIdPrecedes(xid, llr_oldest_clog_xid()))
		state = LLR_XID_UNAVAILABLE;
	else if (TransactionIdIsInProgress(xid))
		state = LLR_XID_IN_PROGRESS;
	else
		state = TransactionIdDidCommit(xid) ? LLR_XID_COMMITTED : LLR_XID_ABORTED;
	LWLockRelease(XactTruncationLock);
	return state;
}

static bool
find_record(LlrCase *item, Snapshot snapshot)
{
	LlrScan scan;

	Assert(IsMVCCSnapshot(snapshot));
	llr_scan_key(&scan, "log", snapshot, F_TEXTEQ,
				 PointerGetDatum(cstring_to_text_with_len(item->name, LLR_GID_LENGTH)));
	item->evidence.recorded = llr_scan_next(&scan);
	if (item->evidence.recorded)
	{
		item->decided_at = DatumGetTimestampTz(scan.values[LLR_LOG_DECIDED_AT]);
		if (!scan.nulls[LLR_LOG_LEADER])
			item->leader = TextDatumGetCString(scan.values[LLR_LOG_LEADER]);
	}
	llr_scan_end(&scan);
	return item->evidence.recorded;
}

static bool
is_spared(Datum spared, uint64 xid)
{
	Datum *xids;
	int count = llr_array_elements(spared, &xids);
	bool found = false;

	for (int i = 0; i < count && !found; i++)
		found = (uint64) DatumGetInt64(xids[i]) == xid;
	pfree(xids);
	return found;
}

/* A horizon with identity 0 holds for every node. */
static bool
is_behind_horizon(const LlrGid *gid, int64 identity, Snapshot snapshot)
{
	bool behind = false;
	LlrScan scan;

	llr_scan_key(&scan, "horizons", snapshot, F_INT8EQ, Int64GetDatum((int64) gid->run_id));
	while (!behind && llr_scan_next(&scan))
	{
		int64 node = DatumGetInt64(scan.values[HORIZON_IDENTITY]);

		if (gid->xid > (uint64) DatumGetInt64(scan.values[HORIZON_XID]))
			continue;
		behind = node == 0 || identity == 0 ||
				 (node == identity && !is_spared(scan.values[HORIZON_SPARED], gid->xid));
	}
	llr_scan_end(&scan);
	return behind;
}

/* This comes after the snapshot, so that it covers every commit which that shows. */
static void
hold_back_unreplicated(LlrCase *cases, int count)
{
	bool behind = false;

	for (LlrCase *item = cases; item < cases + count; item++)
	{
		if (llr_verdict_remedy(item->verdict) != LLR_REMEDY_COMMIT)
			continue;
		if (!behind && llr_await_replication())
			return;
		behind = true;
		item->evidence.awaits_replication = true;
		item->verdict = llr_judge(&item->evidence);
	}
}

void
llr_judge_cases(LlrCase *cases, int count, int64 identity)
{
	bool standby = RecoveryInProgress();
	LlrHistory history;
	Snapshot snapshot;

	for (LlrCase *item = cases; item < cases + count; item++)
	{
		*item = (LlrCase){.name = item->name, .verdict = LLR_VERDICT_MALFORMED};
		if (!llr_gid_parse(item->name, &item->gid) || (identity != 0 && item->gid.branch == 0))
			continue;
		item->verdict = LLR_VERDICT_UNPROVEN;
		item->evidence = (LlrEvidence){.xid_state = read_xid_state(item->gid.xid),
									   .xid = item->gid.xid,
									   .is_branch = item->gid.branch > 0};
	}

	/* Snapshot after the fence: a commit that ends in between would look like a rollback. */
	snapshot = RegisterSnapshot(GetLatestSnapshot());
	llr_history_read(&history, snapshot, standby);
	for (LlrCase *item = cases; item < cases + count; item++)
	{
		LlrEvidence *evidence = &item->evidence;

		CHECK_FOR_INTERRUPTS();
		if (item->verdict == LLR_VERDICT_MALFORMED)
			continue;
		llr_history_explain(&history, &item->gid, evidence);
		if (evidence->issuer != LLR_ISSUER_OTHER_LOG && !find_record(item, snapshot))
		{
			/*
			 * A dropped log took its records along.  Nor can our commit log speak for it: it may be
			 * the living log of a server that was made from the same image.
			 */
			evidence->behind_horizon = llr_history_is_predecessor(&history, &item->gid) ||
									   is_behind_horizon(&item->gid, identity, snapshot);
		}
		item->verdict = llr_judge(evidence);
	}
	UnregisterSnapshot(snapshot);
	hold_back_unreplicated(cases, count);
}

const char *
llr_case_hint(const LlrCase *item)
{
	switch (item->verdict)
	{
		case LLR_VERDICT_REPLICATING:
			return RecoveryInProgress() ? "Point the last resource at its primary."
										: "Bring a synchronous standby of the last resource back.";
		case LLR_VERDICT_OTHER_COPY:
			return "If that copy is gone for good, run \"llr adopt\" or call llr.adopt().  "
				   "If this one is behind it, the transaction may have committed there: start that "
				   "copy and recover from it first.";
		case LLR_VERDICT_UNPROVEN:
			return psprintf("Find out from the data how it ended, and then run \"llr force commit "
							"%s\" or \"llr force rollback %s\".",
							item->name, item->name);
		case LLR_VERDICT_MALFORMED:
			return "Upgrade llr, or end it on the node with COMMIT PREPARED or ROLLBACK PREPARED.";
		default:
			return "";
	}
}

/* ---- In SQL ---- */

PG_FUNCTION_INFO_V1(llr_outcome_of);

Datum
llr_outcome_of(PG_FUNCTION_ARGS)
{
	LlrCase item = {.name = text_to_cstring(PG_GETARG_TEXT_PP(0))};
	LlrDirectId direct;

	llr_judge_cases(&item, 1, 0);
	if (item.verdict == LLR_VERDICT_MALFORMED && !llr_direct_id_parse(item.name, &direct))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("\"%s\" is not a gid or a branch of llr", item.name));

	/* "In progress" invites another try, but a standby will never learn what the others have. */
	if (item.verdict == LLR_VERDICT_REPLICATING && RecoveryInProgress())
		item.verdict = LLR_VERDICT_UNPROVEN;
	PG_RETURN_TEXT_P(cstring_to_text(llr_remedy_outcome(llr_verdict_remedy(item.verdict))));
}

PG_FUNCTION_INFO_V1(llr_judge_branches);

Datum
llr_judge_branches(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *set = (ReturnSetInfo *) fcinfo->resultinfo;
	Datum *names;
	int count = llr_array_elements(PG_GETARG_DATUM(1), &names);
	LlrCase *cases = palloc(count * sizeof(LlrCase));

	InitMaterializedSRF(fcinfo, 0);
	for (int i = 0; i < count; i++)
		cases[i].name = TextDatumGetCString(names[i]);
	llr_judge_cases(cases, count, PG_GETARG_INT64(0));
	for (const LlrCase *item = cases; item < cases + count; item++)
	{
		Datum values[] = {
			CStringGetTextDatum(llr_remedy_name(llr_verdict_remedy(item->verdict))),
			CStringGetTextDatum(llr_verdict_reason(item->verdict)),
			CStringGetTextDatum(llr_case_hint(item)),
			CStringGetTextDatum(item->leader != NULL ? item->leader : ""),
			Int64GetDatum(TimestampDifferenceMilliseconds(item->decided_at, GetCurrentTimestamp())),
			TransactionIdGetDatum((TransactionId) item->gid.xid)};
		bool nulls[] = {false,
						false,
						false,
						false,
						!item->evidence.recorded,
						item->verdict != LLR_VERDICT_RUNNING};

		tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
	}
	return (Datum) 0;
}

PG_FUNCTION_INFO_V1(llr_parse_name);

Datum
llr_parse_name(PG_FUNCTION_ARGS)
{
	const char *name = text_to_cstring(PG_GETARG_TEXT_PP(0));
	Datum values[4];
	bool nulls[4] = {0};
	TupleDesc columns;
	LlrGid gid;

	if (get_call_result_type(fcinfo, NULL, &columns) != TYPEFUNC_COMPOSITE)
		elog(ERROR, "return type must be a row type");
	if (!llr_gid_parse(name, &gid))
		PG_RETURN_NULL();
	values[0] = PointerGetDatum(cstring_to_text_with_len(name, LLR_GID_LENGTH));
	values[1] = Int64GetDatum((int64) gid.run_id);
	values[2] = Int64GetDatum((int64) gid.xid);
	values[3] = Int32GetDatum(gid.branch);
	PG_RETURN_DATUM(HeapTupleGetDatum(heap_form_tuple(columns, values, nulls)));
}
