/*
 * fdw_stock.c
 *	  Finds out whether postgres_fdw has written to a server that is not a node.
 *
 * xact/unregistered.c usually tells from the local locks.  But those cannot tell TRUNCATE from
 * CREATE FOREIGN TABLE, a remote view can write when it is read, and no hook saw what happened
 * before this module was loaded.  The remote transaction knows, so we find postgres_fdw's
 * connections and ask.  Such a server has the stock wrapper, so no callback of ours sees the
 * executor states that fdw_internals.c starts from, and we have to go through the cache.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/xact.h"
#include "catalog/pg_user_mapping.h"
#include "foreign/foreign.h"
#include "miscadmin.h"
#include "storage/latch.h"
#include "utils/syscache.h"
#include "utils/wait_event.h"

#include "connection/fdw_layout.h"
#include "connection/fdw_library.h"
#include "connection/fdw_stock.h"
#include "connection/registry.h"

#define WROTE_SQL "SELECT pg_catalog.txid_current_if_assigned() IS NOT NULL"
#define WROTE_SQL_SINCE_VERSION 100000

/* ---- Finding the connections ---- */

/*
 * How a cache entry is taken to begin, until the use of a node's table has shown its layout.  We
 * cannot find that out here, since it would open a transaction on some server.
 */
typedef struct UsualEntry
{
	Oid mapping;
	PGconn *connection;
	int depth;
} UsualEntry;

/*
 * Whether the entries of a hash table begin as usual, so that we may follow their connections.  The
 * number that have one must be the number that postgres_fdw lists.  And a possible depth must come
 * next, which it would not if another pointer had pushed the connection down.
 */
static bool
has_usual_entries(HTAB *cache, int listed)
{
	HASH_SEQ_STATUS scan;
	const UsualEntry *entry;
	bool has_depths = true;
	int open = 0;

	hash_seq_init(&scan, cache);
	while ((entry = hash_seq_search(&scan)) != NULL)
	{
		if (entry->connection == NULL)
			continue;
		open++;
		has_depths &= entry->depth >= 0 && entry->depth <= GetCurrentTransactionNestLevel();
	}
	return has_depths && open == listed;
}

/*
 * Return postgres_fdw's cache, and in *offset where an entry has its connection.  Returns NULL if
 * it has no connections, and raises an error if we cannot find those that it has.
 */
static HTAB *
find_cache(Oid server, int *offset)
{
	HTAB *found = NULL;
	List *caches;
	ListCell *cell;
	int matches = 0;
	int listed;

	*offset = llr_fdw_layout.connection;
	if (llr_fdw_layout.cache != NULL)
		return llr_fdw_layout.cache;

	/* Without either sign of postgres_fdw, its library may not be installed. */
	caches = llr_layout_find_caches();
	if (caches == NIL && !OidIsValid(get_foreign_data_wrapper_oid(LLR_STOCK_WRAPPER, true)))
		return NULL;
	listed = llr_fdw_count_connections();
	if (listed == 0)
		return NULL;
	foreach (cell, caches)
	{
		if (!has_usual_entries(lfirst(cell), listed))
			continue;
		found = lfirst(cell);
		matches++;
	}
	if (matches != 1)
		llr_fdw_refuse(server, "The connections that it has open in this session were not found; a "
							   "new session has none.");
	*offset = offsetof(UsualEntry, connection);
	return found;
}

/* Whether a user mapping is for this server, or has been dropped and so may have been. */
static bool
may_belong(Oid mapping, Oid server)
{
	Oid owner =
		GetSysCacheOid1(USERMAPPINGOID, Anum_pg_user_mapping_umserver, ObjectIdGetDatum(mapping));

	return owner == server || !OidIsValid(owner);
}

/* ---- Asking ---- */

/*
 * Wait for a query's next result on the latch.  Returns NULL after the last, or if the connection
 * fails.  If an interrupt ends the wait, postgres_fdw's abort cancels the query as it would its
 * own.
 */
static PGresult *
next_result(PGconn *connection)
{
	while (PQisBusy(connection))
	{
		(void) WaitLatchOrSocket(MyLatch, WL_LATCH_SET | WL_SOCKET_READABLE | WL_EXIT_ON_PM_DEATH,
								 PQsocket(connection), -1, PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
		CHECK_FOR_INTERRUPTS();
		if (!PQconsumeInput(connection))
			return NULL;
	}
	return PQgetResult(connection);
}

/*
 * Whether the connection's transaction has an id.  If we cannot ask, as when an asynchronous scan
 * has a request under way, we assume that it has.
 */
static bool
may_have_written(PGconn *connection)
{
	bool wrote = true;
	PGresult *result;

	if (PQtransactionStatus(connection) != PQTRANS_INTRANS ||
		PQserverVersion(connection) < WROTE_SQL_SINCE_VERSION ||
		!PQsendQuery(connection, WROTE_SQL))
		return true;
	while ((result = next_result(connection)) != NULL)
	{
		wrote = PQntuples(result) != 1 || PQgetvalue(result, 0, 0)[0] != 'f';
		PQclear(result);
	}
	return wrote;
}

/*
 * Whether any transaction that postgres_fdw has open on the server may have written.  Each costs a
 * round trip.
 *
 * The scan of the cache ends before the first, since a wait can raise an error.  A look at the
 * catalogs can make postgres_fdw close a connection, so we fetch each only after that.
 */
bool
llr_stock_has_written(Oid server)
{
	int offset;
	HTAB *cache = find_cache(server, &offset);
	List *mappings = NIL;
	HASH_SEQ_STATUS scan;
	const Oid *key;
	ListCell *cell;

	if (cache == NULL)
		return false;
	hash_seq_init(&scan, cache);
	while ((key = hash_seq_search(&scan)) != NULL)
		mappings = lappend_oid(mappings, *key);
	foreach (cell, mappings)
	{
		const void *entry;
		PGconn *connection;

		if (!may_belong(lfirst_oid(cell), server))
			continue;
		entry = hash_search(cache, &lfirst_oid(cell), HASH_FIND, NULL);
		connection = entry != NULL ? llr_member(PGconn *, entry, offset) : NULL;
		if (connection != NULL && PQtransactionStatus(connection) != PQTRANS_IDLE &&
			may_have_written(connection))
			return true;
	}
	return false;
}
