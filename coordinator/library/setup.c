/*
 * setup.c
 *	  Setting up the last resources: the extension, and the registry of nodes.
 */
#include "library/operation.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "library/other_nodes.h"
#include "postgres/pg_connect.h"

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

/* The connection string may have a password. */
#define HIDE_PARAMETERS_SQL                                                                        \
	"SELECT pg_catalog.set_config(name, '0', true)"                                                \
	" FROM pg_catalog.unnest('{log_parameter_max_length, "                                         \
	"log_parameter_max_length_on_error}'::text[])"                                                 \
	" name WHERE name LIKE '%error' OR pg_catalog.has_parameter_privilege(name, 'SET')"

/*
 * A server that was taken over from postgres_fdw keeps the options that its owner gave it.  So does
 * a node that is down ($3), since only a connection shows what libpq adds to the string.
 */
#define REGISTER_SQL                                                                               \
	"SELECT llr.add_node($1, $2) WHERE NOT EXISTS"                                                 \
	" (SELECT FROM llr.nodes WHERE name = $1 AND (origin = 'postgres_fdw' OR $3))"

/* A node that is down can be registered all the same. */
static bool
connect_to_nodes(LlrSession *session)
{
	llr_waiter_reset(&session->waiter);
	for (int i = 0; i < session->config.node_count; i++)
	{
		LlrPgNode *pg = llr_session_pg(session, i);

		if (pg != NULL)
			llr_pg_start_query(pg, "SELECT", NULL);
		else
			llr_other_start_open(llr_as_other(session->nodes[i]), true);
		llr_waiter_add(&session->waiter, session->nodes[i]);
	}
	if (llr_waiter_await(&session->waiter, llr_deadline(session->config.finish_timeout_ms)) ==
		LLR_WAIT_CANCELLED)
		llr_error_set(&session->error, LLR_STATE_CANCELED, "canceling setup due to user request");
	llr_waiter_settle(&session->waiter, 0);
	return !llr_error_is_set(&session->error);
}

static bool
report_identity(LlrSession *session, LlrPgNode *log, const char *name, uint64_t identity)
{
	char text[24];

	snprintf(text, sizeof(text), "%" PRId64, (int64_t) identity);
	return llr_operation_ask(session, log, "SELECT llr.sweep_report($1, $2, '')", 2,
							 (const char *const[]){name, text});
}

static bool
register_node(LlrSession *session, LlrPgNode *log, const LlrPgNode *pg)
{
	LlrBuffer conninfo = {0};
	bool done = false;

	describe_node(pg, &conninfo);
	if (conninfo.broken)
		llr_error_out_of_memory(&session->error);
	else
		done = llr_operation_ask(session, log, "BEGIN", 0, NULL) &&
			   llr_operation_ask(session, log, HIDE_PARAMETERS_SQL, 0, NULL) &&
			   llr_operation_ask(session, log, REGISTER_SQL, 3,
								 (const char *const[]){pg->node.name, llr_buffer_text(&conninfo),
													   pg->link.connection == NULL ? "t" : "f"}) &&
			   llr_operation_ask(session, log, "COMMIT", 0, NULL);
	if (!done)
		llr_pg_forget_server(log);
	llr_buffer_free(&conninfo);
	if (!done || pg->link.connection == NULL)
		return done;
	return report_identity(session, log, pg->node.name, pg->server.identity);
}

/* The last resource cannot reach such a node, so it only learns which database that is. */
static bool
register_other(LlrSession *session, LlrPgNode *log, const LlrNode *node)
{
	if (node->reply == LLR_REPLY_YES)
		return llr_operation_ask(session, log, "SELECT llr.reset_node($1, false)", 1,
								 &node->name) &&
			   report_identity(session, log, node->name, node->identity);
	llr_session_report(session, LLR_WARNING, &node->error);
	return true;
}

/* A role that is set for the database does not keep a superuser from creating the extension. */
#define CREATE_SQL                                                                                 \
	"DO $$ BEGIN SET LOCAL client_min_messages = warning; SET LOCAL search_path = pg_catalog, "    \
	"pg_temp;"                                                                                     \
	" IF (SELECT rolsuper FROM pg_roles WHERE rolname = session_user) THEN SET LOCAL ROLE NONE; "  \
	"END IF;"                                                                                      \
	" CREATE EXTENSION IF NOT EXISTS llr; END $$"

#define MAY_REGISTER_SQL                                                                           \
	"SELECT WHERE has_function_privilege('llr.add_node(text, text)', 'EXECUTE')"

static bool
set_up(LlrSession *session, LlrPgNode *log, void *unused)
{
	bool done;

	(void) unused;
	if (!llr_operation_ask(session, log, CREATE_SQL, 0, NULL))
		return false;
	log->server.log = LLR_PG_LOG_ABSENT; /* so that it is looked for again */
	log->keeps_default_role = true;
	done = llr_operation_ask(session, log, MAY_REGISTER_SQL, 0, NULL);
	log->keeps_default_role = done && PQntuples(log->result) > 0;
	for (int i = 0; done && i < session->config.node_count; i++)
	{
		const LlrPgNode *pg = llr_session_pg(session, i);

		if (pg == NULL)
			done = register_other(session, log, session->nodes[i]);
		else if (pg != log)
			done = register_node(session, log, pg);
	}
	log->keeps_default_role = false;
	if (done)
		llr_operation_tell(
			session, "the extension is installed and the other nodes are registered on \"%s\"",
			log->node.name);
	return done;
}

bool
llr_init(LlrSession *session)
{
	if (!llr_operation_enter(session) || !connect_to_nodes(session) ||
		!llr_operation_each_log(session, set_up, NULL))
		return false;

	/* Our work is done, whatever the check finds. */
	if (!llr_check(session, false))
		llr_session_report(session, LLR_WARNING, &session->error);
	llr_error_clear(&session->error);
	return true;
}
