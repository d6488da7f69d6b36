/*
 * force.c
 *	  llr.force(), by which an administrator commits or rolls back a branch by hand.
 *
 * This is for branches that recovery holds because it can prove neither outcome.  What may be
 * forced is decided in coordinator/maintenance/forcing.c, which the "llr force" command shares.
 * Here we find the branch, get the log's verdict on it, and keep a row in llr.endings, the table
 * behind the view llr.heuristics, so that a mixed outcome can be noticed later.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "tcop/utility.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "base/clock.h"
#include "connection/registry.h"
#include "maintenance/forcing.h"
#include "recovery/fence.h"
#include "recovery/survey.h"
#include "support/report.h"
#include "support/table.h"

/* The columns of llr.endings. */
enum
{
	ENDING_BRANCH,
	ENDING_NODE,
	ENDING_ACTION,
	ENDING_DECISION,
	ENDING_FORCED_BY,
	ENDING_NOTED_AT,
	ENDING_REASON,
	ENDING_COLUMNS
};

/* The arguments of llr.force() or llr.record_force(). */
typedef struct Request
{
	LlrForcing forcing;
	const char *reason; /* the administrator's words, or NULL */
} Request;

/*
 * An LlrError holds memory from malloc(), and cannot be freed once raising it has jumped away.
 * This one is static, so that the next call uses that memory again.
 */
static LlrError message;

/* Check the arguments that the two SQL functions share, or raise an error. */
static Request
read_request(FunctionCallInfo fcinfo, int reason_position, const char *function)
{
	const char *branch = llr_text_argument(fcinfo, 0, "branch");
	const char *action = llr_text_argument(fcinfo, 1, "action");
	LlrRemedy remedy = llr_remedy_from_name(action);

	PreventCommandIfReadOnly(function);
	llr_error_clear(&message);
	if (!llr_forcing_check_name(branch, &message))
		llr_raise(&message);
	if (remedy != LLR_REMEDY_COMMIT && remedy != LLR_REMEDY_ROLLBACK)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("the action must be \"commit\" or \"rollback\", not \"%s\"", action));
	return (Request){.forcing = {.branch = branch, .commit = remedy == LLR_REMEDY_COMMIT},
					 .reason = PG_ARGISNULL(reason_position)
								   ? NULL
								   : text_to_cstring(PG_GETARG_TEXT_PP(reason_position))};
}

/* Fill in what the log says of the branch.  "identity" is as for llr_judge_cases(). */
static void
judge(LlrForcing *forcing, int64 identity)
{
	LlrCase item = {.name = forcing->branch};

	llr_judge_cases(&item, 1, identity);
	forcing->remedy = llr_verdict_remedy(item.verdict);
	forcing->recorded = item.evidence.recorded;
}

/*
 * Write to the server's log and to llr.endings that a branch has been forced.  The node will not
 * undo that if our own transaction rolls back, so the row is one that stays too.
 */
static void
record(const Request *request, const char *node, TimestampTz forced_at)
{
	const LlrForcing *forcing = &request->forcing;
	const char *action = llr_remedy_name(forcing->commit ? LLR_REMEDY_COMMIT : LLR_REMEDY_ROLLBACK);
	const char *role = GetUserNameFromId(GetSessionUserId(), false);
	Datum values[ENDING_COLUMNS] = {
		[ENDING_BRANCH] = CStringGetTextDatum(forcing->branch),
		[ENDING_NODE] = CStringGetTextDatum(node),
		[ENDING_ACTION] = CStringGetTextDatum(action),
		[ENDING_DECISION] = CStringGetTextDatum(llr_remedy_outcome(forcing->remedy)),
		[ENDING_FORCED_BY] = CStringGetTextDatum(role),
		[ENDING_NOTED_AT] = TimestampTzGetDatum(forced_at),
		[ENDING_REASON] = request->reason != NULL ? CStringGetTextDatum(request->reason) : 0};
	bool nulls[ENDING_COLUMNS] = {[ENDING_REASON] = request->reason == NULL};

	ereport(LOG, errmsg("role \"%s\" has forced branch %s to %s", role, forcing->branch, action));
	llr_insert_frozen("endings", values, nulls);
}

/*
 * Find the node that lists the branch, and commit or roll it back there if that is allowed.  This
 * is the callback of llr_survey_with().  If no node lists it, the error names the nodes that could
 * not be asked.
 */
static void
find_and_force(LlrRecovery *recovery, void *argument)
{
	Request *request = argument;
	LlrForcing *forcing = &request->forcing;
	LlrSweeper *sweeper = &recovery->sweeper;
	const LlrSweep *sweep = sweeper->sweeps;
	const LlrListed *listed = NULL;
	LlrNode *finisher;

	for (; sweep->node != NULL; sweep++)
	{
		listed = llr_forcing_find(&sweep->listing, forcing->branch);
		if (listed != NULL)
			break;
	}
	if (listed == NULL)
	{
		llr_forcing_explain_absence(forcing->branch, &message);
		for (sweep = sweeper->sweeps; sweep->node != NULL; sweep++)
			llr_error_cause(&message, &sweep->node_error);
		llr_raise(&message);
	}

	finisher = sweeper->caller->as_role(sweeper, sweep->node, listed->owner);
	judge(forcing, (int64) sweep->listing.identity);
	if (!llr_forcing_is_allowed(forcing, &message))
		llr_raise(&message);
	if (llr_error_is_set(&message))
		llr_report(WARNING, &message);

	/* If llr.endings cannot be written, find out now, while the branch is still prepared. */
	(void) llr_tables_check();

	/*
	 * A cancel request must not come between ending the branch and recording that.  The row is
	 * written even if the node's answer is lost, since the branch may have been ended.
	 */
	HOLD_INTERRUPTS();
	if (llr_forcing_perform(forcing, listed, finisher != NULL ? finisher : sweep->node,
							&recovery->waiter, llr_deadline(sweeper->step_timeout_ms), &message))
		record(request, sweep->node->name, GetCurrentTimestamp());
	RESUME_INTERRUPTS();
	if (llr_error_is_set(&message))
		llr_raise(&message);
}

PG_FUNCTION_INFO_V1(llr_force_branch);

/* llr.force(branch, action, reason, override) */
Datum
llr_force_branch(PG_FUNCTION_ARGS)
{
	Request request = read_request(fcinfo, 2, "llr.force()");

	request.forcing.override = !PG_ARGISNULL(3) && PG_GETARG_BOOL(3);
	llr_survey_with(NULL, find_and_force, &request);
	PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(llr_record_forced);

/*
 * llr.record_force(branch, action, node, reason, forced_at): only add the row, for a branch that
 * the caller has ended over a connection of its own.
 */
Datum
llr_record_forced(PG_FUNCTION_ARGS)
{
	Request request = read_request(fcinfo, 3, "llr.record_force()");

	judge(&request.forcing, 0);
	record(&request, llr_text_argument(fcinfo, 2, "node name"),
		   PG_ARGISNULL(4) ? GetCurrentTimestamp() : PG_GETARG_TIMESTAMPTZ(4));
	PG_RETURN_VOID();
}
