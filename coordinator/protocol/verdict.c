/*
 * verdict.c
 *	  Says what the evidence proves: about a transaction, and about a record that might be
 *	  forgotten.
 *
 * Nothing is written when a transaction rolls back, so a rollback has to be inferred from a missing
 * record.  src/recovery/fence.c explains when that is sound, and gathers the evidence, for
 * resolvers and for llr.outcome() alike.  The conclusion is drawn here, with no I/O, so that the
 * simulator can run it too.
 *
 * The server's commit log is a second witness, where the record may have been collected or there
 * was rightly none.  It cannot replace the record, because after a crash PostgreSQL gives out again
 * any transaction id that had not reached disk.  When nothing proves either outcome, the branch
 * stays prepared and is reported.
 */
#include "protocol/verdict.h"

#include <string.h>

static const struct
{
	LlrRemedy remedy;
	const char *reason;
} verdicts[] = {
	[LLR_VERDICT_RECORDED] = {LLR_REMEDY_COMMIT, "the log has its record"},
	[LLR_VERDICT_WITNESSED] = {LLR_REMEDY_COMMIT,
							   "the commit log shows that its deciding transaction committed"},
	[LLR_VERDICT_ABORTED] = {LLR_REMEDY_ROLLBACK,
							 "its deciding transaction ended without committing"},
	[LLR_VERDICT_RUNNING] = {LLR_REMEDY_WAIT, "its deciding transaction is still running"},
	[LLR_VERDICT_REPLICATING] = {LLR_REMEDY_WAIT,
								 "its decision is not known to have reached a synchronous standby"},
	[LLR_VERDICT_OTHER_COPY] = {LLR_REMEDY_HOLD, "another copy of the last resource issued it, "
												 "and this copy has no record of it"},
	[LLR_VERDICT_UNPROVEN] = {LLR_REMEDY_HOLD, "it has no record, but may have committed, "
											   "and the commit log cannot tell"},
	[LLR_VERDICT_MALFORMED] = {LLR_REMEDY_HOLD,
							   "its name is malformed, or from a later version of llr"},
	[LLR_VERDICT_OTHER_LOG] = {LLR_REMEDY_IGNORE, "it belongs to another log"},
};

static const struct
{
	const char *name;
	const char *outcome;
} remedies[] = {
	[LLR_REMEDY_COMMIT] = {"commit", "committed"},
	[LLR_REMEDY_ROLLBACK] = {"rollback", "rolled back"},
	[LLR_REMEDY_WAIT] = {"wait", "in progress"},
	[LLR_REMEDY_HOLD] = {"hold", "unknown"},
	[LLR_REMEDY_IGNORE] = {"ignore", "unknown"},
};

/*
 * After a crash, an id that never reached disk is given out again, and may commit as somebody
 * else's transaction.  So for an earlier run, the commit log counts only up to the last id known to
 * be durable.
 */
static bool
commit_log_proves_commit(const LlrEvidence *evidence)
{
	return evidence->xid_state == LLR_XID_COMMITTED &&
		   (evidence->issuer == LLR_ISSUER_CURRENT_RUN || evidence->xid <= evidence->durable_xid);
}

/* Whether what the commit log says of this id is about a transaction of a later run. */
static bool
is_reissued(const LlrEvidence *evidence)
{
	return evidence->reissued_xid != 0 && evidence->xid >= evidence->reissued_xid;
}

/*
 * The fence.  A transaction of the current run may commit for as long as it is in progress.  One of
 * an earlier run died with that run, and if its id is in progress, the id has been given out again.
 *
 * There is one exception.  libllr may get a gid from a node and then prepare that node as an
 * ordinary branch, and a prepared transaction survives a restart.  That cannot be so if the name is
 * a branch's, since a gid that has branches belongs to a last resource, which never prepares.
 */
static bool
may_still_commit(const LlrEvidence *evidence)
{
	if (evidence->xid_state != LLR_XID_IN_PROGRESS)
		return false;
	return evidence->issuer == LLR_ISSUER_CURRENT_RUN ||
		   (evidence->issuer == LLR_ISSUER_EARLIER_RUN && !evidence->is_branch &&
			!evidence->recorded && !is_reissued(evidence));
}

/*
 * Call this only past the fence.  An id that is then unused, in progress or reissued never reached
 * disk in its own run, so its transaction did not commit.
 */
static bool
commit_log_proves_abort(const LlrEvidence *evidence)
{
	if (evidence->xid_state == LLR_XID_UNAVAILABLE)
		return false;
	return evidence->xid_state != LLR_XID_COMMITTED || is_reissued(evidence);
}

/* Say how a transaction ended, if the evidence proves it.  The tests must come in this order. */
LlrVerdict
llr_judge(const LlrEvidence *evidence)
{
	bool current = evidence->issuer == LLR_ISSUER_CURRENT_RUN;

	if (evidence->issuer == LLR_ISSUER_OTHER_LOG)
		return LLR_VERDICT_OTHER_LOG;

	/* The fence.  Past it, the deciding transaction cannot commit here any more. */
	if (may_still_commit(evidence))
		return LLR_VERDICT_RUNNING;

	/*
	 * A commit is final wherever it shows, so any copy may act on it.  But not before the
	 * synchronous standbys have it, or a failover could undo the decision under a committed branch.
	 */
	if (evidence->recorded || commit_log_proves_commit(evidence))
	{
		if (evidence->awaits_replication)
			return LLR_VERDICT_REPLICATING;
		return evidence->recorded ? LLR_VERDICT_RECORDED : LLR_VERDICT_WITNESSED;
	}

	/*
	 * Only the copy that issued the gid may roll back.  A gid of the current run with an id that
	 * this server has yet to assign was not issued here.  It may come from a clone that took the
	 * run along, as a snapshot of a running virtual machine does.
	 */
	if (evidence->issuer == LLR_ISSUER_OTHER_COPY ||
		(current && evidence->xid_state == LLR_XID_FUTURE))
		return LLR_VERDICT_OTHER_COPY;

	if (commit_log_proves_abort(evidence) || (evidence->is_branch && !evidence->behind_horizon))
		return LLR_VERDICT_ABORTED;
	return LLR_VERDICT_UNPROVEN;
}

LlrRemedy
llr_verdict_remedy(LlrVerdict verdict)
{
	return verdicts[verdict].remedy;
}

const char *
llr_verdict_reason(LlrVerdict verdict)
{
	return verdicts[verdict].reason;
}

const char *
llr_remedy_name(LlrRemedy remedy)
{
	return remedies[remedy].name;
}

/* What llr.outcome() says where this remedy applies. */
const char *
llr_remedy_outcome(LlrRemedy remedy)
{
	return remedies[remedy].outcome;
}

/* Text that is not recognised, perhaps from a later release, means HOLD, which does no harm. */
LlrRemedy
llr_remedy_from_name(const char *name)
{
	for (LlrRemedy remedy = LLR_REMEDY_COMMIT; remedy <= LLR_REMEDY_IGNORE; remedy++)
	{
		if (strcmp(name, remedies[remedy].name) == 0)
			return remedy;
	}
	return LLR_REMEDY_HOLD;
}

LlrRemedy
llr_remedy_from_outcome(const char *outcome)
{
	for (LlrRemedy remedy = LLR_REMEDY_COMMIT; remedy < LLR_REMEDY_HOLD; remedy++)
	{
		if (strcmp(outcome, remedies[remedy].outcome) == 0)
			return remedy;
	}
	return LLR_REMEDY_HOLD;
}

/*
 * Say whether a record may forget one of its branches.  Absence from the listing is not enough.
 * Another database would lack the branch too, and so would the right one after a rollback by hand
 * or a restore, which only the branch's own transaction id can show.
 */
LlrFate
llr_branch_fate(const LlrSighting *sighting)
{
	if (sighting->listed)
		return LLR_FATE_PENDING;
	if (!sighting->same_database)
		return LLR_FATE_ELSEWHERE;
	if (sighting->xid_state == LLR_XID_IN_PROGRESS)
		return LLR_FATE_PENDING;
	if (sighting->xid_state == LLR_XID_ABORTED || sighting->xid_state == LLR_XID_FUTURE)
		return LLR_FATE_LOST;
	return LLR_FATE_FINISHED;
}
