/*
 * snapshot.c
 *	  llr_begin_snapshot() and llr_restore_point(): acting on all nodes at one consistent moment.
 *
 * A transaction becomes visible on its last resource first, and on the other nodes a moment later.
 * To see each one whole or not at all, we pause commits.  Every decision must pass a lock on its
 * last resource, called the gate.  maintenance/gate.c closes the gates, and waits until the
 * transactions that have passed are visible everywhere.  We then take a snapshot or make a restore
 * point on each node, and open the gates again.
 */
#include "library/operation.h"

#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "maintenance/gate.h"

/* PostgreSQL's limit for the name of a restore point: MAXFNAMELEN - 1. */
#define MAX_RESTORE_POINT 63

#define MAY_CREATE_SQL                                                                             \
	"SELECT FROM pg_catalog.has_function_privilege("                                               \
	"'pg_catalog.pg_create_restore_point(text)', 'EXECUTE') AS may"                                \
	" WHERE may AND pg_catalog.current_setting('wal_level') <> 'minimal'"

/* The time during which the gates are closed. */
typedef struct Pause
{
	LlrGate gate;
	LlrPgNode *logs; /* an extra connection to each last resource, to hold its gate closed */
} Pause;

/* ---- The pause ---- */

/*
 * Close the gates, and wait until no transaction is half visible.  The reason for a failure is in
 * the gate's error.  Call end_pause() whatever the result.
 *
 * A gate is held by a transaction that ends with the pause.  It needs an extra connection, because
 * the snapshot on the session's own must last longer.
 */
static bool
start_pause(LlrSession *session, Pause *pause)
{
	const LlrConfig *config = &session->config;
	LlrGate *gate = &pause->gate;

	llr_session_settle(session, NULL);
	gate->waiter = &session->waiter;
	gate->nodes = session->nodes;
	gate->logs = calloc((size_t) config->last_resource_count, sizeof(LlrNode *));
	pause->logs = calloc((size_t) config->last_resource_count, sizeof(LlrPgNode));
	if (gate->logs == NULL || pause->logs == NULL)
	{
		llr_error_out_of_memory(&gate->error);
		return false;
	}
	for (int i = 0; i < config->node_count; i++)
	{
		LlrNode *node = session->nodes[i];

		if (!llr_node_is_pg(node))
		{
			llr_error_set(&gate->error, LLR_STATE_NOT_SUPPORTED,
						  "node \"%s\" is not PostgreSQL, and has no snapshots", node->name);
			llr_error_hint(&gate->error, "Use a configuration that leaves it out.");
			return false;
		}
		llr_link_check(&((LlrPgNode *) node)->link);
	}
	gate->node_count = config->node_count;
	for (int rank = 0; rank < config->last_resource_count; rank++)
	{
		llr_session_init_extra(session, rank, &pause->logs[rank]);
		gate->logs[gate->log_count++] = &pause->logs[rank].node;
	}
	return llr_gate_close(gate, config->finish_timeout_ms);
}

/*
 * Open the gates, and free the pause.  "success" says whether all has gone well so far.
 *
 * Returns true only if, besides, every gate stayed closed for the whole time: otherwise a commit
 * may have slipped in between two nodes.  After a failure, it is disconnecting that opens the
 * gates.
 */
static bool
end_pause(LlrSession *session, Pause *pause, bool success)
{
	LlrGate *gate = &pause->gate;

	success = success && llr_gate_open(gate);
	if (!success)
		llr_error_copy(&session->error, &gate->error);
	for (int i = 0; i < gate->log_count; i++)
		llr_pg_free(&pause->logs[i]);
	llr_gate_free(gate);
	free(gate->logs);
	free(pause->logs);
	return success;
}

/* ---- Snapshots ---- */

bool
llr_begin_snapshot(LlrSession *session)
{
	Pause pause = {0};
	bool closed;
	LlrError reason;

	if (!llr_begin_with(session, LLR_REPEATABLE_READ, true))
		return false;

	/* Under REPEATABLE READ, the first query on each node fixes its snapshot. */
	closed = start_pause(session, &pause);
	for (int i = 0; closed && i < session->config.node_count; i++)
		llr_session_join(session, llr_session_pg(session, i));
	for (int i = 0; closed && i < session->config.node_count; i++)
		llr_pg_start_work(llr_session_pg(session, i),
						  &(LlrPgWork){.sql = "SELECT", .may_lend = true});
	if (end_pause(session, &pause, closed && llr_gate_await_nodes(&pause.gate)))
		return true;

	/* Roll back, and keep the error, which llr_rollback() would clear. */
	reason = session->error;
	session->error = (LlrError){0};
	llr_rollback(session);
	llr_error_free(&session->error);
	session->error = reason;
	return false;
}

/* ---- Restore points ---- */

/*
 * Check that a node will let us create a restore point.  All nodes are checked before any gets one,
 * because a name that only some servers have is of no use: recovery stops at the first point of a
 * name, so it cannot be made again.
 */
static bool
may_create_point(LlrSession *session, LlrPgNode *pg)
{
	llr_session_settle(session, NULL);
	if (!llr_operation_ask(session, pg, MAY_CREATE_SQL, 0, NULL))
		return false;
	if (PQntuples(pg->result) > 0)
		return true;
	llr_error_set(&session->error, LLR_STATE_NO_PRIVILEGE,
				  "role \"%s\" cannot create a restore point on node \"%s\"",
				  PQuser(pg->link.connection), pg->node.name);
	llr_error_hint(&session->error,
				   "It needs GRANT EXECUTE ON FUNCTION pg_create_restore_point(text) there, and "
				   "wal_level must be replica or higher.");
	return false;
}

bool
llr_restore_point(LlrSession *session, const char *name)
{
	Pause pause = {0};
	LlrPgParams params = {.count = 1, .values = &name};

	if (!llr_session_enter_idle(session))
		return false;
	if (name == NULL || name[0] == '\0' || strlen(name) > MAX_RESTORE_POINT)
	{
		llr_error_set(&session->error, LLR_STATE_BAD_ARGUMENT,
					  "the name of a restore point must have 1 to %d bytes", MAX_RESTORE_POINT);
		return false;
	}
	for (int i = 0; i < session->config.node_count; i++)
	{
		LlrPgNode *pg = llr_session_pg(session, i);

		if (pg != NULL && !may_create_point(session, pg))
			return false;
	}
	if (!start_pause(session, &pause))
		return end_pause(session, &pause, false);
	for (int i = 0; i < session->config.node_count; i++)
		llr_pg_start_query(llr_session_pg(session, i),
						   "SELECT pg_catalog.pg_create_restore_point($1)", &params);
	if (end_pause(session, &pause, llr_gate_await_nodes(&pause.gate)))
		return true;
	llr_error_hint(&session->error,
				   "Some servers may have the point now.  Never restore to it, and "
				   "try again under another name.");
	return false;
}
