/*
 * unregistered.c
 *	  Notices writes to foreign servers that are not nodes.
 *
 * Such a write commits in its own wrapper's callback, outside the protocol.  So a transaction that
 * has one as well as branches gets a warning or an error, as llr.unregistered_writes says, and a
 * hub that has one counts as a writer (hub.c).
 *
 * Those wrappers tell us nothing.  But whoever writes to a table holds a RowExclusiveLock on it
 * until the end of the transaction, even after dropping the table.  So we keep a list of their
 * tables, and look at our own locks.  TRUNCATE takes the same lock as DDL does, and needs other
 * evidence too.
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

static List *tables;        /* the foreign tables of servers that are not nodes */
static uint64 changes = 1;  /* counts invalidations of foreign tables and servers */
static uint64 changes_seen; /* as of which "tables" is complete */

/*
 * The oids of the tables that this transaction has truncated, in TopTransactionContext.  The list
 * may lack some if the module was loaded during the transaction.
 */
static List *truncated;
static bool loaded_late;

static ExecutorFinish_hook_type next_finish_hook;

/* ---- The tables ---- */

static void
note_change(Datum argument, int cache_id, uint32 hash)
{
	changes++;
}

/*
 * Return the foreign tables of the servers that are not nodes, as a list of Table that lasts until
 * the next call.  The catalog is read again only after an invalidation.
 *
 * Only SnapshotAny shows a row that this transaction has both made and deleted.  It also shows old
 * versions of a row, so a table may be listed twice.
 */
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

/*
 * Whether a table on which we hold an AccessExclusiveLock may have been truncated.  If that could
 * have happened before the module was loaded, only the remote transaction can tell.  We can ask
 * those of postgres_fdw, and assume the worst of any other wrapper.
 */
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

/* Return one of the tables that this transaction may have written to, or NULL. */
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

/* For use inside ereport(). */
static int
describe_write(const Table *table)
{
	if (table->dropped)
		return errdetail(
			"The transaction has written to one of its tables, and then dropped that.");
	return errdetail("The transaction has locked its table \"%s\" for writing.",
					 get_rel_name(table->id));
}

/* Whether the transaction may have written to a foreign table of a server that is not a node. */
bool
llr_unregistered_was_written(void)
{
	return find_written() != NULL;
}

/* Report such a write, if there is one, at the level that llr.unregistered_writes names. */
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

/*
 * If such a write is an error, raise it as soon as the transaction has both the write and a branch.
 * Call this after any statement that can add either.  It cannot wait for the commit, where the
 * other wrapper's callback may run before ours and commit its write.
 */
void
llr_unregistered_refuse(void)
{
	if (llr_unregistered_write_level == ERROR && IsTransactionState() &&
		(llr_coordinator_has_writers() || llr_decision_is_bound()))
		llr_unregistered_report();
}

/*
 * Refuse to make a node of a server that this transaction may have written to.  That write would
 * still commit on its own, and we would no longer notice it.
 *
 * We both ask the remote transaction and look at our locks, since a write that the server passes on
 * to another takes no transaction id there.
 */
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

/* The ExecutorFinish hook. */
static void
finish_query(QueryDesc *query)
{
	(next_finish_hook != NULL ? next_finish_hook : standard_ExecutorFinish)(query);
	if (query->operation != CMD_SELECT || query->plannedstmt->hasModifyingCTE)
		llr_unregistered_refuse();
}

/*
 * Call this after TRUNCATE.  The statement does not name the partitions and children that it has
 * emptied, so every table on which we hold its lock counts.
 */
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

/* Forget the truncations, whose list goes with the transaction's memory.  This cannot fail. */
void
llr_unregistered_end_transaction(void)
{
	truncated = NIL;
	loaded_late = false;
}

/* Called once, when the module is loaded. */
void
llr_unregistered_install(void)
{
	next_finish_hook = ExecutorFinish_hook;
	ExecutorFinish_hook = finish_query;
	loaded_late = IsTransactionState();
}
