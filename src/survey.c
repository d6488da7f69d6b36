/*
 * survey.c
 *	  Asks the nodes what they have prepared, and changes nothing: the source of llr.in_doubt.
 */
#include "postgres.h"

#include "funcapi.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "common/clock.h"
#include "fence.h"
#include "recovery.h"
#include "registry.h"

enum
{
	COLUMN_NODE,
	COLUMN_BRANCH,
	COLUMN_OWNER,
	COLUMN_AGE,
	COLUMN_ACTION,
	COLUMN_REASON,
	COLUMN_HINT,
	COLUMNS
};

static void
put_row(ReturnSetInfo *set, const char *const *texts, int64 age_ms)
{
	Interval age = {.time = age_ms * 1000};
	Datum values[COLUMNS];
	bool nulls[COLUMNS];

	for (int i = 0; i < COLUMNS; i++)
	{
		nulls[i] = texts[i] == NULL || texts[i][0] == '\0';
		values[i] = nulls[i] ? (Datum) 0 : CStringGetTextDatum(texts[i]);
	}
	values[COLUMN_AGE] = IntervalPGetDatum(&age);
	nulls[COLUMN_AGE] = nulls[COLUMN_BRANCH];
	tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
}

static void
put_branches(ReturnSetInfo *set, const LlrSweep *sweep)
{
	const LlrListing *listing = &sweep->listing;
	LlrCase *cases = palloc(listing->count * sizeof(LlrCase));

	for (int i = 0; i < listing->count; i++)
		cases[i].name = listing->branches[i].name;
	llr_judge_cases(cases, listing->count, (int64) listing->identity);
	for (int i = 0; i < listing->count; i++)
	{
		LlrRemedy remedy = llr_verdict_remedy(cases[i].verdict);
		const char *texts[COLUMNS] = {[COLUMN_NODE] = sweep->node->name,
									  [COLUMN_BRANCH] = cases[i].name,
									  [COLUMN_OWNER] = listing->branches[i].owner,
									  [COLUMN_ACTION] = llr_remedy_name(remedy),
									  [COLUMN_REASON] = llr_verdict_reason(cases[i].verdict),
									  [COLUMN_HINT] = llr_case_hint(&cases[i])};

		if (remedy != LLR_REMEDY_IGNORE)
			put_row(set, texts, listing->branches[i].age_ms);
	}
}

/* A row with no branch stands for a node that could not be asked. */
static void
put_failure(ReturnSetInfo *set, LlrNode *node)
{
	const char *texts[COLUMNS] = {
		[COLUMN_NODE] = node->name, [COLUMN_REASON] = llr_error_summary(&node->error)};

	put_row(set, texts, 0);
}

static void
survey(LlrRecovery *recovery, const char *only, ReturnSetInfo *set)
{
	LlrSweep *sweep;

	llr_recovery_open(recovery, only);
	for (sweep = recovery->sweeper.sweeps; sweep->node != NULL; sweep++)
	{
		sweep->node->listing = &sweep->listing;
		llr_node_start(sweep->node, LLR_ACTION_LIST);
		llr_waiter_add(&recovery->waiter, sweep->node);
	}
	llr_waiter_settle(&recovery->waiter, llr_deadline(recovery->sweeper.step_timeout_ms));
	for (sweep = recovery->sweeper.sweeps; sweep->node != NULL; sweep++)
	{
		if (sweep->node->reply == LLR_REPLY_YES)
			put_branches(set, sweep);
		else
			put_failure(set, sweep->node);
	}
}

PG_FUNCTION_INFO_V1(llr_survey);

Datum
llr_survey(PG_FUNCTION_ARGS)
{
	const char *only = PG_ARGISNULL(0) ? NULL : text_to_cstring(PG_GETARG_TEXT_PP(0));
	LlrRecovery *recovery = palloc0(sizeof(LlrRecovery));

	InitMaterializedSRF(fcinfo, 0);
	PG_TRY();
	{
		survey(recovery, only, (ReturnSetInfo *) fcinfo->resultinfo);
	}
	PG_FINALLY();
	{
		llr_recovery_close(recovery);
	}
	PG_END_TRY();
	return (Datum) 0;
}
