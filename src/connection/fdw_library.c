/*
 * fdw_library.c
 *	  Calls the functions that postgres_fdw exports, and the callbacks that its handler returns.
 *
 * Nothing here looks into postgres_fdw's memory.  fdw_internals.c lists what llr assumes of it.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "foreign/foreign.h"
#include "utils/fmgroids.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "connection/fdw_library.h"

#define LIBRARY "$libdir/postgres_fdw"

/* Of a dummy scan's fdw_private.  postgres_fdw reads three items, and the rest are to spare. */
#define PRIVATE_ITEMS 16
#define PRIVATE_FETCH_SIZE 2

/*
 * Raise the error for a postgres_fdw that has failed a check.  "check" is a sentence that says
 * which.  "server" is the one that was to be used, or InvalidOid if that is not known.
 */
void
llr_fdw_refuse(Oid server, const char *check)
{
	const ForeignServer *known = GetForeignServerExtended(server, FSV_MISSING_OK);

	ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("llr does not know this version of postgres_fdw"),
			known != NULL
				? errdetail("%s Foreign tables on server \"%s\" would not commit atomically.",
							check, known->servername)
				: errdetail("%s Foreign tables on a node would not commit atomically.", check),
			errhint("Upgrade llr, or leave the server to postgres_fdw, as llr.drop_node() does."));
}

static PGFunction
load(const char *function)
{
	return (PGFunction) load_external_function(LIBRARY, function, true, NULL);
}

static void
require_known_major(void)
{
	if (!LLR_KNOWS_POSTGRES_FDW)
		llr_fdw_refuse(InvalidOid, "PostgreSQL " PG_MAJORVERSION " is newer than this llr.");
}

/*
 * Return postgres_fdw's own callbacks.  Raises an error if it is not installed, or is of a major
 * version that we do not know.
 */
const FdwRoutine *
llr_fdw_routine(void)
{
	static FdwRoutine routine;
	LOCAL_FCINFO(call, 0);

	if (IsA(&routine, FdwRoutine))
		return &routine;
	require_known_major();
	InitFunctionCallInfoData(*call, NULL, 0, InvalidOid, NULL, NULL);
	routine = *(FdwRoutine *) DatumGetPointer(load("postgres_fdw_handler")(call));
	return &routine;
}

PGFunction
llr_fdw_validator(void)
{
	return load("postgres_fdw_validator");
}

/*
 * Return how many connections postgres_fdw_get_connections() lists.
 *
 * The extension may be at a version that does not declare that function, so we call its C function
 * under the oid of record_in().  Any would do that returns "record" and has no OUT parameters,
 * since the columns are then taken from the caller.
 */
int
llr_fdw_count_connections(void)
{
	FmgrInfo function = {.fn_oid = F_RECORD_IN, .fn_mcxt = CurrentMemoryContext};
	ReturnSetInfo rows = {.type = T_ReturnSetInfo,
						  .econtext = CreateStandaloneExprContext(),
						  .expectedDesc = CreateTemplateTupleDesc(2),
						  .allowedModes = SFRM_Materialize};
	LOCAL_FCINFO(call, 0);
	int count = 0;

	require_known_major();
	TupleDescInitEntry(rows.expectedDesc, 1, "server_name", TEXTOID, -1, 0);
	TupleDescInitEntry(rows.expectedDesc, 2, "valid", BOOLOID, -1, 0);
	InitFunctionCallInfoData(*call, &function, 0, InvalidOid, NULL, (Node *) &rows);
	(void) load("postgres_fdw_get_connections")(call);
	if (rows.setResult != NULL)
	{
		count = (int) tuplestore_tuple_count(rows.setResult);
		tuplestore_end(rows.setResult);
	}
	FreeExprContext(rows.econtext, true);
	return count;
}

/* ---- A dummy scan ---- */

/*
 * Return the fdw_private list for a dummy scan.
 *
 * The scan never runs, so the values do not matter, but postgres_fdw must be able to fetch them.
 * Each item therefore reads as an empty string, as zero, as false and as an empty list alike, in
 * case a release adds an item or changes their order.  The tags are for its assertions.
 */
static List *
dummy_private(void)
{
	static String items[PRIVATE_ITEMS];
	static List *list;
	List *made = NIL;
	MemoryContext caller;

	if (list != NIL)
		return list;
	caller = MemoryContextSwitchTo(TopMemoryContext);
	for (int i = 0; i < PRIVATE_ITEMS; i++)
	{
		items[i].type = i == PRIVATE_FETCH_SIZE ? T_Integer : T_String;
		items[i].sval = "";
		made = lappend(made, &items[i]);
	}
	MemoryContextSwitchTo(caller);
	list = made;
	return list;
}

/*
 * Begin a scan that will never run.  That has postgres_fdw open the role's remote transaction on
 * the table's server, or bring its savepoints up to date, and sends nothing else.
 */
ForeignScanState *
llr_fdw_begin_dummy_scan(Relation table, Oid role)
{
	EState *executor = CreateExecutorState();
	MemoryContext caller = MemoryContextSwitchTo(executor->es_query_cxt);
	RangeTblEntry *range = makeNode(RangeTblEntry);
	ForeignScan *plan = makeNode(ForeignScan);
	ForeignScanState *scan = makeNode(ForeignScanState);

	range->rtekind = RTE_RELATION;
	range->relid = RelationGetRelid(table);
	llr_scan_as_role(plan, range, role);
	executor->es_range_table = list_make1(range);
	executor->es_range_table_size = 1;
	plan->scan.scanrelid = 1;
	plan->fdw_private = dummy_private();
	scan->ss.ps.plan = (Plan *) plan;
	scan->ss.ps.state = executor;
	scan->ss.ss_currentRelation = table;
	llr_fdw_routine()->BeginForeignScan(scan, 0);
	MemoryContextSwitchTo(caller);
	return scan;
}

/* End a dummy scan and free it. */
void
llr_fdw_end_dummy_scan(ForeignScanState *scan)
{
	llr_fdw_routine()->EndForeignScan(scan);
	FreeExecutorState(scan->ss.ps.state);
}
