/*
 * setup.c
 *	  Setting up the last resources: the extension, the registry of nodes, and ownership.
 */
#include "library/session.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "common/clock.h"
#include "nodes/pg_dial.h"

/* Run one statement, with text parameters. */
static bool
query(LlrSession *session, LlrPgNode *pg, const char *sql, int count, const char *const *values)
{
	LlrPgParams params = {.count = count, .values = values};

	llr_pg_start_query(pg, sql, &params);
	return llr_session_await_node(session, pg, llr_deadline(session->config.finish_timeout_ms));
}

static void
tell(LlrSession *session, const char *what, const LlrPgNode *pg)
{
	LlrError report = {0};

	llr_error_set(&report, "00000", "%s \"%s\"", what, pg->node.name);
	llr_session_report(session, LLR_INFO, &report);
	llr_error_free(&report);
}

/* ---- What the last resource must know to reach a node ---- */

static bool
locates_database(const char *keyword)
{
	static const char *const keywords[] = {"host", "hostaddr", "port", "dbname", "user", "sslmode"};

	for (int i = 0; i < LLR_LENGTH(keywords); i++)
	{
		if (strcmp(keyword, keywords[i]) == 0)
			return true;
	}
	return false;
}

/* The server has neither our environment nor our files, so what came from them is spelt out. */
static void
describe_node(const LlrPgNode *pg, LlrBuffer *conninfo)
{
	PGconn *connection = pg->link.connection;
	PQconninfoOption *given = PQconninfoParse(pg->conninfo, NULL);
	PQconninfoOption *used = PQconninfo(connection);

	conninfo->broken = given == NULL || (connection != NULL && used == NULL);
	for (const PQconninfoOption *each = given; each != NULL && each->keyword != NULL; each++)
	{
		bool is_our_file =
			strcmp(each->keyword, "service") == 0 || strcmp(each->keyword, "passfile") == 0;

		if (connection == NULL || !is_our_file)
			llr_conninfo_add(conninfo, each->keyword, each->val);
	}
	for (const PQconninfoOption *each = used; each != NULL && each->keyword != NULL; each++)
	{
		if (locates_database(each->keyword))
			llr_conninfo_add(conninfo, each->keyword, each->val);
	}
	if (connection != NULL && PQconnectionUsedPassword(connection))
		llr_conninfo_add(conninfo, "password", PQpass(connection));
	PQconninfoFree(given);
	PQconninfoFree(used);
}

/* ---- llr_init ---- */

/* A node that is down can be registered all the same. */
static bool
reach_nodes(LlrSession *session)
{
	llr_waiter_reset(&session->waiter);
	for (int i = 0; i < session->config.node_count; i++)
	{
		LlrPgNode *pg = llr_session_pg(session, i);

		if (pg != NULL)
			llr_pg_start_query(pg, "SELECT", NULL);
		llr_waiter_add(&session->waiter, session->nodes[i]);
	}
	if (llr_waiter_await(&session->waiter, llr_deadline(session->config.finish_timeout_ms)) ==
		LLR_WAIT_CANCELLED)
		llr_error_set(&session->error, LLR_STATE_CANCELED, "canceling setup due to user request");
	llr_waiter_settle(&session->waiter, 0);
	if (llr_error_is_set(&session->error))
		return false;
	for (int i = 0; i < session->config.node_count; i++)
	{
		const LlrNode *node = session->nodes[i];

		if (node->reply != LLR_REPLY_YES && node->part.rank == LLR_NO_RANK)
			llr_session_report(session, LLR_WARNING, &node->error);
	}
	return true;
}

static bool
register_node(LlrSession *session, LlrPgNode *log, const LlrPgNode *pg)
{
	LlrBuffer conninfo = {0};
	char identity[24];
	bool done = false;

	/* A server that was taken over from postgres_fdw keeps the options that its owner gave it. */
	describe_node(pg, &conninfo);
	if (conninfo.broken)
		llr_error_out_of_memory(&session->error);
	else
		done = query(session, log,
					 "SELECT llr.add_node($1, $2) WHERE NOT EXISTS"
					 " (SELECT FROM llr.nodes WHERE name = $1 AND origin = 'postgres_fdw')",
					 2, (const char *const[]){pg->node.name, llr_buffer_text(&conninfo)});
	llr_buffer_free(&conninfo);
	if (!done || pg->link.connection == NULL)
		return done;
	snprintf(identity, sizeof(identity), "%" PRId64, (int64_t) pg->server.identity);
	return query(session, log, "SELECT llr.sweep_report($1, $2, '')", 2,
				 (const char *const[]){pg->node.name, identity});
}

static bool
set_up(LlrSession *session, LlrPgNode *log)
{
	if (!query(session, log,
			   "DO $$ BEGIN SET LOCAL client_min_messages = warning;"
			   " CREATE EXTENSION IF NOT EXISTS llr; END $$",
			   0, NULL))
		return false;
	log->server.log = LLR_PG_LOG_ABSENT; /* so that it is looked for again */
	for (int i = 0; i < session->config.node_count; i++)
	{
		const LlrPgNode *pg = llr_session_pg(session, i);

		if (pg != NULL && pg != log && !register_node(session, log, pg))
			return false;
	}
	tell(session, "the extension is installed and the other nodes are registered on", log);
	return true;
}

static bool
adopt(LlrSession *session, LlrPgNode *log)
{
	if (!query(session, log, "SELECT llr.adopt()", 0, NULL))
		return false;
	tell(session, "all branches issued so far now belong to", log);
	return true;
}

/* One that fails does not keep the others from their turn.  The last failure is the result. */
static bool
for_each_last_resource(LlrSession *session, bool (*work)(LlrSession *, LlrPgNode *))
{
	for (int rank = 0; rank < session->config.last_resource_count; rank++)
	{
		LlrError earlier = session->error;

		session->error = (LlrError){0};
		if (work(session, llr_session_pg(session, session->config.last_resources[rank])))
			llr_error_copy(&session->error, &earlier);
		else if (llr_error_is_set(&earlier))
			llr_session_report(session, LLR_WARNING, &earlier);
		llr_error_free(&earlier);
		if (llr_error_is(&session->error, LLR_STATE_CANCELED))
			break;
	}
	return !llr_error_is_set(&session->error);
}

bool
llr_init(LlrSession *session)
{
	if (!llr_session_enter_idle(session))
		return false;
	llr_session_settle(session, NULL);
	return reach_nodes(session) && for_each_last_resource(session, set_up);
}

bool
llr_adopt(LlrSession *session)
{
	if (!llr_session_enter_idle(session))
		return false;
	llr_session_settle(session, NULL);
	return for_each_last_resource(session, adopt);
}
