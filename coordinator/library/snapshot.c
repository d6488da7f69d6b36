/*
 * snapshot.c
 *	  What a session does while the gates are closed: open snapshots, or make restore points.
 */
#include "library/session.h"

#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "maintenance/gate.h"

/* PostgreSQL's own limit. */
#define MAX_RESTORE_POINT 63

#define MAY_MARK_SQL                                                                               \
	"SELECT FROM pg_catalog.has_function_privilege("                                               \
	"'pg_catalog.pg_create_restore_point(text)', 'EXECUTE') AS may"                                \
	" WHERE may AND pg_catalog.current_setting('wal_level') <> 'minimal'"

typedef struct Pause
{
	LlrGate gate;
	LlrPgNode *keepers; /* a second connection to each last resource, to hold its gate */
} Pause;

/* ---- The pause ---- */

static bool
start_pause(LlrSession *session, Pause *pause)
{
	static const LlrPgCaller caller = {0};
	const LlrConfig *config = &session->config;
	LlrGate *gate = &pause->gate;

	llr_session_settle(session, NULL);
	gate->waiter = &session->waiter;
	gate->nodes = calloc((size_t) config->node_count, sizeof(LlrNode *));
	gate->logs = calloc((size_t) config->last_resource_count, sizeof(LlrNode *));
	pause->keepers = calloc((size_t) config->last_resource_count, sizeof(LlrPgNode));
	if (gate->nodes == NULL || gate->logs == NULL || pause->keepers == NULL)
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
		gate->nodes[gate->node_count++] = node;
	}
	for (int rank = 0; rank < config->last_resource_count; rank++)
	{
		const LlrConfigNode *node = &config->nodes[config->last_resources[rank]];

		llr_pg_init(&pause->keepers[rank], node->name, node->conninfo, &caller, NULL);
		gate->logs[gate->log_count++] = &pause->keepers[rank].node;
	}
	return llr_gate_close(gate, config->finish_timeout_ms);
}

static bool
end_pause(LlrSession *session, Pause *pause, bool success)
{
	LlrGate *gate = &pause->gate;

	success = success && llr_gate_open(gate);
	if (!success)
		llr_error_copy(&session->error, &gate->error);
	for (int i = 0; i < gate->log_count; i++)
		llr_pg_free(&pause->keepers[i]);
	llr_gate_free(gate);
	free(gate->nodes);
	free(gate->logs);
	free(pause->keepers);
	return success;
}

/* ---- Snapshots ---- */

static bool
open_snapshots(LlrSession *session, LlrGate *gate)
{
	for (int i = 0; i < gate->node_count; i++)
		llr_session_join(session, (LlrPgNode *) gate->nodes[i]);
	for (int i = 0; i < gate->node_count; i++)
		llr_pg_start_work((LlrPgNode *) gate->nodes[i],
						  &(LlrPgWork){.sql = "SELECT", .may_lend = true});
	return llr_gate_await_nodes(gate);
}

bool
llr_begin_snapshot(LlrSession *session)
{
	Pause pause = {0};
	bool opened;
	LlrError reason;

	if (!llr_begin_with(session, LLR_REPEATABLE_READ, true))
		return false;
	opened = start_pause(session, &pause) && open_snapshots(session, &pause.gate);
	if (end_pause(session, &pause, opened))
		return true;
	reason = session->error;
	session->error = (LlrError){0};
	llr_rollback(session);
	llr_error_free(&session->error);
	session->error = reason;
	return false;
}

/* ---- Restore points ---- */

/* Beforehand, since a point that only some servers have would spoil its name. */
static bool
may_mark(LlrSession *session, LlrPgNode *pg)
{
	llr_session_settle(session, NULL);
	llr_pg_start_query(pg, MAY_MARK_SQL, NULL);
	if (!llr_session_await_node(session, pg, llr_deadline(session->config.finish_timeout_ms)))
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

static bool
mark(LlrGate *gate, const char *name)
{
	LlrPgParams params = {.count = 1, .values = &name};

	for (int i = 0; i < gate->node_count; i++)
		llr_pg_start_query((LlrPgNode *) gate->nodes[i],
						   "SELECT pg_catalog.pg_create_restore_point($1)", &params);
	return llr_gate_await_nodes(gate);
}

bool
llr_restore_point(LlrSession *session, const char *name)
{
	Pause pause = {0};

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
		LlrNode *node = session->nodes[i];

		if (llr_node_is_pg(node) && !may_mark(session, (LlrPgNode *) node))
			return false;
	}
	if (!start_pause(session, &pause))
		return end_pause(session, &pause, false);
	if (end_pause(session, &pause, mark(&pause.gate, name)))
		return true;
	llr_error_hint(&session->error,
				   "Some servers may have the point now.  Never restore to it, and "
				   "try again under another name.");
	return false;
}
