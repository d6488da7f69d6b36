/*
 * fence.c
 *	  Finds out how a distributed transaction ended.
 *
 * A transaction commits by inserting its record into llr.log and committing here, on the last
 * resource.  One that rolls back writes nothing.  So a record proves a commit, and the hard
 * question is when a missing record proves a rollback.  For a branch, it does if all of the
 * following hold.
 *
 * 1. The deciding transaction can no longer commit.  The gid holds that transaction's id, so we ask
 *    the server whether it is still running.  This test is the "fence".  No age or timeout could
 *    replace it, since a coordinator may stall for any length of time and then commit.
 * 2. The snapshot that lacks the record was taken after the fence.  With an earlier snapshot, a
 *    commit that ended in between would pass the fence and yet have no visible record.
 * 3. The transaction id is read against the right "run", or life of the server.  After a crash,
 *    PostgreSQL gives out again the ids that never reached disk, so the id may be another
 *    transaction's by now.  The gid therefore names its run too.  A transaction of an earlier run
 *    that had branches is over, whatever its id is doing now.
 * 4. This copy of the database issued the gid, or has adopted it.  A standby or a restored backup
 *    lacks the records that the original wrote after the copy was made.  Any copy may commit on the
 *    strength of a record, but only the owner may roll back.  history.c tells runs and copies
 *    apart.
 * 5. The record cannot have been deleted.  Records are collected once their branches have finished,
 *    but a node that is restored from a backup can bring a finished branch back.  llr.horizons has,
 *    for each run and node, the highest transaction id whose branch has been collected: the
 *    "horizon".
 *
 * Where only the last condition fails, or the question is about a gid that need not have had any
 * branch, the server's commit log may still tell how the transaction ended.  Where nothing proves
 * either outcome, the branch stays prepared and is reported to an administrator.
 *
 * Replication adds a condition on the other side.  A record can be visible here before the
 * synchronous standbys have it.  If we committed a branch then, and a failover lost the record, the
 * new primary would find all five conditions true once it had adopted the gid, and would roll back
 * the other branches.  So a commit is not acted on until the standbys have it; see replication.c.
 *
 * This file only gathers the evidence, in the order that makes it proof.  llr_judge(), in
 * coordinator/protocol/verdict.c, draws the conclusion.  All verdicts on branches come from here:
 * those of every resolver, which calls llr.judge(), and those of llr.outcome(), llr.in_doubt and
 * llr.force().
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

/* The columns of llr.horizons. */
enum
{
	HORIZON_RUN,
	HORIZON_IDENTITY,
	HORIZON_XID,
	HORIZON_SPARED
};

/*
 * The fence: what this server knows of a transaction id, at this moment.  Whether the id still
 * means the gid's transaction is decided later, from the gid's run.
 */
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

	/*
	 * Ask the proc array before the commit log.  A committing transaction is marked in the commit
	 * log before it leaves the proc array, and until it leaves, no new snapshot shows its record.
	 * The lock keeps the commit log from being truncated between the test of its range and the
	 * lookup.
	 */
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

/* Look for the transaction's record.  If it is there, copy what it says into the case. */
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

/*
 * Whether a horizon's array "spared" has the id.  It lists the transactions whose branch was still
 * prepared on the node when the horizon passed them, and whose records were therefore kept.
 */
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

/*
 * Whether a record of the gid, had there been one, might have been collected.
 *
 * The snapshot must be the one that lacked the record.  A collector deletes records and moves the
 * horizon in one transaction, so a single snapshot shows either the record or a horizon that covers
 * it.
 *
 * "identity" is that of the database that has the branch.  If it is 0, the branch could be on any
 * node, so every horizon of the run counts.  A horizon whose own identity is 0 holds for every
 * node.
 */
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

/*
 * Turn each verdict of commit into one of waiting, unless the synchronous standbys have caught up.
 * They are waited for at most once, and only if there is such a verdict.
 *
 * This must come after the snapshot is taken, so that the WAL position for which we wait covers
 * every commit that the snapshot shows.
 */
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

/*
 * Give a verdict on each case, of which the caller has set only the name.
 *
 * "identity" is that of the database that lists these names as prepared, and then each must be the
 * name of a branch.  It is 0 if the names come from elsewhere, and then a gid will do too.  A name
 * that is not acceptable gets LLR_VERDICT_MALFORMED.
 *
 * The caller's own snapshot and isolation level play no part.  This may wait briefly for the
 * standbys, and raises an error if llr's tables cannot be trusted.
 *
 * The order of the steps is what makes the verdicts true.  In particular, whether we are a standby
 * is asked first.  If we asked after taking the snapshot, a promotion in between would let us use a
 * standby's view, which may lack records, with the authority of an owner.
 */
void
llr_judge_cases(LlrCase *cases, int count, int64 identity)
{
	bool standby = RecoveryInProgress();
	LlrHistory history;
	Snapshot snapshot;

	/* First the fence, for all the cases, so that one snapshot can serve them all. */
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

	/*
	 * Take the snapshot only now.  A transaction that the fence showed to be over has its record in
	 * this snapshot if it committed.  One that the fence showed to be still running gets a verdict
	 * of waiting, whatever the snapshot shows.
	 */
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
			 * A gid from before the extension was created again counts as behind the horizon, since
			 * its log's records were dropped with it.  Nor can our commit log speak for such a gid:
			 * it may really come from the living log of another server that was made from the same
			 * image.
			 */
			evidence->behind_horizon = llr_history_is_predecessor(&history, &item->gid) ||
									   is_behind_horizon(&item->gid, identity, snapshot);
		}
		item->verdict = llr_judge(evidence);
	}
	UnregisterSnapshot(snapshot);
	hold_back_unreplicated(cases, count);
}

/* What an administrator can do about a verdict, or "" if there is no need to do anything. */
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

/*
 * llr.outcome(): "committed", "rolled back", "in progress" or "unknown".  The id of a plain commit
 * on a node that has no log is accepted, but its outcome is unknown, since it left no trace here.
 */
Datum
llr_outcome_of(PG_FUNCTION_ARGS)
{
	LlrCase item = {.name = text_to_cstring(PG_GETARG_TEXT_PP(0))};
	LlrDirectId direct;

	llr_judge_cases(&item, 1, 0);
	if (item.verdict == LLR_VERDICT_MALFORMED && !llr_direct_id_parse(item.name, &direct))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("\"%s\" is not a gid or a branch of llr", item.name));

	/*
	 * "In progress" would invite the caller to ask again, but a standby never learns what the other
	 * standbys have received.
	 */
	if (item.verdict == LLR_VERDICT_REPLICATING && RecoveryInProgress())
		item.verdict = LLR_VERDICT_UNPROVEN;
	PG_RETURN_TEXT_P(cstring_to_text(llr_remedy_outcome(llr_verdict_remedy(item.verdict))));
}

PG_FUNCTION_INFO_V1(llr_judge_branches);

/*
 * llr.judge(): one row for each name, in the order given.  The last column has the id of a deciding
 * transaction that is still running, by which llr.sweep_judge() finds a hung coordinator's session.
 */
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

/* llr.parse(): the parts of a gid or of a branch's name, or null if it is neither. */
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
