/*
 * fdw_internals.c
 *	  All that llr assumes about the inside of postgres_fdw.
 *
 * It exports no way to reach its connections.  But each executor state that it builds points into
 * the cache entry, and its transaction callbacks pass over an entry that has no connection.  The
 * layouts below are checked against what we know from elsewhere, on every use.
 */
#include "postgres.h"

#include "access/xact.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "storage/fd.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "connection/fdw_internals.h"
#include "support/compat.h"

#define LIBRARY "$libdir/postgres_fdw"

struct LlrFdwEntry
{
	Oid mapping;
	PGconn *connection;
	int depth; /* of the remote transaction and its savepoints; 0 if there is none */
	bool has_statements;
	bool had_error;
	bool in_transition;
	bool parallel[LLR_PARALLEL_FLAGS];
	bool invalidated;
	bool keep;
	Oid server;
	uint32 server_hash;
	uint32 mapping_hash;
	void *pending_request;
};

/* Every executor state has these two in a row, after a few members that we have no use for. */
typedef struct Handle
{
	PGconn *connection;
	void **pending_request;
} Handle;

typedef struct ScanLayout
{
	Relation table;
	void *columns;
	void *input_functions;
	char *sql;
	List *attributes;
	Handle handle;
	unsigned cursor;
	bool has_cursor;
	int parameter_count;
} ScanLayout;

typedef struct ModifyLayout
{
	Relation table;
	void *input_functions;
	Handle handle;
} ModifyLayout;

typedef struct DirectModifyLayout
{
	Relation table;
	void *input_functions;
	char *sql;
	bool has_returning;
	List *attributes;
	bool counts_rows;
	Handle handle;
} DirectModifyLayout;

static void
require_known(bool known)
{
	if (!known)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("llr does not know this version of postgres_fdw"),
				errdetail("Foreign tables on a node would not commit atomically."),
				errhint("Upgrade llr, or give the server back with llr.drop_node()."));
}

const FdwRoutine *
llr_fdw_routine(void)
{
	static FdwRoutine routine;
	LOCAL_FCINFO(call, 0);

	if (IsA(&routine, FdwRoutine))
		return &routine;
	require_known(LLR_KNOWS_POSTGRES_FDW);
	InitFunctionCallInfoData(*call, NULL, 0, InvalidOid, NULL, NULL);
	routine = *(FdwRoutine *) DatumGetPointer(
		((PGFunction) load_external_function(LIBRARY, "postgres_fdw_handler", true, NULL))(call));
	return &routine;
}

PGFunction
llr_fdw_validator(void)
{
	return (PGFunction) load_external_function(LIBRARY, "postgres_fdw_validator", true, NULL);
}

/* ---- Finding an entry ---- */

static LlrFdwEntry *
entry_of(const Handle *handle)
{
	LlrFdwEntry *entry;

	require_known(handle->connection != NULL && handle->pending_request != NULL);
	entry =
		(LlrFdwEntry *) ((char *) handle->pending_request - offsetof(LlrFdwEntry, pending_request));
	require_known(entry->connection == handle->connection &&
				  entry->depth == GetCurrentTransactionNestLevel() && !entry->in_transition &&
				  entry->server_hash ==
					  GetSysCacheHashValue1(FOREIGNSERVEROID, ObjectIdGetDatum(entry->server)) &&
				  entry->mapping_hash ==
					  GetSysCacheHashValue1(USERMAPPINGOID, ObjectIdGetDatum(entry->mapping)));
	return entry;
}

LlrFdwEntry *
llr_fdw_entry_of_scan(const ForeignScanState *scan)
{
	const ScanLayout *state = scan->fdw_state;

	require_known(state != NULL &&
				  state->sql == strVal(linitial(((ForeignScan *) scan->ss.ps.plan)->fdw_private)));
	return entry_of(&state->handle);
}

LlrFdwEntry *
llr_fdw_entry_of_direct_modify(const ForeignScanState *scan)
{
	const DirectModifyLayout *state = scan->fdw_state;

	require_known(state != NULL &&
				  state->sql == strVal(linitial(((ForeignScan *) scan->ss.ps.plan)->fdw_private)));
	return entry_of(&state->handle);
}

LlrFdwEntry *
llr_fdw_entry_of_modify(const ResultRelInfo *target)
{
	const ModifyLayout *state = target->ri_FdwState;

	require_known(state != NULL && state->table == target->ri_RelationDesc);
	return entry_of(&state->handle);
}

/* A scan that is begun and never run sends nothing but BEGIN and savepoints. */
LlrFdwEntry *
llr_fdw_entry_open(Relation table, Oid role)
{
	EState *executor = CreateExecutorState();
	MemoryContext caller = MemoryContextSwitchTo(executor->es_query_cxt);
	RangeTblEntry *range = makeNode(RangeTblEntry);
	ForeignScan *plan = makeNode(ForeignScan);
	ForeignScanState *scan = makeNode(ForeignScanState);
	LlrFdwEntry *entry;

	range->rtekind = RTE_RELATION;
	range->relid = RelationGetRelid(table);
	llr_scan_as_role(plan, range, role);
	executor->es_range_table = list_make1(range);
	executor->es_range_table_size = 1;
	plan->scan.scanrelid = 1;
	plan->fdw_private = list_make3(makeString(""), NIL, makeInteger(1));
	scan->ss.ps.plan = (Plan *) plan;
	scan->ss.ps.state = executor;
	scan->ss.ss_currentRelation = table;
	llr_fdw_routine()->BeginForeignScan(scan, 0);
	entry = llr_fdw_entry_of_scan(scan);
	llr_fdw_routine()->EndForeignScan(scan);
	MemoryContextSwitchTo(caller);
	FreeExecutorState(executor);
	return entry;
}

/* ---- A scan's cursor ---- */

PGconn *
llr_fdw_idle_cursor(const ForeignScanState *scan)
{
	const ScanLayout *state = scan->fdw_state;

	if (state == NULL)
		return NULL;
	require_known(state->parameter_count ==
				  list_length(((ForeignScan *) scan->ss.ps.plan)->fdw_exprs));
	return state->has_cursor && *state->handle.pending_request == NULL ? state->handle.connection
																	   : NULL;
}

unsigned
llr_fdw_take_cursor(ForeignScanState *scan)
{
	ScanLayout *state = scan->fdw_state;

	state->has_cursor = false;
	return state->cursor;
}

char *
llr_fdw_close_sql(unsigned cursor)
{
	return psprintf("CLOSE c%u", cursor);
}

/* ---- Using one ---- */

Oid
llr_fdw_server(const LlrFdwEntry *entry)
{
	return entry->server;
}

Oid
llr_fdw_mapping(const LlrFdwEntry *entry)
{
	return entry->mapping;
}

PGconn *
llr_fdw_connection(const LlrFdwEntry *entry)
{
	return entry->depth > 0 && !entry->in_transition ? entry->connection : NULL;
}

PGconn *
llr_fdw_idle_connection(const LlrFdwEntry *entry)
{
	return entry->depth == 0 && !entry->in_transition ? entry->connection : NULL;
}

bool
llr_fdw_is_waiting(const LlrFdwEntry *entry)
{
	return entry->pending_request != NULL;
}

bool
llr_fdw_leaks_statements(const LlrFdwEntry *entry)
{
	return entry->has_statements && entry->had_error;
}

bool
llr_fdw_take(LlrFdwEntry *entry)
{
	bool keep = entry->keep && !entry->invalidated;

	Assert(entry->connection != NULL && !entry->in_transition);
	entry->connection = NULL;
	entry->depth = 0;
	entry->has_statements = false;
	entry->had_error = false;
	return keep;
}

void
llr_fdw_put_back(LlrFdwEntry *entry, PGconn *connection)
{
	/* The planner may have had it make another meanwhile. */
	if (entry->connection == NULL && entry->depth == 0 && !entry->in_transition)
		entry->connection = connection;
	else
		llr_fdw_close(connection);
}

void
llr_fdw_close(PGconn *connection)
{
	PQfinish(connection);
	ReleaseExternalFD();
}
