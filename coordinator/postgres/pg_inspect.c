/*
 * pg_inspect.c
 *	  The protocol's questions to a PostgreSQL node about what has happened there.
 *
 * Each statement that gives evidence also shows which database it comes from.  What the server
 * said when we connected will not do, since a pooler can change servers under a connection.
 */
#include "postgres/pg_exchange.h"

#include <inttypes.h>
#include <stdlib.h>

/*
 * The state of transaction x, as one letter.  pg_xact_status() fails for an id that is yet to be
 * issued, and age() covers those that are newer than the snapshot.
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

static void
start_question(LlrPgNode *pg)
{
	llr_buffer_reset(&pg->sql);
	llr_buffer_add(&pg->sql, LLR_PIN_SQL ", " LLR_OWN_ROLE_SQL "; ");
}

/* For INQUIRE, NO means "rolled back", which running out of memory does not show. */
static void
send_question(LlrPgNode *pg)
{
	llr_pg_send_sql(pg, LLR_REPLY_LOST);
}

/* ---- BARRIER ---- */

/*
 * A backend that waits for a standby does not notice that its client has left.  So barriers take
 * turns, or each try would use up one more of the node's connections.  The keys spell "llr",
 * "barr".
 */
#define TAKE_TURN_SQL                                                                              \
	"SET LOCAL lock_timeout = '2s'; "                                                              \
	"SELECT pg_catalog.pg_advisory_xact_lock(7105650, 1650553458); "

/* A commit waits for the standbys only if it wrote WAL, and any role may write this much. */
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

/* Never on a new connection, which might lead to a promoted standby that lacks what we saw. */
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
		llr_error_set(&pg->node.error, LLR_STATE_WRONG_STATE,
					  "branch %s is gone from node \"%s\", but has not committed there",
					  pg->node.branch, pg->node.name);
	}
	llr_node_reply(&pg->node, reply);
}

void
llr_pg_confirm(LlrPgNode *pg)
{
	static const LlrPgExchange exchange = {"look up a branch", true, send_question, confirm_done};

	/* A resolver does not know the branch's transaction.  Collection will check it. */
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

void
llr_pg_inquire(LlrPgNode *pg)
{
	static const LlrPgExchange logged = {"look up the transaction", true, send_question,
										 inquiry_done};
	static const LlrPgExchange direct = {"look up the transaction", true, send_question,
										 direct_inquiry_done};
	LlrDirectId id;
	LlrGid gid;

	llr_pg_set_xact(pg, LLR_REMOTE_XACT_NONE);
	if (llr_gid_parse(pg->node.gid, &gid))
	{
		LlrParticipant *branch = pg->node.commit != NULL ? pg->node.commit->participants : NULL;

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

	/* The next connection may find the primary. */
	if (!good)
		llr_pg_disconnect(pg);
	llr_node_reply(&pg->node, good ? LLR_REPLY_YES : LLR_REPLY_NO);
}

void
llr_pg_list(LlrPgNode *pg)
{
	static const LlrPgExchange exchange = {"list prepared transactions", true, send_list,
										   list_done};

	llr_pg_exchange(pg, &exchange);
}
