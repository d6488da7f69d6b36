/*
 * foreign_share.c
 *	  Makes postgres_fdw's remote transactions branches of ours.
 *
 * foreign_wrapper.c comes here each time postgres_fdw uses a connection, and llr.exec() comes here
 * to get the same connection, so that a user mapping has one remote transaction whichever way it is
 * used.  On a second connection, the transaction would not see its own writes and could wait for
 * its own locks.  connection/share.c has the sharing itself, and its life cycle.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_authid.h"
#include "miscadmin.h"

#include "connection/registry.h"
#include "fdw/foreign_share.h"
#include "xact/callbacks.h"
#include "xact/coordinator.h"
#include "xact/work.h"

/* Raise an error if llr.exec() has begun a branch for this mapping on a connection of our own. */
static void
refuse_own_branch(const LlrConnection *connection)
{
	if (connection->share == NULL && llr_pg_has_begun(&connection->pg))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot use a foreign table of node \"%s\" in this transaction",
					   connection->pg.node.name),
				errdetail("The node had none when llr.exec() opened a branch of its own there."),
				errhint("Create or import a foreign table before llr.exec() or llr.query()."));
}

/* The same, for every mapping of a server. */
void
llr_foreign_refuse_unshared(Oid server)
{
	ListCell *cell;

	foreach (cell, llr_connection_cache())
	{
		const LlrConnection *connection = lfirst(cell);

		if (connection->server == server)
			refuse_own_branch(connection);
	}
}

/*
 * Make the remote transaction of a postgres_fdw cache entry part of ours, unless it is, and return
 * its connection.  Call this before each use.  "writing" says that the use is not just a scan.
 *
 * We do not see what postgres_fdw sends, and even a scan can write.  So after any use, the node has
 * to be asked again whether it wrote.
 */
LlrConnection *
llr_foreign_join(LlrFdwEntry *entry, bool writing)
{
	LlrConnection *connection = llr_connection_get(entry->server, entry->mapping);

	if (connection->share == NULL)
	{
		refuse_own_branch(connection);
		llr_share_inspect(connection, entry);

		/* postgres_fdw has registered its callback by now, and it must not run before ours. */
		llr_callbacks_go_first();
		llr_coordinator_join(connection);
		llr_share_begin(connection, entry->connection);
	}
	llr_share_require_intact(connection);
	connection->share->depth = GetCurrentTransactionNestLevel();
	connection->share->writing |= writing;
	connection->pg.node.part.unsure = true;

	/* A cursor left open would be in the way of TRUNCATE and of DDL, which even a scan can run. */
	if (connection->share->cursor != 0)
	{
		LlrPgWork work = {.before_sql = llr_fdw_close_sql(connection->share->cursor),
						  .avoids_snapshot = true};

		connection->share->cursor = 0;
		llr_work_run(connection, &work, LLR_NEVER);
	}
	return connection;
}

/*
 * As a scan ends, leave its remote cursor for the commit to close, if that is safe.  The round trip
 * that this saves pays for the one that asks whether the node wrote.
 *
 * At most one cursor stays open on a connection, and only until its next use.  postgres_fdw closes
 * the cursor as usual if the scan stopped short of its last row, if it ends in a subtransaction, or
 * if the connection has been used for writing.
 */
void
llr_foreign_leave_cursor(ForeignScanState *scan)
{
	PGconn *open = llr_fdw_idle_cursor(scan);
	LlrConnection *connection;
	ListCell *cell;

	if (open == NULL || !TupIsNull(scan->ss.ss_ScanTupleSlot) || IsSubTransaction())
		return;
	foreach_shared (connection, cell)
	{
		LlrShare *share = connection->share;

		if (share->connection == open && !share->writing && share->cursor == 0)
			share->cursor = llr_fdw_take_cursor(scan);
	}
}

/*
 * Have postgres_fdw open a role's remote transaction on a server, or bring it up to date, and
 * return the cache entry.  That needs a foreign table, and any of the server's will do.  Returns
 * NULL if it has none.
 */
static LlrFdwEntry *
open_entry(Oid server, Oid role)
{
	ListCell *cell;

	foreach (cell, llr_server_tables(server, NULL))
	{
		Relation table = try_table_open(lfirst_oid(cell), AccessShareLock);
		LlrFdwEntry *entry;

		if (table == NULL)
			continue;
		entry = llr_fdw_entry_open(table, role);
		table_close(table, AccessShareLock);
		return entry;
	}
	return NULL;
}

static void
refuse_unreachable(const LlrConnection *connection)
{
	ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("cannot reach node \"%s\" in this transaction", connection->pg.node.name),
			errdetail("The foreign tables or the user mapping of its branch have been dropped."));
}

/*
 * For llr.exec(): get postgres_fdw's connection for the current user, joined to the transaction and
 * with its savepoints up to date.  Returns NULL if the caller must use a connection of our own,
 * because the node has no foreign table, or had none when the branch began.
 */
LlrConnection *
llr_foreign_share(const ForeignServer *server, Oid mapping)
{
	LlrConnection *connection;
	LlrFdwEntry *entry;

	if (!llr_server_has_wrapper(server, LLR_TAKEOVER_WRAPPER))
		return NULL;
	connection = llr_connection_get(server->serverid, mapping);
	if (connection->share == NULL && llr_pg_has_begun(&connection->pg))
		return NULL;
	entry = open_entry(server->serverid, GetUserId());
	if (entry != NULL)
		return llr_foreign_join(entry, true);
	if (connection->share != NULL)
		refuse_unreachable(connection);
	connection->knows_shared = false;
	return NULL;
}

/*
 * Have postgres_fdw give a shared branch the savepoints that it lacks.  The branch may belong to
 * another user mapping than the current user's.
 *
 * postgres_fdw finds a connection by role.  To get the one of a mapping for PUBLIC we need a role
 * that has no mapping of its own, and use pg_database_owner.
 */
void
llr_foreign_catch_up(LlrConnection *connection)
{
	Oid role = OidIsValid(connection->login.role) ? connection->login.role : ROLE_PG_DATABASE_OWNER;

	Assert(connection->share->entry != NULL);
	if (open_entry(connection->server, role) != connection->share->entry)
		refuse_unreachable(connection);
	llr_foreign_join(connection->share->entry, true);
}
