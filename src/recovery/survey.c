/*
 * survey.c
 *	  Asks the nodes what they have prepared and what they are running, and changes nothing.
 *
 * llr.survey() is the source of the view llr.in_doubt, and llr.survey_sessions() that of
 * llr.running.  Both connect to the nodes as the resolver would, through recovery.c, so they see
 * what it sees and fail where it would fail.  They do not run the sweeper, and use each node's
 * LlrSweep only to hold its listing or its error.  force.c finds its branch in the same way.
 */
#include "postgres.h"

#include "funcapi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "base/clock.h"
#include "postgres/pg_activity.h"
#include "postgres/pg_node.h"
#include "recovery/fence.h"
#include "recovery/recovery_logins.h"
#include "recovery/survey.h"
#include "support/compat.h"
#include "support/table.h"

/* The columns of llr.survey(). */
enum
{
	COLUMN_NODE,
	COLUMN_BRANCH,
	COLUMN_OWNER,
	COLUMN_AGE,
	COLUMN_ACTION,
	COLUMN_REASON,
	COLUMN_HINT,
	COLUMN_DECISION,
	COLUMN_TABLES,
	COLUMN_BLOCKED,
	COLUMN_XID_AGE,
	COLUMNS
};

/* ---- Asking ---- */

/* Wait for the nodes that have been asked something, and give up on those that take too long. */
static void
settle(LlrRecovery *recovery)
{
	llr_waiter_settle(&recovery->waiter, llr_deadline(recovery->sweeper.step_timeout_ms));
	llr_waiter_reset(&recovery->waiter);
}

/* Open the recovery, and have all its nodes list their prepared branches at once. */
static void
list_nodes(LlrRecovery *recovery, const char *only)
{
	llr_recovery_open(recovery, only);
	for (LlrSweep *sweep = recovery->sweeper.sweeps; sweep->node != NULL; sweep++)
	{
		sweep->node->listing = &sweep->listing;
		llr_node_start(sweep->node, LLR_ACTION_LIST);
		llr_waiter_add(&recovery->waiter, sweep->node);
	}
	settle(recovery);
	for (LlrSweep *sweep = recovery->sweeper.sweeps; sweep->node != NULL; sweep++)
	{
		if (sweep->node->reply == LLR_REPLY_YES)
			continue;
		llr_error_copy(&sweep->node_error, &sweep->node->error);
		llr_listing_clear(&sweep->listing);
	}
}

/*
 * List the prepared branches of the node named "only", or of all nodes if that is NULL, and call
 * "work" while they are still connected.  Each sweep then has its node's listing, or else a
 * node_error and an empty listing.  The connections are closed afterwards, even on error.
 */
void
llr_survey_with(const char *only, void (*work)(LlrRecovery *, void *), void *argument)
{
	LlrRecovery *recovery = palloc0(sizeof(LlrRecovery));

	PG_TRY();
	{
		list_nodes(recovery, only);
		work(recovery, argument);
	}
	PG_FINALLY();
	{
		llr_recovery_close(recovery);
	}
	PG_END_TRY();
}

/*
 * Send one of the queries of pg_activity.h to the nodes that gave a listing, and wait for them.
 * Unless "all" is set, leave out those that listed no branch.
 */
static void
ask_nodes(LlrRecovery *recovery, const char *sql, bool all)
{
	for (LlrSweep *sweep = recovery->sweeper.sweeps; sweep->node != NULL; sweep++)
	{
		if (llr_error_is_set(&sweep->node_error) || (!all && sweep->listing.count == 0))
			continue;
		llr_pg_start_query((LlrPgNode *) sweep->node, sql, NULL);
		llr_waiter_add(&recovery->waiter, sweep->node);
	}
	settle(recovery);
}

/* The rows that a node returned to ask_nodes(), or NULL if it failed. */
static const PGresult *
answer_of(const LlrSweep *sweep)
{
	return sweep->node->reply == LLR_REPLY_YES ? ((const LlrPgNode *) sweep->node)->result : NULL;
}

/* Add a row to the result, from the text of its columns.  NULL and "" both give a null. */
static void
put_row(ReturnSetInfo *set, const char *const *texts)
{
	char *values[COLUMNS];

	for (int i = 0; i < set->setDesc->natts; i++)
		values[i] = texts[i] != NULL && texts[i][0] != '\0' ? pstrdup(texts[i]) : NULL;
	tuplestore_puttuple(set->setResult,
						BuildTupleFromCStrings(TupleDescGetAttInMetadata(set->setDesc), values));
}

/* ---- Branches ---- */

/*
 * An array literal of the tables that a branch has locked, or of the processes that it blocks, from
 * the result of llr_pg_impact_sql.  NULL if out of memory.
 */
static const char *
array_of_kind(const PGresult *impact, const char *branch, LlrImpactKind kind)
{
	LlrBuffer array = {0};
	const char *text;

	for (int row = -1; llr_pg_next_impact(impact, branch, kind, &row);)
		llr_buffer_add_element(&array, PQgetvalue(impact, row, LLR_IMPACT_VALUE));
	llr_buffer_end_array(&array);
	text = array.broken ? NULL : pstrdup(array.data);
	llr_buffer_free(&array);
	return text;
}

/*
 * Add a row, with the log's verdict, for each branch that a node has listed, except those of other
 * logs.  lacks_login[i] says that no login of the resolver could end branch i.
 */
static void
put_branches(ReturnSetInfo *set, const LlrSweep *sweep, const bool *lacks_login)
{
	const LlrListing *listing = &sweep->listing;
	const PGresult *impact = answer_of(sweep);
	LlrCase *cases = palloc(listing->count * sizeof(LlrCase));

	for (int i = 0; i < listing->count; i++)
		cases[i].name = listing->branches[i].name;
	llr_judge_cases(cases, listing->count, (int64) listing->identity);
	for (int i = 0; i < listing->count; i++)
	{
		LlrRemedy remedy = llr_verdict_remedy(cases[i].verdict);
		const char *texts[COLUMNS] = {
			[COLUMN_NODE] = sweep->node->name,
			[COLUMN_BRANCH] = cases[i].name,
			[COLUMN_OWNER] = listing->branches[i].owner,
			[COLUMN_AGE] = psprintf(INT64_FORMAT " ms", (int64) listing->branches[i].age_ms),
			[COLUMN_ACTION] = llr_remedy_name(remedy),
			[COLUMN_REASON] = llr_verdict_reason(cases[i].verdict),
			[COLUMN_HINT] = llr_case_hint(&cases[i]),
			[COLUMN_DECISION] = llr_remedy_outcome(remedy)};
		int row = -1;

		if (remedy == LLR_REMEDY_IGNORE)
			continue;

		/*
		 * llr.check() recognises these branches by their having a hint, since no other that is due
		 * to commit or roll back has one.
		 */
		if (lacks_login[i] && (remedy == LLR_REMEDY_COMMIT || remedy == LLR_REMEDY_ROLLBACK))
			texts[COLUMN_HINT] =
				psprintf("Give the node a user mapping that can act as role \"%s\", or run \"llr "
						 "recover\" with such a login.",
						 listing->branches[i].owner);

		/* These stay null if the node would not say, or the branch has ended since the listing. */
		if (llr_pg_next_impact(impact, cases[i].name, LLR_IMPACT_XID_AGE, &row))
		{
			texts[COLUMN_XID_AGE] = PQgetvalue(impact, row, LLR_IMPACT_VALUE);
			texts[COLUMN_TABLES] = array_of_kind(impact, cases[i].name, LLR_IMPACT_TABLE);
			texts[COLUMN_BLOCKED] = array_of_kind(impact, cases[i].name, LLR_IMPACT_BLOCKED);
		}
		put_row(set, texts);
	}
}

/* Whether the node has answered, but is not the database that prepared a branch. */
static bool
is_elsewhere(const LlrRecovery *recovery, const char *node, int64 identity)
{
	for (const LlrSweep *sweep = recovery->sweeper.sweeps; sweep->node != NULL; sweep++)
	{
		if (strcmp(sweep->node->name, node) == 0)
			return !llr_error_is_set(&sweep->node_error) && identity != 0 &&
				   (uint64) identity != sweep->listing.identity;
	}
	return false;
}

/* Add a row for each branch of a record whose node now leads to another database. */
static void
put_record(ReturnSetInfo *set, const LlrRecovery *recovery, const Datum *record)
{
	Datum *nodes;
	Datum *numbers;
	Datum *identities;
	int count = llr_array_elements(record[LLR_LOG_NODES], &nodes);
	TimestampTz decided_at = DatumGetTimestampTz(record[LLR_LOG_DECIDED_AT]);

	if (llr_array_elements(record[LLR_LOG_NUMBERS], &numbers) != count ||
		llr_array_elements(record[LLR_LOG_IDENTITIES], &identities) != count)
		elog(ERROR, "the arrays of a record in \"llr.log\" differ in length");
	for (int i = 0; i < count; i++)
	{
		const char *node = TextDatumGetCString(nodes[i]);
		const char *texts[COLUMNS] = {[COLUMN_NODE] = node,
									  [COLUMN_ACTION] = llr_remedy_name(LLR_REMEDY_COMMIT),
									  [COLUMN_REASON] =
										  "its node is no longer the database that prepared it",
									  [COLUMN_DECISION] = llr_remedy_outcome(LLR_REMEDY_COMMIT)};

		if (!is_elsewhere(recovery, node, DatumGetInt64(identities[i])))
			continue;
		texts[COLUMN_BRANCH] =
			psprintf("%s_%d", TextDatumGetCString(record[LLR_LOG_GID]), DatumGetInt32(numbers[i]));
		texts[COLUMN_AGE] =
			psprintf("%ld ms", TimestampDifferenceMilliseconds(decided_at, GetCurrentTimestamp()));
		texts[COLUMN_HINT] = psprintf(
			"Point the node back.  If the database is gone for good, run \"llr retire %s\".", node);
		put_row(set, texts);
	}
}

/*
 * Add the branches that were prepared on a database to which their node no longer leads.  The
 * listing of another database says nothing about them, so they can only be found in llr.log.
 */
static void
put_unconfirmed(ReturnSetInfo *set, const LlrRecovery *recovery)
{
	MemoryContext row =
		AllocSetContextCreate(CurrentMemoryContext, "llr record", ALLOCSET_SMALL_SIZES);
	Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
	LlrScan scan;

	llr_scan_all(&scan, "log", snapshot);
	while (llr_scan_next(&scan))
	{
		MemoryContext caller = MemoryContextSwitchTo(row);

		CHECK_FOR_INTERRUPTS();
		put_record(set, recovery, scan.values);
		MemoryContextSwitchTo(caller);
		MemoryContextReset(row);
	}
	llr_scan_end(&scan);
	UnregisterSnapshot(snapshot);
	MemoryContextDelete(row);
}

/* The remedy for a node that could not be asked, or "" if we know of none. */
static const char *
hint_for_node(const LlrError *error, const LlrLogins *logins)
{
	if (error->hint.length == 0 && llr_error_is(error, LLR_STATE_CANNOT_CONNECT) &&
		logins->connections != NIL &&
		((const LlrConnection *) linitial(logins->connections))->login.passes_keys)
		return "See that the node is up.  " LLR_RESOLVER_LOGIN_HINT;
	return llr_buffer_text(&error->hint);
}

static void
survey_branches(LlrRecovery *recovery, void *set)
{
	const LlrSweep *sweeps = recovery->sweeper.sweeps;
	bool **lacks_login = palloc(recovery->node_count * sizeof(bool *));

	/* This may query a node, so it comes first: a connection keeps only its last result. */
	for (int i = 0; i < recovery->node_count; i++)
	{
		const LlrListing *listing = &sweeps[i].listing;

		lacks_login[i] = palloc(listing->count * sizeof(bool));
		for (int j = 0; j < listing->count; j++)
			lacks_login[i][j] =
				llr_logins_lack_role(&recovery->logins[i], (const LlrConnection *) sweeps[i].node,
									 listing->branches[j].owner);
	}
	ask_nodes(recovery, llr_pg_impact_sql, false);
	for (int i = 0; i < recovery->node_count; i++)
	{
		const LlrError *error = &sweeps[i].node_error;

		/* A row with no branch stands for a node that could not be asked. */
		if (llr_error_is_set(error))
			put_row(set, (const char *[COLUMNS]){[COLUMN_NODE] = sweeps[i].node->name,
												 [COLUMN_REASON] = llr_error_summary(error),
												 [COLUMN_HINT] =
													 hint_for_node(error, &recovery->logins[i])});
		else
			put_branches(set, &sweeps[i], lacks_login[i]);
	}
	put_unconfirmed(set, recovery);
}

PG_FUNCTION_INFO_V1(llr_survey);

/* llr.survey(node): the branches in doubt on one node, or on all if the argument is null. */
Datum
llr_survey(PG_FUNCTION_ARGS)
{
	InitMaterializedSRF(fcinfo, 0);
	llr_survey_with(PG_ARGISNULL(0) ? NULL : text_to_cstring(PG_GETARG_TEXT_PP(0)), survey_branches,
					fcinfo->resultinfo);
	return (Datum) 0;
}

/* ---- Sessions ---- */

/* Add the rows of llr_pg_sessions_sql, if any.  "node" is NULL for this database. */
static void
put_sessions(ReturnSetInfo *set, const char *node, const PGresult *sessions)
{
	for (int row = 0; row < PQntuples(sessions); row++)
	{
		const char *texts[COLUMNS] = {node};

		for (int column = 0; column < LLR_SESSION_COLUMNS; column++)
			texts[1 + column] = PQgetvalue(sessions, row, column);
		put_row(set, texts);
	}
}

static void
survey_sessions(LlrRecovery *recovery, void *set)
{
	ask_nodes(recovery, llr_pg_sessions_sql, true);
	for (const LlrSweep *sweep = recovery->sweeper.sweeps; sweep->node != NULL; sweep++)
		put_sessions(set, sweep->node->name, answer_of(sweep));
	llr_local_log_ask(&recovery->log.node, llr_pg_sessions_sql, &(LlrPgParams){0});
	put_sessions(set, NULL, recovery->log.answer);
}

PG_FUNCTION_INFO_V1(llr_survey_sessions);

/* llr.survey_sessions(): where libllr has a transaction open, on the nodes and here. */
Datum
llr_survey_sessions(PG_FUNCTION_ARGS)
{
	InitMaterializedSRF(fcinfo, 0);
	llr_survey_with(NULL, survey_sessions, fcinfo->resultinfo);
	return (Datum) 0;
}
