/*
 * local_log.c
 *	  Lets the shared code query this database's log as if it were a node.
 *
 * The sweeper and the gate, in coordinator/maintenance, talk to a log by calling its SQL functions.
 * libllr does that over a connection.  Inside the server the log is in our own database, so this
 * file runs the same queries through SPI, and hands their rows back in a PGresult.  A query is over
 * when llr_local_log_ask() returns, so this node is never busy and nobody has to wait for it.
 */
#include "postgres.h"

#include "access/xact.h"
#include "commands/dbcommands.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "parser/parse_param.h"
#include "storage/lmgr.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "recovery/local_log.h"
#include "support/settings.h"
#include "support/table.h"

/*
 * The queries are written for these settings, whatever the session, its role or the database has
 * set.  A setting that this version of the server lacks is passed over.
 */
static const char *const settings[][2] = {{"search_path", "pg_catalog, pg_temp"},
										  {"DateStyle", "ISO, MDY"},
										  {"IntervalStyle", "postgres"},
										  {"standard_conforming_strings", "on"},
										  {"array_nulls", "on"},
										  {"transform_null_equals", "off"},
										  {"row_security", "off"},
										  {"restrict_nonsystem_relation_kind", ""},
										  {"max_parallel_workers_per_gather", "0"},
										  {"jit", "off"}};

/* The types of a query's parameters, as the parser infers them. */
typedef struct Types
{
	Oid *types;
	int count;
} Types;

/* Parser hook: infer the types, as for a client that sends its parameters without any. */
static void
infer_types(ParseState *parser, void *argument)
{
	Types *found = argument;

	setup_parse_variable_parameters(parser, &found->types, &found->count);
}

/* Convert the parameters from text to the inferred types.  None may be null. */
static ParamListInfo
bind_values(const Types *found, const LlrPgParams *params)
{
	ParamListInfo list = makeParamList(found->count);

	for (int i = 0; i < found->count; i++)
	{
		Oid input;
		Oid input_type;

		getTypeInputInfo(found->types[i], &input, &input_type);
		list->params[i] = (ParamExternData){
			.value = OidInputFunctionCall(input, pstrdup(params->values[i]), input_type, -1),
			.pflags = PARAM_FLAG_CONST,
			.ptype = found->types[i]};
	}
	return list;
}

/* Copy SPI's result into a PGresult, as text.  Returns false if out of memory. */
static bool
copy_rows(PGresult *answer)
{
	TupleDesc columns = SPI_tuptable->tupdesc;
	bool good = PQsetResultAttrs(answer, columns->natts,
								 palloc0(columns->natts * sizeof(PGresAttDesc))) != 0;

	for (int row = 0; good && row < (int) SPI_processed; row++)
	{
		for (int column = 0; good && column < columns->natts; column++)
		{
			char *value = SPI_getvalue(SPI_tuptable->vals[row], columns, column + 1);

			good = PQsetvalue(answer, row, column, value, value != NULL ? (int) strlen(value) : -1);
		}
	}
	return good;
}

/*
 * Run a query in the current transaction, and keep its rows in log->answer.  The session's settings
 * are put back on return, or by the abort if there is an error.
 */
static void
run(LlrLocalLog *log, const char *sql, const LlrPgParams *params)
{
	/* The array is made here, since what the parser allocates does not outlast the parsing. */
	Types found = {palloc0(params->count * sizeof(Oid)), params->count};
	int level = NewGUCNestLevel();
	SPIPlanPtr plan;

	for (size_t i = 0; i < lengthof(settings); i++)
	{
		if (GetConfigOption(settings[i][0], true, false) != NULL)
			llr_set_for_now(settings[i][0], settings[i][1]);
	}
	SPI_connect();
	plan = SPI_prepare_params(sql, infer_types, &found, 0);
	if (plan == NULL || SPI_execute_plan_with_paramlist(plan, bind_values(&found, params), false,
														0) != SPI_OK_SELECT)
		elog(ERROR, "could not run \"%s\"", sql);
	log->answer = PQmakeEmptyPGresult(NULL, PGRES_TUPLES_OK);
	if (!copy_rows(log->answer))
		ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
	SPI_finish();
	AtEOXact_GUC(true, level);
}

/*
 * Run a query in a transaction of its own.  An error aborts that transaction and is stored as the
 * node's error, so that the resolver reports it and carries on.
 */
static void
run_alone(LlrLocalLog *log, const char *sql, const LlrPgParams *params)
{
	MemoryContext caller = CurrentMemoryContext;

	PG_TRY();
	{
		SetCurrentStatementStartTimestamp();
		StartTransactionCommand();

		/* Lock llr.log before our other tables, as DROP EXTENSION does, or we could deadlock. */
		LockRelationOid(llr_table_oid("log"), AccessShareLock);
		PushActiveSnapshot(GetTransactionSnapshot());
		run(log, sql, params);
		PopActiveSnapshot();
		CommitTransactionCommand();
	}
	PG_CATCH();
	{
		ErrorData *error;

		MemoryContextSwitchTo(caller);
		HOLD_INTERRUPTS();
		error = CopyErrorData();
		FlushErrorState();
		AbortOutOfAnyTransaction();
		RESUME_INTERRUPTS();
		llr_error_set(&log->node.error, unpack_sql_state(error->sqlerrcode), "%s", error->message);
		if (error->detail != NULL)
			llr_error_detail(&log->node.error, "%s", error->detail);
		if (error->hint != NULL)
			llr_error_hint(&log->node.error, "%s", error->hint);
		FreeErrorData(error);
	}
	PG_END_TRY();
	MemoryContextSwitchTo(caller);
}

/*
 * Run a SELECT on the log, and set the node's reply.  This is LlrSweepCaller's "ask".
 *
 * Inside a transaction, the query is part of it, and an error is raised as usual.  Outside one, as
 * in the resolver, the query gets a transaction of its own, and an error becomes the reply
 * LLR_REPLY_NO.
 */
void
llr_local_log_ask(LlrNode *node, const char *sql, const LlrPgParams *params)
{
	LlrLocalLog *log = (LlrLocalLog *) node;

	PQclear(llr_local_log_answer(node));
	llr_error_clear(&node->error);
	if (IsTransactionState())
		run(log, sql, params);
	else
		run_alone(log, sql, params);

	/* The node is never seen busy, so it needs no LlrNodeKind to step it. */
	node->reply = llr_error_is_set(&node->error) ? LLR_REPLY_NO : LLR_REPLY_YES;
}

/* Hand over the rows of the last query, or NULL.  The caller frees them with PQclear(). */
PGresult *
llr_local_log_answer(LlrNode *node)
{
	return llr_link_take(&((LlrLocalLog *) node)->answer);
}

/* Set up a zeroed struct.  Needs a transaction, and allocates in the current memory context. */
void
llr_local_log_init(LlrLocalLog *log)
{
	log->node.name = get_database_name(MyDatabaseId);
}

void
llr_local_log_free(LlrLocalLog *log)
{
	PQclear(llr_local_log_answer(&log->node));
	llr_error_free(&log->node.error);
}
