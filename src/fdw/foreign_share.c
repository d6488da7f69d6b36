/*
 * foreign_share.c
 *	  postgres_fdw's transactions as branches.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_authid.h"
#include "libpq-events.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "base/clock.h"
#include "connection/connection_cache.h"
#include "connection/registry.h"
#include "fdw/foreign.h"
#include "xact/callbacks.h"
#include "xact/coordinator.h"
#include "xact/foreign_settings.h"
#include "xact/work.h"

/* Lasts from the first use in a transaction until the connection has been returned. */
typedef struct LlrShare
{
	LlrFdwEntry *entry;
	PGconn *connection;
	PQnoticeReceiver receiver; /* postgres_fdw's, while we have the connection */
	bool writing;
	unsigned cursor; /* that a scan has left open, or 0 */
	bool lost;
	bool taken;
	bool keep;
} LlrShare;

#define foreach_shared(connection, cell)                                                           \
	foreach (cell, llr_connection_cache())                                                         \
		if (((connection) = lfirst(cell))->share != NULL)

/* ---- Joining ---- */

static int
ignore_event(PGEventId event, void *information, void *argument)
{
	return true;
}

/* Addresses and pids come back, but libpq registers a function only once on each connection. */
static bool
is_first_sight(PGconn *connection)
{
	return PQregisterEventProc(connection, ignore_event, "llr", NULL) != 0;
}

/* After an error that was caught, postgres_fdw may start afresh, even at the same address. */
static void
require_intact(LlrConnection *connection)
{
	LlrShare *share = connection->share;

	if (llr_fdw_connection(share->entry) != share->connection || is_first_sight(share->connection))
	{
		share->lost = true;
		connection->knows_shared = false;
		connection->entry = NULL;
	}
	if (share->lost)
		ereport(ERROR, errcode(ERRCODE_CONNECTION_FAILURE),
				errmsg("lost the connection to node \"%s\"", connection->pg.node.name),
				errdetail("What this transaction did there is gone."));
}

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

static void
start_sharing(LlrConnection *connection, LlrFdwEntry *entry)
{
	LlrPgNode *pg = &connection->pg;
	bool is_new;
	LlrShare *share;

	refuse_own_branch(connection);
	is_new = is_first_sight(llr_fdw_connection(entry)) || connection->entry == NULL;
	if (is_new || !connection->knows_shared || pg->link.connection != NULL)
		llr_pg_forget_server(pg);
	if (is_new)
		llr_foreign_settings_start(connection, llr_fdw_connection(entry));
	connection->knows_shared = true;
	connection->entry = entry;

	/* postgres_fdw has registered its callback by now, and would commit before we had a say. */
	llr_module_go_first();
	llr_coordinator_join(connection);
	share = MemoryContextAllocZero(TopMemoryContext, sizeof(LlrShare));
	share->entry = entry;
	share->connection = llr_fdw_connection(entry);
	connection->share = share;
}

/* It would be in the way of TRUNCATE and of DDL, which even a scan can run. */
static void
close_cursor(LlrConnection *connection)
{
	LlrPgWork work = {.keeps_quiet = true};

	if (connection->share->cursor == 0)
		return;
	work.before_sql = llr_fdw_close_sql(connection->share->cursor);
	connection->share->cursor = 0;
	llr_coordinator_work(connection, &work, LLR_NEVER);
}

LlrConnection *
llr_foreign_note(LlrFdwEntry *entry, bool writing)
{
	LlrConnection *connection = llr_connection_get(llr_fdw_server(entry), llr_fdw_mapping(entry));

	if (connection->share == NULL)
		start_sharing(connection, entry);
	require_intact(connection);
	connection->share->writing |= writing;
	connection->pg.node.part.unsure = true;
	close_cursor(connection);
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
		return llr_foreign_note(entry, true);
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
	llr_foreign_note(connection->share->entry, true);
}

PGconn *
llr_open_connection(const LlrConnection *connection)
{
	return connection->share != NULL ? connection->share->connection
									 : connection->pg.link.connection;
}

/* ---- Borrowing ---- */

bool
llr_foreign_is_busy(const LlrConnection *connection)
{
	return connection->share != NULL && llr_fdw_is_waiting(connection->share->entry);
}

void
llr_foreign_borrow(LlrConnection *connection)
{
	LlrShare *share = connection->share;

	require_intact(connection);
	share->receiver = llr_pg_borrow(&connection->pg, share->connection);
}

static bool
return_intact(LlrConnection *connection)
{
	LlrShare *share = connection->share;

	PQsetNoticeReceiver(share->connection, share->receiver, NULL);
	return llr_pg_give_back(&connection->pg);
}

void
llr_foreign_return(LlrConnection *connection)
{
	connection->share->lost |= !return_intact(connection);

	/* An open cursor can fetch more, and so write, without our hearing of it. */
	connection->pg.node.part.unsure |= llr_foreign_has_open_tables();
}

/* ---- The end of the transaction ---- */

void
llr_foreign_take(void)
{
	LlrConnection *connection;
	ListCell *cell;

	foreach_shared (connection, cell)
	{
		LlrShare *share = connection->share;

		if (share->taken)
			continue;
		llr_foreign_settings_for_triggers(connection);
		if (llr_fdw_leaks_statements(share->entry))
			llr_coordinator_work(connection, &(LlrPgWork){.sql = "DEALLOCATE ALL"}, LLR_NEVER);
		llr_foreign_borrow(connection);
		share->keep = llr_fdw_take(share->entry);
		share->taken = true;
	}
}

void
llr_foreign_close_later(LlrConnection *connection)
{
	connection->share->keep = false;
}

void
llr_foreign_give_back(void)
{
	LlrConnection *connection;
	ListCell *cell;

	foreach_shared (connection, cell)
	{
		LlrShare *share = connection->share;

		if (connection->pg.node.commit != NULL || llr_node_is_busy(&connection->pg.node))
			continue;
		if (share->taken && return_intact(connection) && share->keep && !connection->stale &&
			PQtransactionStatus(share->connection) == PQTRANS_IDLE)
			llr_fdw_put_back(share->entry, share->connection);
		else if (share->taken)
			llr_fdw_close(share->connection);
		connection->share = NULL;
		pfree(share);
	}
}

/* ---- Between transactions ---- */

bool
llr_foreign_take_idle(LlrConnection *connection)
{
	PGconn *idle = connection->entry != NULL ? llr_fdw_idle_connection(connection->entry) : NULL;
	LlrShare *share;

	if (idle == NULL)
		return false;
	if (is_first_sight(idle))
	{
		connection->entry = NULL;
		return false;
	}
	share = MemoryContextAllocZero(TopMemoryContext, sizeof(LlrShare));
	*share = (LlrShare){.entry = connection->entry, .connection = idle, .taken = true};
	share->keep = llr_fdw_take(share->entry);
	if (connection->pg.link.connection != NULL)
		llr_pg_forget_server(&connection->pg);
	share->receiver = llr_pg_borrow_idle(&connection->pg, idle);
	connection->share = share;
	return true;
}
