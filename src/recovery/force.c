/*
 * force.c
 *	  llr.force(): ends a branch by hand, and keeps that in llr.heuristics.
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

typedef struct Request
{
	LlrForcing forcing;
	const char *reason;
} Request;

/* Kept here, so that its memory is used again after it has been raised. */
static LlrError message;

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

static void
judge(LlrForcing *forcing, int64 identity)
{
	LlrCase item = {.name = forcing->branch};

	llr_judge_cases(&item, 1, identity);
	forcing->remedy = llr_verdict_remedy(item.verdict);
	forcing->recorded = item.evidence.recorded;
}

/* The node will not take its deed back if our transaction rolls back, so the row stays too. */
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

	/* If our tables have been altered, that must show before the deed and not at its record. */
	(void) llr_tables_check();

	/* A cancel request must not come between the deed and its record. */
	HOLD_INTERRUPTS();
	if (llr_forcing_perform(forcing, listed, finisher != NULL ? finisher : sweep->node,
							&recovery->waiter, llr_deadline(sweeper->step_timeout_ms), &message))
		record(request, sweep->node->name, GetCurrentTimestamp());
	RESUME_INTERRUPTS();
	if (llr_error_is_set(&message))
		llr_raise(&message);
}

PG_FUNCTION_INFO_V1(llr_force_branch);

Datum
llr_force_branch(PG_FUNCTION_ARGS)
{
	Request request = read_request(fcinfo, 2, "llr.force()");

	request.forcing.override = !PG_ARGISNULL(3) && PG_GETARG_BOOL(3);
	llr_survey_with(NULL, find_and_force, &request);
	PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(llr_record_forced);

Datum
llr_record_forced(PG_FUNCTION_ARGS)
{
	Request request = read_request(fcinfo, 3, "llr.record_force()");

	judge(&request.forcing, 0);
	record(&request, llr_text_argument(fcinfo, 2, "node name"),
		   PG_ARGISNULL(4) ? GetCurrentTimestamp() : PG_GETARG_TIMESTAMPTZ(4));
	PG_RETURN_VOID();
}
