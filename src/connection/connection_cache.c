/*
 * connection_cache.c
 *	  The connections that a backend keeps between transactions: one for each user mapping.
 *
 * llr.exec() and the wrapper get their connections here, and the end of a transaction goes through
 * all of them.  A change to a server or a mapping marks its connection stale.  A stale connection
 * is replaced only when it is out of use, so that a mapping never has two branches in one
 * transaction.
 */
#include "postgres.h"

#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "connection/connection_cache.h"

static List *cache; /* of LlrConnection, in TopMemoryContext */

/* A syscache callback.  A hash of 0 stands for every entry. */
static void
invalidate(Datum argument, int cache_id, uint32 hash)
{
	ListCell *cell;

	foreach (cell, cache)
	{
		LlrConnection *connection = lfirst(cell);

		connection->stale |=
			hash == 0 || hash == (cache_id == FOREIGNSERVEROID ? connection->server_hash
															   : connection->mapping_hash);
	}
}

static LlrConnection *
add_to_cache(Oid server_id, Oid mapping)
{
	static bool watching;
	ForeignServer *server;
	LlrConnection *connection;
	MemoryContext caller;

	if (!watching)
	{
		CacheRegisterSyscacheCallback(FOREIGNSERVEROID, invalidate, (Datum) 0);
		CacheRegisterSyscacheCallback(USERMAPPINGOID, invalidate, (Datum) 0);
		watching = true;
	}
	server = GetForeignServer(server_id);
	connection = llr_connection_create(server, llr_login_read(server, mapping), LLR_AS_SESSION);
	connection->server_hash = GetSysCacheHashValue1(FOREIGNSERVEROID, ObjectIdGetDatum(server_id));
	connection->mapping_hash = GetSysCacheHashValue1(USERMAPPINGOID, ObjectIdGetDatum(mapping));
	caller = MemoryContextSwitchTo(TopMemoryContext);
	cache = lappend(cache, connection);
	MemoryContextSwitchTo(caller);
	return connection;
}

/* Whether a connection is stale, and neither a transaction nor its phase two is using it. */
static bool
is_out_of_date(const LlrConnection *connection)
{
	const LlrNode *node = &connection->pg.node;

	return connection->stale && node->commit == NULL && !llr_node_is_busy(node) &&
		   connection->share == NULL;
}

/*
 * Replace an outdated connection.  The application did not ask for a new session on the node, so
 * the new connection takes over what the application has set there.
 */
static LlrConnection *
replace(LlrConnection *old)
{
	LlrConnection *connection = add_to_cache(old->server, old->login.mapping);

	connection->pg.settings = old->pg.settings;
	connection->state = old->state;
	connection->entry = old->entry;
	connection->has_run_sql = old->has_run_sql;
	connection->fdw_time_zone = old->fdw_time_zone;
	old->pg.settings = (LlrPgSettings){0};
	cache = list_delete_ptr(cache, old);
	llr_connection_free(old);
	return connection;
}

/* Return the connection for a user mapping, making it if need be.  This sends nothing. */
LlrConnection *
llr_connection_get(Oid server, Oid mapping)
{
	ListCell *cell;

	llr_connection_prune();
	foreach (cell, cache)
	{
		LlrConnection *connection = lfirst(cell);

		if (connection->login.mapping == mapping)
			return is_out_of_date(connection) ? replace(connection) : connection;
	}
	return add_to_cache(server, mapping);
}

/* Return the cache itself, as a list of LlrConnection.  The caller must not change the list. */
List *
llr_connection_cache(void)
{
	return cache;
}

/*
 * Close the connections that are out of date.  One on which the application has set something stays
 * in the cache, closed, until replace() passes its settings on.  This cannot fail.
 */
void
llr_connection_prune(void)
{
	ListCell *cell;

	foreach (cell, cache)
	{
		LlrConnection *connection = lfirst(cell);

		if (!is_out_of_date(connection))
			continue;
		if (connection->pg.settings.ever_set)
		{
			llr_pg_forget_server(&connection->pg);
			continue;
		}
		cache = foreach_delete_current(cache, cell);
		llr_connection_free(connection);
	}
}
