/*
 * verdict.c
 *	  What the evidence proves.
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

/* After a crash, an id that never reached disk is given out again, and may commit for another. */
static bool
commit_log_proves_commit(const LlrEvidence *evidence)
{
	return evidence->xid_state == LLR_XID_COMMITTED &&
		   (evidence->issuer == LLR_ISSUER_CURRENT_RUN || evidence->xid <= evidence->durable_xid);
}

static bool
is_reissued(const LlrEvidence *evidence)
{
	return evidence->reissued_xid != 0 && evidence->xid >= evidence->reissued_xid;
}

/*
 * A prepared transaction outlives its run, and may have been given a gid before it was prepared.
 * One that has branches is a last resource, and never prepares.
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

/* Past the fence, an id that is unused, in use or reissued never reached disk in its own run. */
static bool
commit_log_proves_abort(const LlrEvidence *evidence)
{
	if (evidence->xid_state == LLR_XID_UNAVAILABLE)
		return false;
	return evidence->xid_state != LLR_XID_COMMITTED || is_reissued(evidence);
}

LlrVerdict
llr_judge(const LlrEvidence *evidence)
{
	bool current = evidence->issuer == LLR_ISSUER_CURRENT_RUN;

	if (evidence->issuer == LLR_ISSUER_OTHER_LOG)
		return LLR_VERDICT_OTHER_LOG;

	/* The fence.  Past it, the deciding transaction cannot commit here any more. */
	if (may_still_commit(evidence))
		return LLR_VERDICT_RUNNING;

	/* Any copy may commit. */
	if (evidence->recorded || commit_log_proves_commit(evidence))
	{
		if (evidence->awaits_replication)
			return LLR_VERDICT_REPLICATING;
		return evidence->recorded ? LLR_VERDICT_RECORDED : LLR_VERDICT_WITNESSED;
	}

	/* Only the owner may roll back.  An id that we have yet to issue came from our double. */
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

const char *
llr_remedy_outcome(LlrRemedy remedy)
{
	return remedies[remedy].outcome;
}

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
