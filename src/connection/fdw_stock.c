/*
 * fdw_stock.c
 *	  Finds out whether postgres_fdw has written to a server that is not a node.
 *
 * xact/unregistered.c usually tells from the local locks.  But those cannot tell TRUNCATE from
 * CREATE FOREIGN TABLE, a remote view can write when it is read, and no hook saw what happened
 * before this module was loaded.  The remote transaction knows, so we find postgres_fdw's
 * connections and ask.  Such a server has the stock wrapper, so no callback of ours sees the
 * executor states that fdw_internals.c starts from, and we have to find the cache itself.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/latch.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/wait_event.h"

#include "connection/fdw_internals.h"
#include "connection/fdw_stock.h"
#include "support/compat.h"

#define CACHE_NAME "postgres_fdw connections"
#define WROTE_SQL "SELECT pg_catalog.txid_current_if_assigned() IS NOT NULL"
#define WROTE_SQL_SINCE_VERSION 100000

/* ---- Finding the connections ---- */

/* The HTAB of dynahash.c, which is followed in memory by its name. */
typedef struct HashLayout
{
	void *internals[6];
	MemoryContext memory;
	char *name;
	bool flags[3];
	Size key_size;
	long segment_size;
	int segment_shift;
} HashLayout;

/*
 * Return postgres_fdw's cache of connections if it lives in this memory context, or else NULL.
 *
 * postgres_fdw does not export the cache.  But every hash table has a memory context of its own,
 * whose identifier points at the table's name, just past the table's header.
 */
static HTAB *
cache_in(MemoryContext memory)
{
	HashLayout *table;

	if (memory->ident == NULL || strcmp(memory->ident, CACHE_NAME) != 0)
		return NULL;
	table = (HashLayout *) unconstify(char *, memory->ident) - 1;
	if (!LLR_KNOWS_POSTGRES_FDW || table->name != memory->ident || table->memory != memory ||
		table->key_size != sizeof(Oid))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("llr does not know this version of postgres_fdw"), errhint("Upgrade llr."));
	return (HTAB *) table;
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
 * round trip.  The scan of the cache ends before the first, since a wait can raise an error.
 */
bool
llr_stock_has_written(Oid server)
{
	List *connections = NIL;
	ListCell *cell;

	for (MemoryContext each = TopMemoryContext->firstchild; each != NULL; each = each->nextchild)
	{
		HTAB *cache = cache_in(each);
		HASH_SEQ_STATUS scan;
		LlrFdwEntry *entry;

		if (cache == NULL)
			continue;
		hash_seq_init(&scan, cache);
		while ((entry = hash_seq_search(&scan)) != NULL)
		{
			/* The other members mean nothing in an entry that has no connection. */
			if (llr_fdw_connection(entry) != NULL && llr_fdw_server(entry) == server)
				connections = lappend(connections, llr_fdw_connection(entry));
		}
	}
	foreach (cell, connections)
	{
		if (may_have_written(lfirst(cell)))
			return true;
	}
	return false;
}
