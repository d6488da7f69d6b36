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
	const LlrConfig *config = &session->config;
	LlrGate *gate = &pause->gate;

	llr_session_settle(session, NULL);
	gate->waiter = &session->waiter;
	gate->nodes = session->nodes;
	gate->logs = calloc((size_t) config->last_resource_count, sizeof(LlrNode *));
	pause->keepers = calloc((size_t) config->last_resource_count, sizeof(LlrPgNode));
	if (gate->logs == NULL || pause->keepers == NULL)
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
		llr_session_init_extra(session, rank, &pause->keepers[rank]);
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
	free(gate->logs);
	free(pause->keepers);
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
	closed = start_pause(session, &pause);
	for (int i = 0; closed && i < session->config.node_count; i++)
		llr_session_join(session, llr_session_pg(session, i));
	for (int i = 0; closed && i < session->config.node_count; i++)
		llr_pg_start_work(llr_session_pg(session, i),
						  &(LlrPgWork){.sql = "SELECT", .may_lend = true});
	if (end_pause(session, &pause, closed && llr_gate_await_nodes(&pause.gate)))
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
	if (!llr_session_await_node(session, &pg->node,
								llr_deadline(session->config.finish_timeout_ms)))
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

		if (pg != NULL && !may_mark(session, pg))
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
