/*
 * pg_probe.c
 *	  Finds out whether the branch on a PostgreSQL node has written.
 *
 * pg_work.c asks behind each statement, and the action PROBE asks at the commit if that has left
 * any doubt.
 *
 * A branch that has not written is a reader.  It commits after the decision, when its failure can
 * no longer undo anything, so no write may pass for a read.  A write to the node's own tables gives
 * its transaction an id.  A write that goes on to another server does not, whether through
 * llr.exec() (the node is then a "hub") or through a foreign table.  When we find such a write, we
 * have the node take an id.  It is then a writer like any other: it commits first if it decides,
 * and otherwise it refuses to prepare.
 *
 * A possible last resource works all that out by itself, in llr.gid_if_assigned().  Any other node
 * is asked up to three things, and the costly two only in PROBE:
 *
 *	1. Does it have an id, has it used nodes of its own, and does it have foreign tables?
 *	2. If it has foreign tables: has it locked one for writing, on a server that is not its node?
 *	3. If it has used nodes of its own: has any of them written?
 */
#include "postgres/pg_exchange.h"

#include <stdlib.h>
#include <string.h>

/* clang-format off */

#define GID_SQL "SELECT llr.gid_if_assigned()"
#define XID_SQL "pg_catalog.pg_current_xact_id_if_assigned()"

/* Null where the module is not loaded, and then the session cannot have used a node. */
#define USES_NODES_SQL "pg_catalog.current_setting('llr.uses_nodes', true)"

/* The second and third columns of question 1. */
#define ONWARD_SQL ", " USES_NODES_SQL ", EXISTS (SELECT FROM pg_catalog.pg_foreign_table)"

/*
 * Question 2, with the columns of question 1.  Tables of llr's own wrapper are left to question 3,
 * unless the node runs the module of release 1.0, which lacks the setting and cannot answer for
 * them.
 */
#define FOREIGN_WRITE_SQL \
	"SELECT CASE WHEN " XID_SQL " IS NOT NULL OR EXISTS (SELECT FROM pg_catalog.pg_locks l" \
	" JOIN pg_catalog.pg_foreign_table t ON t.ftrelid = l.relation" \
	" JOIN pg_catalog.pg_foreign_server s ON s.oid = t.ftserver" \
	" JOIN pg_catalog.pg_foreign_data_wrapper w ON w.oid = s.srvfdw" \
	" WHERE l.pid = pg_catalog.pg_backend_pid() AND l.mode IN ('RowExclusiveLock', 'AccessExclusiveLock')" \
	" AND (w.fdwname <> 'llr_postgres_fdw' OR " USES_NODES_SQL " IS NULL))" \
	" THEN pg_catalog.pg_current_xact_id() END" ONWARD_SQL

#define MARKER_SQL "pg_catalog.current_setting('" LLR_MARKER "', true)"

/* Whether this transaction has declared a cursor WITH HOLD. */
#define HELD_CURSOR_SQL \
	"EXISTS (SELECT FROM pg_catalog.pg_cursor() WHERE is_holdable AND creation_time >= pg_catalog.now())"

/* clang-format on */

enum
{
	COLUMN_ID,
	COLUMN_USES_NODES,
	COLUMN_HAS_FOREIGN_TABLES
};

/* ---- After each statement ---- */

/* Whether the node is a possible last resource, which is asked only for its gid. */
static bool
answers_for_itself(const LlrPgNode *pg)
{
	return pg->server.log == LLR_PG_LOG_USABLE;
}

/* The question that follows a statement.  It takes a snapshot. */
const char *
llr_pg_probe_sql(const LlrPgNode *pg)
{
	return answers_for_itself(pg) ? GID_SQL : "SELECT " XID_SQL ONWARD_SQL;
}

/*
 * Record the node's answer: a gid, a transaction id, or "" if it has not written.  Only a last
 * resource's gid is of use as a gid.  For any other node, node->gid becomes the id by which a plain
 * commit there can be looked up.  A branch that is lent can write at any time, so it stays unsure.
 */
static void
note_id(LlrPgNode *pg, const char *answer)
{
	LlrNode *node = &pg->node;
	LlrGid gid;
	bool is_gid = llr_gid_parse(answer, &gid);

	node->part.has_gid = is_gid && answers_for_itself(pg);
	node->xid = is_gid ? gid.xid : strtoull(answer, NULL, 10);
	node->identity = pg->server.identity;
	node->part.wrote = answer[0] != '\0';
	node->part.unsure = pg->branch.lent;
	pg->branch.has_snapshot = true;
	if (node->part.has_gid)
		llr_gid_format(&gid, node->gid);
	else
		llr_direct_id_format(&(LlrDirectId){node->identity, pg->server.incarnation, node->xid},
							 node->gid);
}

static bool
uses_nodes(const LlrPgNode *pg, const PGresult *result)
{
	return !answers_for_itself(pg) && strcmp(llr_pg_value(result, COLUMN_USES_NODES), "on") == 0;
}

/*
 * Take in the answer to llr_pg_probe_sql().  If question 2 or 3 is still open, the branch stays
 * unsure, so that the commit will PROBE it.
 */
void
llr_pg_note_probe(LlrPgNode *pg, const PGresult *result)
{
	note_id(pg, llr_pg_value(result, COLUMN_ID));
	pg->server.has_foreign_tables =
		!answers_for_itself(pg) && llr_pg_value(result, COLUMN_HAS_FOREIGN_TABLES)[0] == 't';
	if (!pg->node.part.wrote && (pg->server.has_foreign_tables || uses_nodes(pg, result)))
		pg->node.part.unsure = true;
}

/* ---- PROBE ---- */

/*
 * All questions have been answered.  The vote, which comes next, need not probe again, unless it
 * has to look for a held cursor.
 */
static void
reply_probed(LlrPgNode *pg)
{
	pg->node.part.unsure = pg->branch.lent;
	pg->branch.just_probed =
		!pg->branch.may_have_run_utility && pg->node.commit->phase == LLR_PHASE_PROBE;
	llr_node_reply(&pg->node, LLR_REPLY_YES);
}

static void
send_ask_hub(LlrPgNode *pg)
{
	llr_link_send(&pg->link, GID_SQL);
}

static void
ask_hub_done(LlrPgNode *pg)
{
	if (llr_pg_failed(pg))
	{
		llr_node_reply(&pg->node, LLR_REPLY_NO);
		return;
	}
	note_id(pg, llr_pg_value(pg->link.last, COLUMN_ID));
	reply_probed(pg);
}

/*
 * Ask question 1 or 2, with two more columns: whether the marker is still there, if an escape is
 * suspected, and whether the branch has a held cursor.
 *
 * A reader commits after the decision, and only then would such a cursor run its query to the end.
 * That query might write.  The protocol knows who is a reader only once its first round is over.
 */
static void
send_probe(LlrPgNode *pg)
{
	const LlrCommit *commit = pg->node.commit;
	bool may_hold_cursor = pg->branch.may_have_run_utility && commit->phase != LLR_PHASE_PROBE &&
						   commit->decider != &pg->node.part;

	llr_buffer_reset(&pg->sql);
	llr_buffer_add(&pg->sql, pg->server.has_foreign_tables && !answers_for_itself(pg)
								 ? FOREIGN_WRITE_SQL
								 : llr_pg_probe_sql(pg));
	llr_buffer_add(&pg->sql,
				   pg->branch.escape == LLR_ESCAPE_SUSPECTED ? ", " MARKER_SQL : ", 'on'");
	llr_buffer_add(&pg->sql, may_hold_cursor ? ", " HELD_CURSOR_SQL : ", false");
	llr_pg_send_sql(pg, LLR_REPLY_NO);
}

/*
 * Act on the two extra columns first.  Then go on to question 2 or 3, if the branch may have
 * written to another server.
 */
static void
probe_done(LlrPgNode *pg)
{
	static const LlrPgExchange ask_hub = {"check the transaction", false, send_ask_hub,
										  ask_hub_done};
	const PGresult *result = pg->link.last;
	bool looked_at_locks = pg->server.has_foreign_tables;

	if (llr_pg_failed(pg))
	{
		llr_node_reply(&pg->node, LLR_REPLY_NO);
		return;
	}
	if (strcmp(llr_pg_value(result, PQnfields(result) - 2), "on") != 0)
		llr_pg_set_escape(pg, LLR_ESCAPE_CERTAIN);
	if (!llr_pg_check_sound(pg))
		return;
	if (llr_pg_value(result, PQnfields(result) - 1)[0] == 't')
	{
		llr_error_set(&pg->node.error, LLR_STATE_NOT_SUPPORTED,
					  "cannot commit a cursor WITH HOLD on node \"%s\" atomically", pg->node.name);
		llr_pg_explain_vote(pg);
		llr_node_reply(&pg->node, LLR_REPLY_NO);
		return;
	}
	llr_pg_set_escape(pg, LLR_ESCAPE_NONE);
	llr_pg_note_probe(pg, result);
	if (!pg->node.part.wrote && pg->server.has_foreign_tables && !looked_at_locks)
		llr_pg_exchange(pg, pg->exchange);
	else if (!pg->node.part.wrote && uses_nodes(pg, result))
		llr_pg_exchange(pg, &ask_hub);
	else
		reply_probed(pg);
}

/* PROBE: check that the branch is sound, and set node.part.wrote. */
void
llr_pg_probe(LlrPgNode *pg)
{
	static const LlrPgExchange exchange = {"check the transaction", false, send_probe, probe_done};

	if (!llr_pg_check_sound(pg))
		return;

	/* A writer has nothing new to tell, and its vote or its commit will show that it is there. */
	if ((pg->node.part.wrote && pg->branch.escape == LLR_ESCAPE_NONE) ||
		(pg->branch.just_probed && pg->node.commit->phase == LLR_PHASE_VOTE))
		llr_node_reply(&pg->node, LLR_REPLY_YES);
	else
		llr_pg_exchange(pg, &exchange);
}
