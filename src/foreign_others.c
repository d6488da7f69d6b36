/*
 * foreign_others.c
 *	  Notices writes to foreign servers that are not nodes, which commit on their own.
 *
 * Their wrappers tell us nothing, but whoever writes to a table holds a lock that shows it.
 */
#include "postgres.h"

#include "access/xact.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "storage/lock.h"
#include "tcop/utility.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "compat.h"
#include "coordinator.h"
#include "decision.h"
#include "foreign.h"
#include "registry.h"
#include "settings.h"

static List *tables; /* of those servers */
static bool up_to_date;
static ExecutorFinish_hook_type next_finish_hook;
static ProcessUtility_hook_type next_utility_hook;

static void
note_change(Datum argument, int cache_id, uint32 hash)
{
	up_to_date = false;
}

static void
refresh(void)
{
	static bool watching;
	MemoryContext caller;
	List *found;

	if (!watching)
	{
		CacheRegisterSyscacheCallback(FOREIGNTABLEREL, note_change, (Datum) 0);
		CacheRegisterSyscacheCallback(FOREIGNSERVEROID, note_change, (Datum) 0);
		watching = true;
	}
	found = llr_server_tables(LLR_OTHER_SERVERS, NULL);
	caller = MemoryContextSwitchTo(TopMemoryContext);
	found = list_copy(found);
	MemoryContextSwitchTo(caller);
	list_free(tables);
	tables = found;
	up_to_date = true;
}

static bool
was_written(Oid table)
{
	LOCKTAG tag;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, table);
	return llr_holds_lock(&tag, RowExclusiveLock) || llr_holds_lock(&tag, AccessExclusiveLock);
}

static Oid
find_written(void)
{
	ListCell *cell;

	if (!up_to_date)
		refresh();
	foreach (cell, tables)
	{
		if (was_written(lfirst_oid(cell)))
			return lfirst_oid(cell);
	}
	return InvalidOid;
}

bool
llr_foreign_wrote_unregistered(void)
{
	return OidIsValid(find_written());
}

void
llr_foreign_check_unregistered(void)
{
	Oid table = find_written();

	if (OidIsValid(table))
		ereport(llr_unregistered_write_level, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("foreign server \"%s\" does not commit atomically with the nodes",
					   GetForeignServer(GetForeignTable(table)->serverid)->servername),
				errdetail("The transaction has locked its table \"%s\" for writing.",
						  get_rel_name(table)),
				errhint("If it uses postgres_fdw, register it with llr.add_node()."));
}

/* As an error, it cannot wait for the commit: their wrappers may have their turn first. */
void
llr_foreign_refuse_unregistered(void)
{
	if (llr_unregistered_write_level == ERROR && IsTransactionState() &&
		(llr_coordinator_has_writers() || llr_decision_is_bound()))
		llr_foreign_check_unregistered();
}

static void
finish_query(QueryDesc *query)
{
	(next_finish_hook != NULL ? next_finish_hook : standard_ExecutorFinish)(query);
	if (query->operation != CMD_SELECT || query->plannedstmt->hasModifyingCTE)
		llr_foreign_refuse_unregistered();
}

static void
run_utility(PlannedStmt *statement, const char *sql, bool read_only_tree,
			ProcessUtilityContext context, ParamListInfo params, QueryEnvironment *environment,
			DestReceiver *destination, QueryCompletion *completion)
{
	bool writes =
		IsA(statement->utilityStmt, CopyStmt) || IsA(statement->utilityStmt, TruncateStmt);

	(next_utility_hook != NULL ? next_utility_hook : standard_ProcessUtility)(
		statement, sql, read_only_tree, context, params, environment, destination, completion);
	if (writes)
		llr_foreign_refuse_unregistered();
}

void
llr_foreign_watch_unregistered(void)
{
	next_finish_hook = ExecutorFinish_hook;
	ExecutorFinish_hook = finish_query;
	next_utility_hook = ProcessUtility_hook;
	ProcessUtility_hook = run_utility;
}
