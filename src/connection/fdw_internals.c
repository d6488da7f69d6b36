/*
 * fdw_internals.c
 *	  Finds postgres_fdw's connections, and takes them out of its cache.
 *
 * To prepare postgres_fdw's remote transactions we need its connections, and it exports no way to
 * get them in every version.  But each executor state that it builds has the connection, and its
 * transaction callbacks pass over a cache entry that has none.  So we can find an entry, and take
 * its connection out for the commit (share.c).
 *
 * This is all that llr assumes about the inside of postgres_fdw.  No offset is compiled in: each
 * backend finds a member by its behaviour (fdw_layout.c), before any statement runs on a node.  We
 * write only to the members of items 2, 3, 5 and 6, and only once they are found.
 *
 * If one of these does not hold, the use of the table is refused:
 *
 *	1. The cache is a hash table of a known name, whose key is the oid of a user mapping.  It must
 *	   hash an oid as a table of ours does, and a scan must point into the entry of its mapping.
 *	2. An entry has its connection, "conn".  That is the one pointer in it which a scan has too, and
 *	   clears when it ends.  We set it to NULL to take the connection, and put it back later.
 *	3. An entry has the depth of its remote transaction, "xact_depth".  That is the one int which
 *	   rises and falls with a savepoint, and at every use it must equal the local depth.  We set it
 *	   to 0, and the next use must then have begun a remote transaction.
 *	4. The states of a scan, a modification and a direct modification each have the connection.  At
 *	   every use it must be that of a cache entry, before we follow the pointer.
 *
 * An atomic commit does not need these, and if a member is not found we do without:
 *
 *	5. An entry's flag "have_prep_stmt" is the one that the first modification sets.  We clear it,
 *	   or the next rollback would send DEALLOCATE ALL, and drop the application's statements too.
 *	6. A scan's "cursor_number" is the one int that rises from one scan to the next, and its flag
 *	   "cursor_exists" is the one that is set after DECLARE.  We clear the flag to leave the cursor
 *	   open.  Its name is "c" and the number, or else the node fails our CLOSE.
 *
 * These are about what postgres_fdw does:
 *
 *	7. It rolls a remote savepoint back when the local one aborts.  share.c requires the node's
 *	   answer to that before the branch may go on, and sees it as an event of libpq.
 *	8. It commits in a transaction callback, which it registers before it first connects.  Ours runs
 *	   earlier, and the vote requires that the remote transaction is still open.
 *	9. It begins a scan from any list of values, without running it (fdw_library.c).
 * 10. It leaves alone an entry that has no connection, counts one file descriptor for each
 *	   connection, and gives its notice receiver no argument.
 *
 * Items 9 and 10 cannot be checked at run time, so a major version is refused until its source has
 * been read: see LLR_KNOWS_POSTGRES_FDW in support/compat.h.  fdw_stock.c makes and checks one more
 * assumption, in a backend that has not yet used a node's table.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "commands/defrem.h"
#include "executor/executor.h"
#include "foreign/foreign.h"
#include "libpq-events.h"
#include "storage/fd.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "connection/fdw_internals.h"
#include "connection/fdw_layout.h"
#include "connection/validator.h"

static List *entries; /* of LlrFdwEntry, in TopMemoryContext */

/* Where each kind of executor state has its connection. */
static int scan_connection = LLR_NOT_FOUND;
static int modify_connection = LLR_NOT_FOUND;
static int direct_modify_connection = LLR_NOT_FOUND;

/* ---- Our entries ---- */

/* Return postgres_fdw's own entry, or NULL if it has removed that. */
static void *
cached(const LlrFdwEntry *entry)
{
	return hash_search(llr_fdw_layout.cache, &entry->mapping, HASH_FIND, NULL);
}

/* libpq calls this for each connection that we have seen in the entry.  It must not fail. */
static int
on_event(PGEventId event, void *information, void *argument)
{
	LlrFdwEntry *entry = argument;

	if (event == PGEVT_CONNDESTROY &&
		((PGEventConnDestroy *) information)->conn == entry->connection)
		entry->connection = NULL;
	else if (event == PGEVT_RESULTCREATE)
	{
		PGresult *result = ((PGEventResultCreate *) information)->result;

		if (strcmp(PQcmdStatus(result), "ROLLBACK") == 0)
			entry->rollbacks++;
		llr_layout_note_result(result);
	}
	return true;
}

static LlrFdwEntry *
entry_for(Oid mapping)
{
	LlrFdwEntry *entry;
	MemoryContext caller;
	ListCell *cell;

	foreach (cell, entries)
	{
		if (((LlrFdwEntry *) lfirst(cell))->mapping == mapping)
			return lfirst(cell);
	}
	caller = MemoryContextSwitchTo(TopMemoryContext);
	entry = palloc0(sizeof(LlrFdwEntry));
	entry->mapping = mapping;
	entries = lappend(entries, entry);
	MemoryContextSwitchTo(caller);
	return entry;
}

static bool
keeps_connections(Oid server)
{
	ListCell *cell;

	foreach (cell, GetForeignServer(server)->options)
	{
		if (strcmp(lfirst_node(DefElem, cell)->defname, "keep_connections") == 0)
			return defGetBoolean(lfirst(cell));
	}
	return true;
}

/*
 * Return the entry that has this connection to the table's server, or NULL if it is no connection
 * of postgres_fdw's.  A new one can have the address of an old one, so libpq must tell us of each
 * connection that is closed.
 */
static LlrFdwEntry *
entry_with(PGconn *connection, Oid table)
{
	LlrFdwEntry *entry;
	ListCell *cell;
	Oid mapping;

	foreach (cell, entries)
	{
		entry = lfirst(cell);
		if (connection != NULL && entry->connection == connection)
			return entry;
	}
	mapping = llr_layout_mapping_of(connection);
	if (!OidIsValid(mapping))
		return NULL;
	entry = entry_for(mapping);
	entry->server = GetForeignServerIdByRelId(table);
	entry->keep = keeps_connections(entry->server);
	if (!PQregisterEventProc(connection, on_event, "llr", entry))
		ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
	entry->connection = connection;
	entry->is_new = true;
	return entry;
}

/* ---- Beginning to use a table ---- */

/*
 * Return the entry behind a state that postgres_fdw has just begun for a table, or raise an error.
 * *offset remembers where that kind of state has its connection.
 */
static LlrFdwEntry *
entry_of(const void *state, int *offset, Oid table)
{
	LlrFdwEntry *entry = NULL;
	const void *theirs = NULL;

	if (*offset == LLR_NOT_FOUND)
		*offset = llr_layout_find_connection(state);
	if (*offset != LLR_NOT_FOUND && state != NULL)
		entry = entry_with(llr_member(PGconn *, state, *offset), table);
	if (entry != NULL)
		theirs = cached(entry);
	if (theirs == NULL ||
		llr_member(PGconn *, theirs, llr_fdw_layout.connection) != entry->connection)
		llr_fdw_refuse(GetForeignServerIdByRelId(table),
					   "The state of a scan or a modification has no connection of its cache.");
	if (llr_fdw_layout.depth != LLR_NOT_FOUND &&
		llr_member(int, theirs, llr_fdw_layout.depth) != GetCurrentTransactionNestLevel())
		llr_fdw_refuse(entry->server, "The depth of its savepoints differs from the local one.");
	if (PQtransactionStatus(entry->connection) == PQTRANS_IDLE)
		llr_fdw_refuse(entry->server, "It has not begun a remote transaction.");
	return entry;
}

/* Learn the layout, unless that is done.  The table is locked, and the role is about to use it. */
static void
learn(Oid table, Oid role)
{
	Relation open;

	if (llr_fdw_layout.depth != LLR_NOT_FOUND)
		return;
	open = table_open(table, NoLock);
	llr_layout_learn(open, role);
	table_close(open, NoLock);
}

/*
 * Have postgres_fdw begin a scan or a direct modification, and return the entry that it uses.  It
 * goes first, so that a failure to connect is reported just as it would be without us.
 */
static LlrFdwEntry *
begin_plan(BeginForeignScan_function begin, ForeignScanState *scan, int flags, int *offset)
{
	const ForeignScan *plan = (ForeignScan *) scan->ss.ps.plan;
	const RangeTblEntry *range = exec_rt_fetch(llr_first_scanned(plan), scan->ss.ps.state);

	llr_refuse_unsafe_use(plan->fs_server);
	begin(scan, flags);
	learn(range->relid, llr_role_of_scan(plan, range));
	return entry_of(scan->fdw_state, offset, range->relid);
}

LlrFdwEntry *
llr_fdw_begin_scan(ForeignScanState *scan, int flags)
{
	LlrFdwEntry *entry =
		begin_plan(llr_fdw_routine()->BeginForeignScan, scan, flags, &scan_connection);

	llr_layout_watch_scan(scan);
	return entry;
}

LlrFdwEntry *
llr_fdw_begin_direct_modify(ForeignScanState *scan, int flags)
{
	return begin_plan(llr_fdw_routine()->BeginDirectModify, scan, flags, &direct_modify_connection);
}

/* Call this before postgres_fdw begins a modification or an insertion, and the next one after. */
void
llr_fdw_before_modify(ResultRelInfo *target, EState *executor)
{
	Oid role = llr_role_of_modify(target, executor);

	llr_refuse_unsafe_use(GetForeignServerIdByRelId(RelationGetRelid(target->ri_RelationDesc)));
	learn(RelationGetRelid(target->ri_RelationDesc), role);
	llr_layout_before_modify(target->ri_RelationDesc, role);
}

LlrFdwEntry *
llr_fdw_entry_of_modify(const ResultRelInfo *target)
{
	llr_layout_after_modify();
	return entry_of(target->ri_FdwState, &modify_connection,
					RelationGetRelid(target->ri_RelationDesc));
}

/*
 * Have postgres_fdw open a role's remote transaction on the table's server, or bring its savepoints
 * up to date, and return the entry.
 */
LlrFdwEntry *
llr_fdw_entry_open(Relation table, Oid role)
{
	ForeignScanState *scan;
	LlrFdwEntry *entry;

	llr_refuse_unsafe_use(GetForeignServerIdByRelId(RelationGetRelid(table)));
	learn(RelationGetRelid(table), role);
	scan = llr_fdw_begin_dummy_scan(table, role);
	entry = entry_of(scan->fdw_state, &scan_connection, RelationGetRelid(table));
	llr_fdw_end_dummy_scan(scan);
	return entry;
}

/* ---- A scan's cursor ---- */

/*
 * Return the scan's connection if we know that it has a cursor there, and no request is under way.
 * Otherwise return NULL.
 */
PGconn *
llr_fdw_idle_cursor(const ForeignScanState *scan)
{
	PGconn *connection;

	if (scan->fdw_state == NULL || llr_fdw_layout.cursor == LLR_NOT_FOUND ||
		llr_fdw_layout.has_cursor == LLR_NOT_FOUND ||
		!llr_member(bool, scan->fdw_state, llr_fdw_layout.has_cursor))
		return NULL;
	connection = llr_member(PGconn *, scan->fdw_state, scan_connection);
	return PQtransactionStatus(connection) == PQTRANS_INTRANS ? connection : NULL;
}

/* Leave postgres_fdw no cursor to close when the scan ends, and return the cursor's number. */
unsigned
llr_fdw_take_cursor(ForeignScanState *scan)
{
	llr_member(bool, scan->fdw_state, llr_fdw_layout.has_cursor) = false;
	return llr_member(unsigned, scan->fdw_state, llr_fdw_layout.cursor);
}

/* Return the statement that closes the cursor of that number. */
char *
llr_fdw_close_sql(unsigned cursor)
{
	return psprintf("CLOSE c%u", cursor);
}

/* ---- Taking a connection ---- */

/* Return the connection that we last saw in the entry, or NULL if it is no longer there. */
PGconn *
llr_fdw_connection(const LlrFdwEntry *entry)
{
	const void *theirs = cached(entry);

	if (theirs == NULL ||
		llr_member(PGconn *, theirs, llr_fdw_layout.connection) != entry->connection)
		return NULL;
	return entry->connection;
}

/*
 * Take the connection out of the entry, which leaves postgres_fdw nothing to commit or roll back.
 * The caller must later put it back or close it.  Returns whether it may be put back.
 *
 * postgres_fdw sets all the other members afresh for a new connection, so closing this one is safe
 * even if we have not found the depth.
 */
bool
llr_fdw_take(LlrFdwEntry *entry)
{
	Assert(llr_fdw_connection(entry) != NULL);
	llr_member(PGconn *, cached(entry), llr_fdw_layout.connection) = NULL;
	return entry->keep && llr_fdw_layout.depth != LLR_NOT_FOUND;
}

/* Put a taken connection back, once it has no transaction.  This cannot fail. */
void
llr_fdw_put_back(LlrFdwEntry *entry, PGconn *connection)
{
	void *theirs = cached(entry);

	/* postgres_fdw may have made another connection meanwhile, as for a remote estimate. */
	if (theirs == NULL || llr_member(PGconn *, theirs, llr_fdw_layout.connection) != NULL ||
		entry->connection != connection)
	{
		llr_fdw_close(connection);
		return;
	}
	llr_member(PGconn *, theirs, llr_fdw_layout.connection) = connection;
	llr_member(int, theirs, llr_fdw_layout.depth) = 0;
	if (llr_fdw_layout.has_statements != LLR_NOT_FOUND)
		llr_member(bool, theirs, llr_fdw_layout.has_statements) = false;
}

/* Close a taken connection, and release the descriptor that postgres_fdw reserved for it. */
void
llr_fdw_close(PGconn *connection)
{
	PQfinish(connection);
	ReleaseExternalFD();
}
