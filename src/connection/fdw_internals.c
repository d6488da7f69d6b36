/*
 * fdw_internals.c
 *	  All that llr assumes about the inside of postgres_fdw.
 *
 * To prepare postgres_fdw's remote transactions we need its connections, and it exports no way to
 * get them in every version.  But each executor state that it builds points into the connection's
 * cache entry, and its transaction callbacks pass over an entry that has no connection.  So we can
 * find an entry, and take its connection out for the commit (share.c).
 *
 * The structs below mirror private ones of postgres_fdw, as far as we need them.  On every use they
 * are checked against what we know from elsewhere, so that another layout raises an error.  To
 * support a new major version, compare them with its source, and see LLR_KNOWS_POSTGRES_FDW in
 * support/compat.h.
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

/* ConnCacheEntry, in postgres_fdw's connection.c. */
struct LlrFdwEntry
{
	Oid mapping;
	PGconn *connection;
	int depth;           /* of the remote transaction and its savepoints; 0 if there is none */
	bool has_statements; /* it has prepared statements in this transaction */
	bool had_error;      /* a subtransaction has aborted */
	bool in_transition;  /* a change of the transaction's state was begun and not finished */
	bool parallel[LLR_PARALLEL_FLAGS];
	bool invalidated;
	bool keep; /* the server's option keep_connections */
	Oid server;
	uint32 server_hash;
	uint32 mapping_hash;
	void *pending_request; /* of an asynchronous scan; the one member of PgFdwConnState */
};

/*
 * Every executor state has these two members in a row.  The second points at the last member of the
 * cache entry, which is how we find the entry.
 */
typedef struct Handle
{
	PGconn *connection;
	void **pending_request;
} Handle;

/* The beginning of PgFdwScanState, in postgres_fdw.c. */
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

/* The beginning of PgFdwModifyState. */
typedef struct ModifyLayout
{
	Relation table;
	void *input_functions;
	Handle handle;
} ModifyLayout;

/* The beginning of PgFdwDirectModifyState. */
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

/* This is apart from require_known() so that static analysers see that it does not return. */
pg_noreturn static void
refuse_version(void)
{
	ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("llr does not know this version of postgres_fdw"),
			errdetail("Foreign tables on a node would not commit atomically."),
			errhint("Upgrade llr, or give the server back with llr.drop_node()."));
}

static void
require_known(bool known)
{
	if (!known)
		refuse_version();
}

/*
 * Return postgres_fdw's own callbacks.  Raises an error if it is not installed, or is of a version
 * that we do not know.
 */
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

/*
 * Find the cache entry behind a state that postgres_fdw has just begun, and check its layout.  The
 * three functions that follow do so for each kind of state.
 */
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

/*
 * Have postgres_fdw open a role's remote transaction on the table's server, or bring its savepoints
 * up to date, and return the entry.  We begin a made-up scan and end it without running it, which
 * sends nothing but BEGIN and savepoints.
 */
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

/*
 * Return the scan's connection if it has a cursor there and no request is under way, or else NULL.
 */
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

/* Leave postgres_fdw no cursor to close when the scan ends, and return the cursor's number. */
unsigned
llr_fdw_take_cursor(ForeignScanState *scan)
{
	ScanLayout *state = scan->fdw_state;

	state->has_cursor = false;
	return state->cursor;
}

/* Return the statement that closes the cursor of that number. */
char *
llr_fdw_close_sql(unsigned cursor)
{
	return psprintf("CLOSE c%u", cursor);
}

/* ---- Using an entry ---- */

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

/* Return the connection if it has a transaction that postgres_fdw trusts, or else NULL. */
PGconn *
llr_fdw_connection(const LlrFdwEntry *entry)
{
	return entry->depth > 0 && !entry->in_transition ? entry->connection : NULL;
}

/* Return the connection if it is being kept between two transactions, or else NULL. */
PGconn *
llr_fdw_idle_connection(const LlrFdwEntry *entry)
{
	return entry->depth == 0 && !entry->in_transition ? entry->connection : NULL;
}

/* Whether an asynchronous scan has a request under way. */
bool
llr_fdw_is_waiting(const LlrFdwEntry *entry)
{
	return entry->pending_request != NULL;
}

/* Whether an error may have made postgres_fdw lose track of statements that it prepared. */
bool
llr_fdw_leaks_statements(const LlrFdwEntry *entry)
{
	return entry->has_statements && entry->had_error;
}

/*
 * Take the connection out of the entry, which leaves postgres_fdw nothing to commit or roll back.
 * The caller must later put it back or close it.  Returns whether postgres_fdw would have kept it
 * for another transaction.
 */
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

/* Put a taken connection back, once it has no transaction.  This cannot fail. */
void
llr_fdw_put_back(LlrFdwEntry *entry, PGconn *connection)
{
	/* postgres_fdw may have made another connection meanwhile, as for a remote estimate. */
	if (entry->connection == NULL && entry->depth == 0 && !entry->in_transition)
		entry->connection = connection;
	else
		llr_fdw_close(connection);
}

/* Close a taken connection, and release the descriptor that postgres_fdw reserved for it. */
void
llr_fdw_close(PGconn *connection)
{
	PQfinish(connection);
	ReleaseExternalFD();
}
