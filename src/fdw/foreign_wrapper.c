/*
 * foreign_wrapper.c
 *	  The foreign data wrapper of a server that llr has taken over from postgres_fdw.
 *
 * postgres_fdw still does all the planning and the executing.  We hand out its own callbacks, and
 * wrap those that can start a remote transaction.  Before such a callback we check that a node may
 * be used.  After it, we make the remote transaction a branch of ours (foreign_share.c), and put
 * postgres_fdw's settings in force on the connection.  Because the catalog names this wrapper,
 * every backend that uses the server's tables comes through here, whether or not it had loaded llr.
 */
#include "postgres.h"

#include "access/reloptions.h"
#include "access/table.h"
#include "commands/defrem.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/rel.h"

#include "connection/validator.h"
#include "fdw/foreign_share.h"
#include "fdw/forward.h"
#include "support/launcher.h"
#include "xact/coordinator.h"
#include "xact/foreign_settings.h"

/*
 * Call this before postgres_fdw gets its connection.  "executor" is the state of the statement that
 * will go on using the connection, or NULL if the use ends with the command.
 */
static void
before_use(const EState *executor)
{
	llr_coordinator_ready(NULL);
	llr_resolver_request();
	if (executor != NULL)
		llr_count_open_table(executor);
}

/*
 * postgres_fdw has begun its remote transaction, and is about to send statements of its own.  Join
 * that transaction to ours, and bring the connection's constraints and settings up to date.
 */
static LlrShare *
hand_over(LlrFdwEntry *entry, bool writing)
{
	LlrConnection *connection = llr_foreign_join(entry, writing);

	llr_forward_constraints(connection);
	llr_foreign_settings_for_fdw(connection);
	connection->state.fdw_wrote |= writing;
	return connection->share;
}

static void
begin_scan(ForeignScanState *scan, int flags)
{
	if ((flags & EXEC_FLAG_EXPLAIN_ONLY) != 0)
	{
		llr_fdw_routine()->BeginForeignScan(scan, flags);
		return;
	}
	before_use(scan->ss.ps.state);
	hand_over(llr_fdw_begin_scan(scan, flags), false);
}

static void
end_scan(ForeignScanState *scan)
{
	llr_foreign_leave_cursor(scan);
	llr_fdw_routine()->EndForeignScan(scan);
}

static void
begin_direct_modify(ForeignScanState *scan, int flags)
{
	if ((flags & EXEC_FLAG_EXPLAIN_ONLY) != 0)
	{
		llr_fdw_routine()->BeginDirectModify(scan, flags);
		return;
	}
	before_use(scan->ss.ps.state);
	hand_over(llr_fdw_begin_direct_modify(scan, flags), true);
}

static void
before_modify(ModifyTableState *modify, ResultRelInfo *target)
{
	before_use(modify->ps.state);
	llr_fdw_before_modify(target, modify->ps.state);
}

static void
after_modify(const ResultRelInfo *target)
{
	hand_over(llr_fdw_entry_of_modify(target), true)->has_statements = true;
}

static void
begin_modify(ModifyTableState *modify, ResultRelInfo *target, List *private, int index, int flags)
{
	bool runs = (flags & EXEC_FLAG_EXPLAIN_ONLY) == 0;

	if (runs)
		before_modify(modify, target);
	llr_fdw_routine()->BeginForeignModify(modify, target, private, index, flags);
	if (runs)
		after_modify(target);
}

/*
 * Begin a COPY, or the routing of rows to a partition.  If that partition is being updated too,
 * postgres_fdw keeps the new state under the update's, which leads to the same connection.
 */
static void
begin_insert(ModifyTableState *modify, ResultRelInfo *target)
{
	before_modify(modify, target);
	llr_fdw_routine()->BeginForeignInsert(modify, target);
	after_modify(target);
}

static void
truncate_tables(List *tables, DropBehavior behavior, bool restart_sequences)
{
	before_use(NULL);
	hand_over(llr_fdw_entry_open(linitial(tables), GetUserId()), true);
	llr_fdw_routine()->ExecForeignTruncate(tables, behavior, restart_sequences);
}

/* postgres_fdw samples a table as its owner. */
static bool
analyze_table(Relation table, AcquireSampleRowsFunc *sample, BlockNumber *pages)
{
	before_use(NULL);
	hand_over(llr_fdw_entry_open(table, table->rd_rel->relowner), false);
	return llr_fdw_routine()->AnalyzeForeignTable(table, sample, pages);
}

/*
 * Call this before postgres_fdw asks the server a question outside any scan.  If llr.exec() has a
 * branch there on a connection of its own, the question could wait for ever for that branch's
 * locks.
 */
static void
before_asking(Oid server)
{
	llr_coordinator_ready(NULL);
	llr_foreign_refuse_unshared(server);
}

/* Whether use_remote_estimate is on.  The table's option overrides the server's. */
static bool
estimates_remotely(const ForeignTable *table)
{
	bool remotely = false;
	ListCell *cell;

	foreach (cell, list_concat_copy(GetForeignServer(table->serverid)->options, table->options))
	{
		if (strcmp(lfirst_node(DefElem, cell)->defname, "use_remote_estimate") == 0)
			remotely = defGetBoolean(lfirst(cell));
	}
	return remotely;
}

/*
 * The remote planner takes locks and runs functions, so a remote estimate makes the node a reader
 * like any other.
 */
static void
estimate_size(PlannerInfo *planner, RelOptInfo *relation, Oid table)
{
	const ForeignTable *foreign = GetForeignTable(table);

	if (estimates_remotely(foreign))
	{
		Relation open = table_open(table, NoLock);
		Oid role = OidIsValid(relation->userid) ? relation->userid : GetUserId();

		before_asking(foreign->serverid);
		hand_over(llr_fdw_entry_open(open, role), false);
		table_close(open, NoLock);
	}
	llr_fdw_routine()->GetForeignRelSize(planner, relation, table);
}

static List *
import_schema(ImportForeignSchemaStmt *statement, Oid server)
{
	ForeignServer *foreign = GetForeignServer(server);
	Oid mapping = llr_login_choose(foreign);

	llr_refuse_unsafe_use(server);
	before_asking(server);

	/* postgres_fdw needs the names of types as its own search_path spells them. */
	if (OidIsValid(mapping) && llr_connection_get(server, mapping)->has_run_sql)
	{
		LlrConnection *connection = llr_foreign_share(foreign, mapping);

		if (connection != NULL)
			llr_foreign_settings_for_fdw(connection);
	}
	return llr_fdw_routine()->ImportForeignSchema(statement, server);
}

PG_FUNCTION_INFO_V1(llr_fdw_handler);

/* The handler of llr_postgres_fdw. */
Datum
llr_fdw_handler(PG_FUNCTION_ARGS)
{
	FdwRoutine *routine = makeNode(FdwRoutine);

	*routine = *llr_fdw_routine();
	routine->GetForeignRelSize = estimate_size;
	routine->BeginForeignScan = begin_scan;
	routine->EndForeignScan = end_scan;
	routine->BeginDirectModify = begin_direct_modify;
	routine->BeginForeignModify = begin_modify;
	routine->BeginForeignInsert = begin_insert;
	routine->ExecForeignTruncate = truncate_tables;
	routine->AnalyzeForeignTable = analyze_table;
	routine->ImportForeignSchema = import_schema;
	PG_RETURN_POINTER(routine);
}

PG_FUNCTION_INFO_V1(llr_fdw_validate);

/* The validator, which is postgres_fdw's together with the rules of connection/validator.c. */
Datum
llr_fdw_validate(PG_FUNCTION_ARGS)
{
	ErrorContextCallback hiding = {error_context_stack, llr_hide_statement, NULL};
	List *options = untransformRelOptions(PG_GETARG_DATUM(0));

	/* CREATE EXTENSION checks the wrapper itself, and must work where postgres_fdw is missing. */
	if (options == NIL)
		PG_RETURN_VOID();
	error_context_stack = &hiding;
	(void) llr_fdw_validator()(fcinfo);
	llr_validate_options(options, PG_GETARG_OID(1));
	error_context_stack = hiding.previous;
	PG_RETURN_VOID();
}
