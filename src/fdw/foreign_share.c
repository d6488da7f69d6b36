/*
 * foreign_share.c
 *	  postgres_fdw's transactions as branches.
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

/* ---- Joining ---- */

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

LlrConnection *
llr_foreign_join(LlrFdwEntry *entry, bool writing)
{
	LlrConnection *connection = llr_connection_get(llr_fdw_server(entry), llr_fdw_mapping(entry));

	if (connection->share == NULL)
	{
		refuse_own_branch(connection);
		llr_share_inspect(connection, entry);

		/* postgres_fdw has registered its callback by now, and would commit before we had a say. */
		llr_callbacks_go_first();
		llr_coordinator_join(connection);
		llr_share_begin(connection, llr_fdw_connection(entry));
	}
	llr_share_require_intact(connection);
	connection->share->writing |= writing;
	connection->pg.node.part.unsure = true;

	/* It would be in the way. */
	if (connection->share->cursor != 0)
	{
		LlrPgWork work = {.before_sql = llr_fdw_close_sql(connection->share->cursor),
						  .keeps_quiet = true};

		connection->share->cursor = 0;
		llr_work_run(connection, &work, LLR_NEVER);
	}
	return connection;
}

/*
 * That saves the round trip which it costs to ask whether the node wrote.  Only one stays open on
 * a connection, until its next use.  One that stopped short, or ends in a savepoint, is closed.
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

/* Any of the server's tables leads to the role's connection.  NULL if it has no table. */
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

/* For the mapping of PUBLIC, any role will do that has none of its own. */
void
llr_foreign_catch_up(LlrConnection *connection)
{
	Oid role = OidIsValid(connection->login.role) ? connection->login.role : ROLE_PG_DATABASE_OWNER;

	if (open_entry(connection->server, role) != connection->share->entry)
		refuse_unreachable(connection);
	llr_foreign_join(connection->share->entry, true);
}
