/*
 * setup.c
 *	  llr_init(): creates the extension on each last resource, and registers the other nodes there.
 *
 * A last resource's resolver must connect to every node by itself, to finish the branches that a
 * dead coordinator has left.  Registering a node gives it a connection string for that, and the
 * identity of the database that it should find there.  Every step is safe to repeat.
 */
#include "library/operation.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "library/check.h"
#include "library/other_nodes.h"
#include "postgres/pg_connect.h"
#include "postgres/pg_options.h"

/* ---- What the last resource must know to reach a node ---- */

/*
 * Whether an option has a say in where a connection leads, so that its value is passed on wherever
 * libpq found it.  load_balance_hosts is not among them: it only shuffles hosts that would all do,
 * and the server's libpq may be too old for it.
 */
static bool
locates_database(const PQconninfoOption *option)
{
	static const char *const keywords[] = {"host", "hostaddr", "port",           "dbname",
										   "user", "sslmode",  "connect_timeout"};

	/* With its default spelt out, release 1.0 on the server would not look for the primary. */
	if (strcmp(option->keyword, "target_session_attrs") == 0)
		return option->val != NULL && strcmp(option->val, "any") != 0;
	for (int i = 0; i < LLR_LENGTH(keywords); i++)
	{
		if (strcmp(option->keyword, keywords[i]) == 0)
			return true;
	}
	return false;
}

/*
 * Write the connection string that the last resource is to use for a node.  Out of memory, the
 * buffer is marked as broken.
 *
 * The server has neither our environment variables nor our service and password files.  So if we
 * are connected to the node, the address, role and password that libpq used are spelt out, and the
 * references to the files are left out.  For a node that is down, we can only pass on the string as
 * it was given.  Either way, the options that a server must not use are left out.
 */
static void
describe_node(const LlrPgNode *pg, LlrBuffer *conninfo)
{
	PGconn *connection = pg->link.connection;
	PQconninfoOption *given = PQconninfoParse(pg->conninfo, NULL);

	/* The connection's own options are only those of the search's last attempt. */
	const PQconninfoOption *used = connection != NULL ? pg->link.search.options : NULL;

	conninfo->broken = given == NULL;
	for (const PQconninfoOption *each = given; each != NULL && each->keyword != NULL; each++)
	{
		bool is_our_file =
			strcmp(each->keyword, "service") == 0 || strcmp(each->keyword, "passfile") == 0;

		if (!llr_option_is_for_clients(each) && (connection == NULL || !is_our_file))
			llr_conninfo_add(conninfo, each->keyword, each->val);
	}
	for (const PQconninfoOption *each = used; each != NULL && each->keyword != NULL; each++)
	{
		if (locates_database(each))
			llr_conninfo_add(conninfo, each->keyword, each->val);
	}
	if (connection != NULL && PQconnectionUsedPassword(connection))
		llr_conninfo_add(conninfo, "password", PQpass(connection));
	PQconninfoFree(given);
}

/*
 * Warn of each option of a node that describe_node() leaves out because it is only for clients.
 * Returns false if out of memory.
 */
static bool
warn_of_client_options(LlrSession *session, const LlrPgNode *pg)
{
	PQconninfoOption *given = PQconninfoParse(pg->conninfo, NULL);
	LlrError warning = {0};

	if (given == NULL)
	{
		llr_error_out_of_memory(&session->error);
		return false;
	}
	for (const PQconninfoOption *each = given; each->keyword != NULL; each++)
	{
		if (each->val == NULL || !llr_option_is_for_clients(each))
			continue;
		llr_error_set(&warning, LLR_STATE_WARNING,
					  "node \"%s\" is registered without its option \"%s\"", pg->node.name,
					  each->keyword);
		llr_error_detail(&warning, "A server takes none of libpq's options for debugging, for "
								   "OAuth or for SCRAM keys.");
		llr_error_hint(&warning, "If the resolver cannot log in without it, create a user mapping "
								 "for another role with a password or a certificate.");
		llr_session_report(session, LLR_WARNING, &warning);
	}
	llr_error_free(&warning);
	PQconninfoFree(given);
	return true;
}

/* ---- llr_init ---- */

/*
 * Keep the parameters of this transaction's statements out of the server's log, as far as our role
 * may, because a connection string can hold a password.
 */
#define HIDE_PARAMETERS_SQL                                                                        \
	"SELECT pg_catalog.set_config(name, '0', true)"                                                \
	" FROM pg_catalog.unnest('{log_parameter_max_length, "                                         \
	"log_parameter_max_length_on_error}'::text[])"                                                 \
	" name WHERE name LIKE '%error' OR pg_catalog.has_parameter_privilege(name, 'SET')"

/*
 * Register a node, or change its address.  Two registrations are left as they are.  A server that
 * was taken over from postgres_fdw keeps the options that its owner gave it.  A node that is down
 * ($3) keeps its string, since without a connection ours lacks what libpq would add to it.
 */
#define REGISTER_SQL                                                                               \
	"SELECT llr.add_node($1, $2) WHERE NOT EXISTS"                                                 \
	" (SELECT FROM llr.nodes WHERE name = $1 AND (origin = 'postgres_fdw' OR $3))"

/*
 * Connect to all nodes at once, to learn their identities and connection options.  This fails only
 * if canceled, since a node that is down can be registered all the same.
 */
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
	if (llr_waiter_await_patiently(&session->waiter,
								   llr_deadline(session->config.finish_timeout_ms)) ==
		LLR_WAIT_CANCELLED)
		llr_error_set(&session->error, LLR_STATE_CANCELED, "canceling setup due to user request");
	llr_waiter_settle(&session->waiter, 0);
	return !llr_error_is_set(&session->error);
}

/* Tell a log which database answers under a node's name. */
static bool
report_identity(LlrSession *session, LlrPgNode *log, const char *name, uint64_t identity)
{
	char text[24];

	snprintf(text, sizeof(text), "%" PRId64, (int64_t) identity);
	return llr_operation_ask(session, log, "SELECT llr.sweep_report($1, $2, '')", 2,
							 (const char *const[]){name, text});
}

/* Register a PostgreSQL node on a last resource. */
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

	/* The transaction may still be open, and disconnecting rolls it back. */
	if (!done)
		llr_pg_forget_server(log);
	llr_buffer_free(&conninfo);
	if (!done || pg->link.connection == NULL)
		return done;
	return report_identity(session, log, pg->node.name, pg->server.identity);
}

/*
 * A last resource cannot connect to a node of another kind, so it only learns which database that
 * is.  If the node is down, warn and go on.
 */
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

/*
 * CREATE EXTENSION needs a superuser.  If we logged in as one, undo any "role" that is set for the
 * database.
 */
#define CREATE_SQL                                                                                 \
	"DO $$ BEGIN SET LOCAL client_min_messages = warning; SET LOCAL search_path = pg_catalog, "    \
	"pg_temp;"                                                                                     \
	" IF (SELECT rolsuper FROM pg_roles WHERE rolname = session_user) THEN SET LOCAL ROLE NONE; "  \
	"END IF;"                                                                                      \
	" CREATE EXTENSION IF NOT EXISTS llr; END $$"

#define MAY_REGISTER_SQL                                                                           \
	"SELECT WHERE has_function_privilege('llr.add_node(text, text)', 'EXECUTE')"

/* Set up one last resource. */
static bool
set_up(LlrSession *session, LlrPgNode *log, void *unused)
{
	int version = PQserverVersion(log->link.connection); /* 0 if it is down */
	bool done;

	(void) unused;
	if (version != 0 && version < LLR_OLDEST_LOG_VERSION)
	{
		llr_error_set(&session->error, LLR_STATE_NOT_SUPPORTED, "node \"%s\": " LLR_OLD_LOG_MESSAGE,
					  log->node.name);
		llr_error_hint(&session->error, LLR_OLD_LOG_HINT);
		return false;
	}
	if (!llr_operation_ask(session, log, CREATE_SQL, 0, NULL))
		return false;
	log->server.log = LLR_PG_LOG_ABSENT; /* so that it is looked for again */

	/*
	 * A user mapping is made for the role that registers the node.  Our queries normally run as the
	 * role that logged in, but the application's sessions get the database's default role, and need
	 * the mapping.  So register as that role, if it has the right.
	 */
	log->keeps_default_role = true;
	done = llr_operation_ask(session, log, MAY_REGISTER_SQL, 0, NULL);
	log->keeps_default_role = done && PQntuples(log->result) > 0;
	for (int i = 0; done && i < session->config.node_count; i++)
	{
		const LlrPgNode *pg = llr_session_pg(session, i);

		if (pg == NULL)
			done = register_other(session, log, session->nodes[i]);
		else if (pg != log)
			done = register_node(session, log, pg) && warn_of_client_options(session, pg);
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
