/*
 * pg_inspect.c
 *	  The protocol's questions to a PostgreSQL node: BARRIER, CONFIRM, INQUIRE and LIST.
 *
 * A coordinator asks them when it has lost an answer, and a resolver when it looks for branches
 * that were left behind.  Branches are committed, rolled back and forgotten on this evidence, so a
 * question that fails must never pass for "rolled back" or for an empty list.
 *
 * A transaction id or an empty list means something only on the right database.  So each statement
 * that reports one also shows which database it ran on.  What the server said when we connected
 * will not do, since a pooler can change servers under a connection.
 */
#include "postgres/pg_exchange.h"

#include <inttypes.h>
#include <stdlib.h>

/*
 * The state of transaction x, as a letter for xid_state().  pg_xact_status() fails for an id that
 * is yet to be issued, so it is called only for one below the snapshot's xmax, or for one a little
 * above that which age() shows to have been issued.
 */
#define XID_STATE_SQL                                                                              \
	"CASE WHEN x = '0'::pg_catalog.xid8 THEN 'u'"                                                  \
	" WHEN x < pg_catalog.pg_snapshot_xmax(pg_catalog.pg_current_snapshot())"                      \
	" OR pg_catalog.age(x::pg_catalog.xid) BETWEEN 1 AND 1000000 AND x::text::numeric < 1000000 +" \
	" pg_catalog.pg_snapshot_xmax(pg_catalog.pg_current_snapshot())::text::numeric"                \
	" THEN COALESCE(pg_catalog.left(pg_catalog.pg_xact_status(x), 1), 'u') ELSE 'f' END"

#define NODE_SQL LLR_IDENTITY_SQL ", pg_catalog.pg_is_in_recovery(), " LLR_HAS_STANDBYS_SQL

enum
{
	COLUMN_IDENTITY,
	COLUMN_IN_RECOVERY,
	COLUMN_HAS_STANDBYS,
	COLUMN_XID_STATES,
	COLUMN_INCARNATION, /* in a listing, a branch's name, owner and age come here instead */
	COLUMN_NAME = COLUMN_INCARNATION,
	COLUMN_OWNER,
	COLUMN_AGE
};

static LlrXidState
xid_state(char letter)
{
	switch (letter)
	{
		case 'c':
			return LLR_XID_COMMITTED;
		case 'a':
			return LLR_XID_ABORTED;
		case 'f':
			return LLR_XID_FUTURE;
		case 'u':
			return LLR_XID_UNAVAILABLE;
		default:
			return LLR_XID_IN_PROGRESS;
	}
}

static bool
is_true(const PGresult *result, int column)
{
	return llr_pg_value(result, column)[0] == 't';
}

/* Start pg->sql with a safe search_path and with our own role. */
static void
start_question(LlrPgNode *pg)
{
	llr_buffer_reset(&pg->sql);
	llr_buffer_add(&pg->sql, LLR_SEARCH_PATH_SQL ", " LLR_OWN_ROLE_SQL "; ");
}

/* For INQUIRE, NO would mean "rolled back", so running out of memory is reported as LOST. */
static void
send_question(LlrPgNode *pg)
{
	llr_pg_send_sql(pg, LLR_REPLY_LOST);
}

/* ---- BARRIER ---- */

/*
 * A backend that waits for a standby does not notice that its client has left.  So barriers take
 * turns under a lock, or each try would use up one more of the node's connections.  The lock's keys
 * spell "llr" and "barr".
 */
#define TAKE_TURN_SQL                                                                              \
	"SET LOCAL lock_timeout = '2s'; "                                                              \
	"SELECT pg_catalog.pg_advisory_xact_lock(7105650, 1650553458); "

/*
 * A commit waits for the standbys only if its transaction has written WAL.  A logical decoding
 * message does that, and needs no table and no privilege.
 */
static void
send_barrier(LlrPgNode *pg)
{
	start_question(pg);
	llr_pg_add_durability(pg);
	llr_buffer_add(&pg->sql, TAKE_TURN_SQL "SELECT " LLR_IDENTITY_SQL
										   ", pg_catalog.pg_logical_emit_message(true, 'llr', '')");
	send_question(pg);
}

static void
barrier_done(LlrPgNode *pg)
{
	LlrReply reply = LLR_REPLY_YES;

	if (llr_pg_failed(pg))
		reply = LLR_REPLY_LOST;
	else if (pg->unreplicated || llr_hash(llr_pg_value(pg->link.last, 0)) != pg->node.identity)
	{
		llr_error_set(&pg->node.error, LLR_STATE_WRONG_STATE,
					  "the synchronous standbys of node \"%s\" are not known to have caught up",
					  pg->node.name);
		reply = LLR_REPLY_BUSY;
	}
	llr_node_reply(&pg->node, reply);
}

/*
 * BARRIER: reply YES once the synchronous standbys have all that the node has shown us so far.
 *
 * This never opens a new connection, which might lead to a promoted standby that lacks what we saw.
 * Without a connection the reply must be LOST, not NO: at the end of an INQUIRE, NO would mean
 * "rolled back".
 */
void
llr_pg_barrier(LlrPgNode *pg)
{
	static const LlrPgExchange exchange = {"wait for standbys", false, send_barrier, barrier_done};

	if (pg->link.state == LLR_LINK_IDLE)
		llr_pg_exchange(pg, &exchange);
	else
	{
		llr_pg_explain_break(pg);
		llr_node_reply(&pg->node, LLR_REPLY_LOST);
	}
}

/* ---- CONFIRM, and INQUIRE after a plain commit ---- */

/* Start an exchange that asks for the state of transaction node.xid. */
static void
ask_xid_state(LlrPgNode *pg, const LlrPgExchange *exchange)
{
	start_question(pg);
	llr_buffer_printf(&pg->sql,
					  "SELECT " NODE_SQL ", " XID_STATE_SQL ", " LLR_INCARNATION_SQL
					  " FROM (VALUES ('%" PRIu64 "'::pg_catalog.xid8)) AS t (x)",
					  pg->node.xid);
	llr_pg_exchange(pg, exchange);
}

/*
 * Whether the answer comes from the database that ran the transaction, and not from a standby of
 * it, which may lag.  If not, this sets the node's error.
 */
static bool
is_same_primary(LlrPgNode *pg)
{
	const PGresult *result = pg->link.last;

	if (llr_hash(llr_pg_value(result, COLUMN_IDENTITY)) == pg->node.identity &&
		!is_true(result, COLUMN_IN_RECOVERY))
		return true;
	llr_error_set(&pg->node.error, LLR_STATE_WRONG_STATE,
				  "node \"%s\" is not the database that the transaction ran on", pg->node.name);
	return false;
}

static void
confirm_done(LlrPgNode *pg)
{
	LlrXidState state = xid_state(llr_pg_value(pg->link.last, COLUMN_XID_STATES)[0]);
	LlrReply reply = LLR_REPLY_MISSING;

	if (!llr_pg_failed(pg) && is_same_primary(pg))
	{
		reply = state == LLR_XID_COMMITTED ? LLR_REPLY_YES : LLR_REPLY_NO;

		/* llr_node_reply() clears this error if the reply is YES. */
		llr_error_set(&pg->node.error, LLR_STATE_WRONG_STATE,
					  "branch %s is gone from node \"%s\", but has not committed there",
					  pg->node.branch, pg->node.name);
	}
	llr_node_reply(&pg->node, reply);
}

/*
 * CONFIRM: COMMIT PREPARED has found no such branch, so ask whether the branch's own transaction
 * has committed.  The reply is MISSING if we cannot tell.
 */
void
llr_pg_confirm(LlrPgNode *pg)
{
	static const LlrPgExchange exchange = {"look up a branch", true, send_question, confirm_done};

	/* A resolver does not know that transaction's id.  It is checked before the record goes. */
	if (pg->node.xid == 0)
		llr_node_reply(&pg->node, LLR_REPLY_MISSING);
	else
		ask_xid_state(pg, &exchange);
}

static void
reply_unknown(LlrPgNode *pg, const char *why)
{
	llr_error_set(&pg->node.error, LLR_STATE_OUTCOME_UNKNOWN, "node \"%s\" %s", pg->node.name, why);
	llr_node_reply(&pg->node, LLR_REPLY_MISSING);
}

static void
reply_in_progress(LlrPgNode *pg)
{
	llr_error_set(&pg->node.error, LLR_STATE_OUTCOME_UNKNOWN,
				  "the transaction is still in progress on node \"%s\"", pg->node.name);
	llr_node_reply(&pg->node, LLR_REPLY_BUSY);
}

/*
 * A plain commit on a node without the log leaves no record, so the commit log is the only witness.
 * That holds only until the server restarts, because a crash lets it reuse an id that never reached
 * disk.  A commit counts only once the synchronous standbys have it.
 */
static void
direct_inquiry_done(LlrPgNode *pg)
{
	const PGresult *result = pg->link.last;
	LlrXidState state = xid_state(llr_pg_value(result, COLUMN_XID_STATES)[0]);
	LlrDirectId id;

	if (llr_pg_failed(pg) || !is_same_primary(pg) || !llr_direct_id_parse(pg->node.gid, &id))
		llr_node_reply(&pg->node, LLR_REPLY_MISSING);
	else if (llr_hash(llr_pg_value(result, COLUMN_INCARNATION)) != id.incarnation)
		reply_unknown(pg, "has restarted, and may have reused the transaction's id");
	else if (state == LLR_XID_IN_PROGRESS)
		reply_in_progress(pg);
	else if (state == LLR_XID_ABORTED)
		llr_node_reply(&pg->node, LLR_REPLY_NO);
	else if (state != LLR_XID_COMMITTED)
		reply_unknown(pg, "has no trace of the transaction");
	else if (is_true(result, COLUMN_HAS_STANDBYS))
		llr_pg_barrier(pg);
	else
		llr_node_reply(&pg->node, LLR_REPLY_YES);
}

/* ---- INQUIRE ---- */

static void
inquiry_done(LlrPgNode *pg)
{
	LlrRemedy remedy = llr_remedy_from_outcome(llr_pg_value(pg->link.last, 0));

	if (llr_pg_failed(pg))
		llr_node_reply(&pg->node, LLR_REPLY_MISSING);
	else if (remedy == LLR_REMEDY_COMMIT)
		llr_node_reply(&pg->node, LLR_REPLY_YES);
	else if (remedy == LLR_REMEDY_ROLLBACK)
		llr_node_reply(&pg->node, LLR_REPLY_NO);
	else if (remedy == LLR_REMEDY_WAIT)
		reply_in_progress(pg);
	else
		reply_unknown(pg, "cannot tell what became of the transaction");
}

/*
 * INQUIRE: ask what became of the transaction in node.gid.  YES is committed, NO is rolled back,
 * BUSY is still in progress, and MISSING is that the node cannot tell.  A last resource answers
 * through llr.outcome(); any other node is asked about its own transaction id.
 */
void
llr_pg_inquire(LlrPgNode *pg)
{
	static const LlrPgExchange logged = {"look up the transaction", true, send_question,
										 inquiry_done};
	static const LlrPgExchange direct = {"look up the transaction", true, send_question,
										 direct_inquiry_done};
	LlrDirectId id;
	LlrGid gid;

	/*
	 * If we gave up waiting for DECIDE, the branch still counts as open, and llr_pg_exchange()
	 * would reply NO in place of connecting again.  Here NO means "rolled back", which nobody has
	 * shown.
	 */
	llr_pg_set_xact(pg, LLR_REMOTE_XACT_NONE);
	if (llr_gid_parse(pg->node.gid, &gid))
	{
		LlrParticipant *branch = pg->node.commit != NULL ? pg->node.commit->participants : NULL;

		/*
		 * Ask by the name of a prepared branch, if there is one.  That tells llr.outcome() that a
		 * commit would have had to leave a record.
		 */
		while (branch != NULL && branch->state != LLR_BRANCH_PREPARED)
			branch = branch->next;
		start_question(pg);
		llr_buffer_printf(&pg->sql, "SELECT llr.outcome('%s')",
						  branch != NULL ? llr_node_of(branch)->branch : pg->node.gid);
		llr_pg_exchange(pg, &logged);
	}
	else if (llr_direct_id_parse(pg->node.gid, &id) && id.xid != 0)
	{
		pg->node.identity = id.identity;
		pg->node.xid = id.xid;
		ask_xid_state(pg, &direct);
	}
	else
		reply_unknown(pg, "has no trace of the transaction");
}

/* ---- LIST ---- */

/*
 * One statement returns a row about the node, in which the name is null, and a row for each
 * prepared transaction that may be ours.
 */
static void
send_list(LlrPgNode *pg)
{
	const LlrListing *listing = pg->node.listing;

	start_question(pg);
	llr_buffer_add(&pg->sql, "SELECT " NODE_SQL ", (SELECT pg_catalog.string_agg(" XID_STATE_SQL
							 ", '' ORDER BY n) FROM pg_catalog.unnest('{");
	for (int i = 0; i < listing->xid_count; i++)
		llr_buffer_printf(&pg->sql, "%s%" PRIu64, i > 0 ? "," : "", listing->xids[i]);

	/* Names are escaped, so that one which does not fit our encoding cannot spoil the listing. */
	llr_buffer_add(
		&pg->sql,
		"}'::pg_catalog.xid8[]) WITH ORDINALITY AS t (x, n)), NULL, NULL, NULL"
		" UNION ALL SELECT NULL, NULL, NULL, NULL, pg_catalog.encode("
		"pg_catalog.convert_to(gid, pg_catalog.getdatabaseencoding()), 'escape'),"
		" owner::pg_catalog.text, EXTRACT(epoch FROM pg_catalog.clock_timestamp() - prepared)"
		" * 1000 FROM pg_catalog.pg_prepared_xacts"
		" WHERE database = pg_catalog.current_database() AND gid LIKE 'llr%'");
	llr_pg_send_sql(pg, LLR_REPLY_NO);
}

/* Read the row about the node.  Returns false, with the node's error set, for a standby. */
static bool
read_header(LlrPgNode *pg, const PGresult *result, int row)
{
	LlrListing *listing = pg->node.listing;
	const char *states = PQgetvalue(result, row, COLUMN_XID_STATES);

	/* A standby lists no prepared transactions, which is not to say that there are none. */
	if (PQgetvalue(result, row, COLUMN_IN_RECOVERY)[0] != 'f')
	{
		llr_error_set(&pg->node.error, LLR_STATE_WRONG_STATE, "node \"%s\" is a standby",
					  pg->node.name);
		llr_error_hint(&pg->node.error, "Point the node at its primary.");
		return false;
	}
	listing->identity = llr_hash(PQgetvalue(result, row, COLUMN_IDENTITY));
	listing->has_standbys = PQgetvalue(result, row, COLUMN_HAS_STANDBYS)[0] == 't';
	for (int i = 0; i < listing->xid_count; i++)
		listing->xid_states[i] = *states != '\0' ? xid_state(*states++) : LLR_XID_IN_PROGRESS;
	pg->node.identity = listing->identity;
	return true;
}

static void
list_done(LlrPgNode *pg)
{
	const PGresult *result = pg->link.last;
	bool good = !llr_pg_failed(pg);

	llr_listing_clear(pg->node.listing);
	for (int row = 0; good && row < PQntuples(result); row++)
	{
		const char *name = PQgetvalue(result, row, COLUMN_NAME);

		if (PQgetisnull(result, row, COLUMN_NAME))
			good = read_header(pg, result, row);
		else if (llr_name_is_ours(name) &&
				 !llr_listing_add(pg->node.listing, name, PQgetvalue(result, row, COLUMN_OWNER),
								  strtoll(PQgetvalue(result, row, COLUMN_AGE), NULL, 10)))
		{
			llr_error_out_of_memory(&pg->node.error);
			good = false;
		}
	}
	llr_listing_sort(pg->node.listing);

	/* If the node has several hosts, the next connection may find the primary. */
	if (!good)
		llr_pg_disconnect(pg);
	llr_node_reply(&pg->node, good ? LLR_REPLY_YES : LLR_REPLY_NO);
}

/*
 * LIST: fill in node.listing with the database's identity, its prepared branches, and the states of
 * the transaction ids that the listing asks about.
 */
void
llr_pg_list(LlrPgNode *pg)
{
	static const LlrPgExchange exchange = {"list prepared transactions", true, send_list,
										   list_done};

	llr_pg_exchange(pg, &exchange);
}
