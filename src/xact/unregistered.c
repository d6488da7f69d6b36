/*
 * unregistered.c
 *	  Notices writes to foreign servers that are not nodes, which commit on their own.
 *
 * Their wrappers tell us nothing, but whoever writes to a table holds a lock that shows it, even
 * after dropping the table.  TRUNCATE takes the same lock as DDL, so it needs other evidence too.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_foreign_table.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "storage/lock.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "connection/fdw_stock.h"
#include "connection/registry.h"
#include "support/compat.h"
#include "support/settings.h"
#include "xact/coordinator.h"
#include "xact/decision.h"
#include "xact/unregistered.h"

typedef struct Table
{
	Oid id;
	Oid server;
	bool dropped; /* by this transaction */
} Table;

static List *tables; /* of those servers */
static uint64 changes = 1;
static uint64 changes_seen;

static List *truncated;  /* the foreign tables' oids, in TopTransactionContext */
static bool loaded_late; /* during this transaction, so that list may lack some */

static ExecutorFinish_hook_type next_finish_hook;

/* ---- The tables ---- */

static void
note_change(Datum argument, int cache_id, uint32 hash)
{
	changes++;
}

static List *
unregistered_tables(void)
{
	static MemoryContext memory;
	uint64 seen = changes;
	Relation catalog;
	SysScanDesc scan;
	HeapTuple row;

	if (changes_seen == seen)
		return tables;
	if (memory == NULL)
	{
		memory =
			AllocSetContextCreate(TopMemoryContext, "llr foreign tables", ALLOCSET_SMALL_SIZES);
		CacheRegisterSyscacheCallback(FOREIGNTABLEREL, note_change, (Datum) 0);
		CacheRegisterSyscacheCallback(FOREIGNSERVEROID, note_change, (Datum) 0);
	}
	MemoryContextReset(memory);
	tables = NIL;

	catalog = table_open(ForeignTableRelationId, AccessShareLock);
	scan = systable_beginscan(catalog, InvalidOid, false, SnapshotAny, 0, NULL);
	while ((row = systable_getnext(scan)) != NULL)
	{
		Form_pg_foreign_table form = (Form_pg_foreign_table) GETSTRUCT(row);
		ForeignServer *server = GetForeignServerExtended(form->ftserver, FSV_MISSING_OK);
		Table table = {.id = form->ftrelid, .server = form->ftserver};
		MemoryContext caller;

		if (server != NULL && llr_server_is_node(server))
			continue;

		/* Of the tables that are gone, only those that this transaction dropped can matter. */
		table.dropped = !SearchSysCacheExists1(FOREIGNTABLEREL, ObjectIdGetDatum(table.id));
		if (table.dropped &&
			((row->t_data->t_infomask & HEAP_XMAX_INVALID) != 0 ||
			 !TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetUpdateXid(row->t_data))))
			continue;
		caller = MemoryContextSwitchTo(memory);
		tables = lappend(tables, memcpy(palloc(sizeof(Table)), &table, sizeof(Table)));
		MemoryContextSwitchTo(caller);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	changes_seen = seen;
	return tables;
}

/* ---- Writes ---- */

static bool
is_locked(const Table *table, LOCKMODE mode)
{
	LOCKTAG tag;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, table->id);
	return llr_holds_lock(&tag, mode);
}

/* What happened before the module was loaded, only postgres_fdw can tell. */
static bool
was_truncated(const Table *table)
{
	const ForeignServer *server;

	if (list_member_oid(truncated, table->id))
		return true;
	if (!loaded_late)
		return false;
	server = GetForeignServerExtended(table->server, FSV_MISSING_OK);
	return (server != NULL && !llr_server_has_wrapper(server, LLR_STOCK_WRAPPER)) ||
		   llr_stock_has_written(table->server);
}

static const Table *
find_written(void)
{
	ListCell *cell;

	foreach (cell, unregistered_tables())
	{
		const Table *table = lfirst(cell);

		if (is_locked(table, RowExclusiveLock) ||
			(is_locked(table, AccessExclusiveLock) && was_truncated(table)))
			return table;
	}
	return NULL;
}

static int
describe_write(const Table *table)
{
	if (table->dropped)
		return errdetail(
			"The transaction has written to one of its tables, and then dropped that.");
	return errdetail("The transaction has locked its table \"%s\" for writing.",
					 get_rel_name(table->id));
}

bool
llr_unregistered_was_written(void)
{
	return find_written() != NULL;
}

void
llr_unregistered_report(void)
{
	const Table *table = find_written();
	const ForeignServer *server;

	if (table == NULL)
		return;
	server = GetForeignServerExtended(table->server, FSV_MISSING_OK);
	ereport(llr_unregistered_write_level, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			server != NULL
				? errmsg("foreign server \"%s\" does not commit atomically with the nodes",
						 server->servername)
				: errmsg("a dropped foreign server does not commit atomically with the nodes"),
			describe_write(table),
			errhint("If it uses postgres_fdw, register it with llr.add_node()."));
}

/* As an error, it cannot wait for the commit: their wrappers may have their turn first. */
void
llr_unregistered_refuse(void)
{
	if (llr_unregistered_write_level == ERROR && IsTransactionState() &&
		(llr_coordinator_has_writers() || llr_decision_is_bound()))
		llr_unregistered_report();
}

/* The lock matters too: a write that the server passes on to another takes no id there. */
void
llr_unregistered_refuse_takeover(const ForeignServer *server)
{
	const Table *written = NULL;
	ListCell *cell;

	foreach (cell, unregistered_tables())
	{
		const Table *table = lfirst(cell);

		if (table->server == server->serverid && is_locked(table, RowExclusiveLock))
			written = table;
	}
	if (written != NULL || llr_stock_has_written(server->serverid))
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("cannot add node \"%s\" after a possible write to it", server->servername),
				written != NULL ? describe_write(written)
								: errdetail("The transaction has written or locked rows there."),
				errhint("Call llr.add_node() first, or in a transaction of its own."));
}

/* ---- Hooks ---- */

static void
finish_query(QueryDesc *query)
{
	(next_finish_hook != NULL ? next_finish_hook : standard_ExecutorFinish)(query);
	if (query->operation != CMD_SELECT || query->plannedstmt->hasModifyingCTE)
		llr_unregistered_refuse();
}

/* The statement does not name partitions and children, so any table with its lock counts. */
void
llr_unregistered_note_truncate(void)
{
	List *candidates = unregistered_tables();
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	ListCell *cell;

	foreach (cell, candidates)
	{
		const Table *table = lfirst(cell);

		if (!table->dropped && is_locked(table, AccessExclusiveLock))
			truncated = list_append_unique_oid(truncated, table->id);
	}
	MemoryContextSwitchTo(caller);
}

void
llr_unregistered_end_transaction(void)
{
	truncated = NIL;
	loaded_late = false;
}

void
llr_unregistered_install(void)
{
	next_finish_hook = ExecutorFinish_hook;
	ExecutorFinish_hook = finish_query;
	loaded_late = IsTransactionState();
}
