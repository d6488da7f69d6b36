/*
 * share.c
 *	  A connection that llr shares with postgres_fdw.
 */
#include "postgres.h"

#include "libpq-events.h"
#include "utils/memutils.h"

#include "connection/share.h"

/* Executor states that may still use a connection of postgres_fdw. */
static int open_tables;

static void
set_state(LlrShare *share, LlrShareState state)
{
	Assert(share->state == LLR_SHARE_SHARED || share->state == state ||
		   (share->state == LLR_SHARE_TAKEN_KEEP && state == LLR_SHARE_TAKEN_CLOSE));
	share->state = state;
}

bool
llr_share_is_taken(const LlrShare *share)
{
	return share->state == LLR_SHARE_TAKEN_KEEP || share->state == LLR_SHARE_TAKEN_CLOSE;
}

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

void
llr_share_inspect(LlrConnection *connection, LlrFdwEntry *entry)
{
	LlrPgNode *pg = &connection->pg;
	bool is_new = is_first_sight(llr_fdw_connection(entry)) || connection->entry == NULL;

	if (is_new || !connection->knows_shared || pg->link.connection != NULL)
		llr_pg_forget_server(pg);
	if (is_new)
	{
		const char *zone = PQparameterStatus(llr_fdw_connection(entry), "TimeZone");

		/* Which of the two it sets depends on its minor release. */
		connection->fdw_time_zone = zone != NULL && strcmp(zone, "UTC") == 0 ? "UTC" : "GMT";
		llr_state_start_session(&connection->state);
		pg->settings.are_due = pg->settings.values.length > 0 || pg->settings.are_unknown;
	}
	connection->knows_shared = true;
	connection->entry = entry;
}

void
llr_share_begin(LlrConnection *connection, PGconn *open)
{
	Assert(connection->entry != NULL);
	connection->share = MemoryContextAllocZero(TopMemoryContext, sizeof(LlrShare));
	connection->share->entry = connection->entry;
	connection->share->connection = open;
}

/* After an error that was caught, postgres_fdw may start afresh, even at the same address. */
void
llr_share_require_intact(LlrConnection *connection)
{
	LlrShare *share = connection->share;

	if (llr_fdw_connection(share->entry) != share->connection || is_first_sight(share->connection))
	{
		if (!llr_share_is_taken(share))
			set_state(share, LLR_SHARE_LOST);
		connection->knows_shared = false;
		connection->entry = NULL;
	}
	if (share->state != LLR_SHARE_SHARED)
		ereport(ERROR, errcode(ERRCODE_CONNECTION_FAILURE),
				errmsg("lost the connection to node \"%s\"", connection->pg.node.name),
				errdetail("What this transaction did there is gone."));
}

PGconn *
llr_open_connection(const LlrConnection *connection)
{
	return connection->share != NULL ? connection->share->connection
									 : connection->pg.link.connection;
}

/* ---- Open tables ---- */

static void
note_closed(void *argument)
{
	open_tables--;
}

void
llr_count_open_table(const EState *executor)
{
	MemoryContextCallback *callback =
		MemoryContextAllocZero(executor->es_query_cxt, sizeof(*callback));

	callback->func = note_closed;
	MemoryContextRegisterResetCallback(executor->es_query_cxt, callback);
	open_tables++;
}

bool
llr_has_open_tables(void)
{
	return open_tables > 0;
}

/* It would go on using the connection, outside the transaction. */
void
llr_refuse_open_tables(void)
{
	if (open_tables > 0)
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("cannot prepare while a statement or a cursor is using a foreign table"));
}

/* ---- Borrowing ---- */

bool
llr_share_is_busy(const LlrConnection *connection)
{
	return connection->share != NULL && llr_fdw_is_waiting(connection->share->entry);
}

void
llr_share_borrow(LlrConnection *connection)
{
	llr_share_require_intact(connection);
	connection->share->receiver = llr_pg_borrow(&connection->pg, connection->share->connection);
}

static bool
return_intact(LlrConnection *connection)
{
	PQsetNoticeReceiver(connection->share->connection, connection->share->receiver, NULL);
	return llr_pg_give_back(&connection->pg);
}

void
llr_share_return(LlrConnection *connection)
{
	if (!return_intact(connection))
		set_state(connection->share, LLR_SHARE_LOST);

	/* An open cursor can fetch more, and so write, without our hearing of it. */
	connection->pg.node.part.unsure |= llr_has_open_tables();
}

/* ---- The end of the transaction ---- */

void
llr_share_take(LlrConnection *connection)
{
	LlrShare *share = connection->share;

	llr_share_borrow(connection);
	set_state(share, llr_fdw_take(share->entry) ? LLR_SHARE_TAKEN_KEEP : LLR_SHARE_TAKEN_CLOSE);
}

void
llr_share_close_later(LlrConnection *connection)
{
	if (llr_share_is_taken(connection->share))
		set_state(connection->share, LLR_SHARE_TAKEN_CLOSE);
}

void
llr_share_give_back_all(void)
{
	LlrConnection *connection;
	ListCell *cell;

	foreach_shared (connection, cell)
	{
		LlrShare *share = connection->share;

		if (connection->pg.node.commit != NULL || llr_node_is_busy(&connection->pg.node))
			continue;
		if (llr_share_is_taken(share) && return_intact(connection) &&
			share->state == LLR_SHARE_TAKEN_KEEP && !connection->stale &&
			PQtransactionStatus(share->connection) == PQTRANS_IDLE)
			llr_fdw_put_back(share->entry, share->connection);
		else if (llr_share_is_taken(share))
			llr_fdw_close(share->connection);
		connection->share = NULL;
		pfree(share);
	}
}

/* ---- Between transactions ---- */

bool
llr_share_take_idle(LlrConnection *connection)
{
	PGconn *idle = connection->entry != NULL ? llr_fdw_idle_connection(connection->entry) : NULL;

	if (idle == NULL)
		return false;
	if (is_first_sight(idle))
	{
		connection->entry = NULL;
		return false;
	}
	llr_share_begin(connection, idle);
	set_state(connection->share,
			  llr_fdw_take(connection->entry) ? LLR_SHARE_TAKEN_KEEP : LLR_SHARE_TAKEN_CLOSE);
	if (connection->pg.link.connection != NULL)
		llr_pg_forget_server(&connection->pg);
	connection->share->receiver = llr_pg_borrow_idle(&connection->pg, idle);
	return true;
}
