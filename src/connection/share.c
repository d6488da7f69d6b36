/*
 * share.c
 *	  A connection that llr shares with postgres_fdw.
 *
 * While the transaction runs, the connection, its BEGIN and its savepoints are postgres_fdw's, and
 * xact/work.c borrows it for one statement at a time.  At the vote we take it out of postgres_fdw's
 * cache, whose callback then finds nothing to commit.  We give it back after phase two.  share.h
 * numbers those steps.  fdw/foreign_share.c starts the sharing, and fdw_internals.c reaches into
 * the cache.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/memutils.h"

#include "connection/share.h"

/* How many foreign scans and modifications may still use a connection of postgres_fdw. */
static int open_tables;

/* A share leaves SHARED once.  After that, we can only decide not to keep a taken connection. */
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

/* ---- Savepoints ---- */

/*
 * Note which remote savepoints postgres_fdw is about to end.
 *
 * If it fails to roll one back, as when a cancel request cannot be sent, it only marks its entry so
 * that its own commit will fail.  We take the connection before that, and the branch would commit
 * work that has been undone here.  So the node's answer to each rollback is due before the next
 * use.
 */
static void
on_subtransaction(SubXactEvent event, SubTransactionId id, SubTransactionId parent, void *argument)
{
	int level = GetCurrentTransactionNestLevel();
	LlrConnection *connection;
	ListCell *cell;

	if (event != SUBXACT_EVENT_COMMIT_SUB && event != SUBXACT_EVENT_ABORT_SUB)
		return;
	foreach_shared (connection, cell)
	{
		LlrShare *share = connection->share;

		if (share->depth < level)
			continue;
		share->depth = level - 1;
		if (event == SUBXACT_EVENT_ABORT_SUB)
			share->rollbacks_due = Max(share->rollbacks_due, share->entry->rollbacks) + 1;
	}
}

/* Whether a rollback may have made postgres_fdw lose track of statements that it prepared. */
bool
llr_share_leaks_statements(const LlrShare *share)
{
	return share->has_statements && share->rollbacks_due > 0;
}

/* ---- Joining ---- */

/*
 * Before an entry's transaction joins ours, drop whatever we believed of the node that may not hold
 * for this connection.  postgres_fdw can have reconnected since we last saw it, and llr.exec() can
 * have used a connection of its own, which is closed now.
 */
void
llr_share_inspect(LlrConnection *connection, LlrFdwEntry *entry)
{
	LlrPgNode *pg = &connection->pg;
	bool is_new = entry->is_new || connection->entry == NULL;

	if (is_new || !connection->knows_shared || pg->link.connection != NULL)
		llr_pg_forget_server(pg);
	if (is_new)
	{
		const char *zone = PQparameterStatus(entry->connection, "TimeZone");

		/* postgres_fdw sets one of these two time zones, depending on its minor release. */
		connection->fdw_time_zone = zone != NULL && strcmp(zone, "UTC") == 0 ? "UTC" : "GMT";
		llr_state_start_session(&connection->state);
		pg->settings.are_due = pg->settings.values.length > 0 || pg->settings.are_unknown;
	}
	connection->knows_shared = true;
	connection->entry = entry;
	entry->is_new = false;
}

/* Make the share, for the connection that postgres_fdw has in connection->entry. */
void
llr_share_begin(LlrConnection *connection, PGconn *open)
{
	static bool follows_savepoints;

	/* The newest callback runs first, and postgres_fdw registered its own when it connected. */
	if (!follows_savepoints)
		RegisterSubXactCallback(on_subtransaction, NULL);
	follows_savepoints = true;

	Assert(connection->entry != NULL);
	connection->share = MemoryContextAllocZero(TopMemoryContext, sizeof(LlrShare));
	connection->share->entry = connection->entry;
	connection->share->connection = open;
}

/* Give up the branch, and whatever we knew of its connection. */
static void
lose(LlrConnection *connection)
{
	if (!llr_share_is_taken(connection->share))
		set_state(connection->share, LLR_SHARE_LOST);
	connection->knows_shared = false;
	connection->entry = NULL;
}

/*
 * Raise an error unless postgres_fdw still has the remote transaction that joined ours, and has
 * rolled back every savepoint that it should have.
 *
 * After an error that the application has caught, postgres_fdw may drop its connection and start
 * afresh, even at the same address.  The earlier work is then gone, and the new transaction must
 * not vote in its place.  A loss is therefore final.
 */
void
llr_share_require_intact(LlrConnection *connection)
{
	const LlrShare *share = connection->share;

	if (llr_fdw_connection(share->entry) != share->connection || share->entry->is_new ||
		share->entry->rollbacks < share->rollbacks_due)
		lose(connection);
	if (share->state != LLR_SHARE_SHARED)
		ereport(ERROR, errcode(ERRCODE_CONNECTION_FAILURE),
				errmsg("lost the connection to node \"%s\"", connection->pg.node.name),
				errdetail("What this transaction did there is gone."));
}

/* The libpq connection that the branch is on, ours or postgres_fdw's, or NULL if none is open. */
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

/*
 * Count a scan or modification of a node's foreign table, until its executor state is freed.  That
 * also happens after an error, when the wrapper's End callback is not called.
 */
void
llr_count_open_table(const EState *executor)
{
	MemoryContextCallback *callback =
		MemoryContextAllocZero(executor->es_query_cxt, sizeof(*callback));

	callback->func = note_closed;
	MemoryContextRegisterResetCallback(executor->es_query_cxt, callback);
	open_tables++;
}

/* Whether postgres_fdw may send a statement on some connection without our hearing of it. */
bool
llr_has_open_tables(void)
{
	return open_tables > 0;
}

/* For llr.prepare(): such a statement would reach the node outside the prepared transaction. */
void
llr_refuse_open_tables(void)
{
	if (open_tables > 0)
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("cannot prepare while a statement or a cursor is using a foreign table"));
}

/* ---- Borrowing ---- */

/* Whether postgres_fdw has an answer still to read, as in an asynchronous scan. */
bool
llr_share_is_busy(const LlrConnection *connection)
{
	const LlrShare *share = connection->share;

	return share != NULL && llr_fdw_connection(share->entry) == share->connection &&
		   PQtransactionStatus(share->connection) == PQTRANS_ACTIVE;
}

/*
 * Attach the shared connection to our node, or raise an error if its transaction is lost.  No
 * asynchronous scan may be waiting on it, so it is busy only if an error has interrupted
 * postgres_fdw.
 */
void
llr_share_borrow(LlrConnection *connection)
{
	if (llr_share_is_busy(connection))
		lose(connection);
	llr_share_require_intact(connection);
	connection->share->receiver = llr_pg_borrow(&connection->pg, connection->share->connection);
}

/* Detach the connection from our node, and return whether it is idle and still works. */
static bool
return_intact(LlrConnection *connection)
{
	PQsetNoticeReceiver(connection->share->connection, connection->share->receiver, NULL);
	return llr_pg_give_back(&connection->pg);
}

/* End a borrowing.  This cannot fail: if the connection is broken, its next use says so. */
void
llr_share_return(LlrConnection *connection)
{
	if (!return_intact(connection))
		set_state(connection->share, LLR_SHARE_LOST);

	/* An open cursor can fetch more, and so write, without our hearing of it. */
	connection->pg.node.part.unsure |= llr_has_open_tables();
}

/* ---- The end of the transaction ---- */

/*
 * For the vote: borrow the connection until llr_share_give_back_all(), and take it out of
 * postgres_fdw's cache.  If this raises an error, the connection is still postgres_fdw's to roll
 * back.
 */
void
llr_share_take(LlrConnection *connection)
{
	LlrShare *share = connection->share;

	llr_share_borrow(connection);
	set_state(share, llr_fdw_take(share->entry) ? LLR_SHARE_TAKEN_KEEP : LLR_SHARE_TAKEN_CLOSE);

	/* If what failed was a SAVEPOINT, postgres_fdw would refuse to use this connection again. */
	if (PQtransactionStatus(share->connection) != PQTRANS_INTRANS)
		set_state(share, LLR_SHARE_TAKEN_CLOSE);
}

/* Have a taken connection closed when we are done with it, so that postgres_fdw makes another. */
void
llr_share_close_later(LlrConnection *connection)
{
	if (llr_share_is_taken(connection->share))
		set_state(connection->share, LLR_SHARE_TAKEN_CLOSE);
}

/*
 * End every share whose connection has left the transaction and is not busy with phase two.  A
 * taken connection goes back into the cache if it is fit for another transaction, and is closed if
 * not.  This cannot fail.
 */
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

/*
 * For DISCARD ALL: take the connection that postgres_fdw keeps between transactions, until
 * llr_share_give_back_all().  Returns false if it has none, or only a new one that we have never
 * used.
 */
bool
llr_share_take_idle(LlrConnection *connection)
{
	PGconn *idle = connection->entry != NULL ? llr_fdw_connection(connection->entry) : NULL;

	if (idle == NULL || connection->entry->is_new || PQtransactionStatus(idle) != PQTRANS_IDLE)
		return false;
	llr_share_begin(connection, idle);
	set_state(connection->share,
			  llr_fdw_take(connection->entry) ? LLR_SHARE_TAKEN_KEEP : LLR_SHARE_TAKEN_CLOSE);
	if (connection->pg.link.connection != NULL)
		llr_pg_forget_server(&connection->pg);
	connection->share->receiver = llr_pg_borrow_idle(&connection->pg, idle);
	return true;
}
