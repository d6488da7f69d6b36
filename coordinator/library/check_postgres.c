/*
 * check_postgres.c
 *	  The tests of llr_check() for a PostgreSQL server, and for a last resource.
 *
 * check.c calls these for nodes that have answered.  Most tests only look at the "facts", which are
 * the one row that llr_check_server_sql returns.  A last resource is also asked for its own
 * findings, and its registered nodes are compared with our configuration.
 */
#include "library/check.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* An older version of the extension's SQL that the current shared library still works with. */
#define SERVED_VERSION "1.0"

/*
 * "senders" counts all WAL senders, and "standbys" those that are connected to no database, which
 * leaves out logical replication.
 */
const char llr_check_server_sql[] =
	"SELECT pg_catalog.current_setting('server_version_num') AS version,"
	" pg_catalog.current_setting('max_prepared_transactions') AS slots,"
	" pg_catalog.current_setting('max_connections') AS connections,"
	" pg_catalog.current_setting('fsync') = 'on' AS fsync,"
	" pg_catalog.current_setting('full_page_writes') = 'on' AS full_pages,"
	" pg_catalog.current_setting('default_transaction_read_only') = 'on' AS read_only,"
	" pg_catalog.current_setting('synchronous_standby_names') <> '' AS synchronous,"
	" (SELECT pg_catalog.count(*) FROM pg_catalog.pg_stat_replication) AS senders,"
	" (SELECT pg_catalog.count(*) FROM pg_catalog.pg_stat_replication r"
	"  JOIN pg_catalog.pg_stat_activity a USING (pid) WHERE a.datid IS NULL) AS standbys,"
	" (SELECT setting FROM pg_catalog.pg_settings WHERE name = 'deadlock_timeout') AS deadlock_ms,"
	" CURRENT_USER AS role, pg_catalog.current_setting('is_superuser') = 'on' AS superuser,"
	" e.default_version AS available, e.installed_version AS installed"
	" FROM (SELECT) t LEFT JOIN pg_catalog.pg_available_extensions e ON e.name = 'llr'";

/* A column of the facts as text, which is "" for a null. */
static const char *
fact(const PGresult *facts, const char *name)
{
	return PQgetvalue(facts, 0, PQfnumber(facts, name));
}

static long
number(const PGresult *facts, const char *name)
{
	return strtol(fact(facts, name), NULL, 10);
}

static bool
holds(const PGresult *facts, const char *name)
{
	return fact(facts, name)[0] == 't';
}

/* ---- Any server ---- */

/* Any connection may need to prepare, so there should be a slot for each. */
static void
check_slots(LlrCheck *check, int node, const PGresult *facts)
{
	long slots = number(facts, "slots");
	long connections = number(facts, "connections");
	char remedy[80];

	/*
	 * The first last resource decides whenever it has written.  It prepares only if another was
	 * pinned, and a refusal then rolls the transaction back, with advice.
	 */
	if (node == check->session->config.last_resources[0] || slots >= connections)
		return;
	snprintf(remedy, sizeof(remedy), "Set it to at least %ld there, and restart.", connections);
	if (slots == 0)
		llr_check_find(check, LLR_PROBLEM, node, remedy,
					   "it cannot prepare: max_prepared_transactions is 0");
	else
		llr_check_find(check, LLR_WARNING, node, remedy,
					   "commits can fail under load: max_prepared_transactions (%ld) is below "
					   "max_connections (%ld)",
					   slots, connections);
}

/*
 * Look for settings under which a vote or a decision could be lost, or never complete.
 * synchronous_commit is not among them, since llr sets it for each vote and decision.
 */
static void
check_durability(LlrCheck *check, int node, const PGresult *facts)
{
	if (!holds(facts, "fsync"))
		llr_check_find(check, LLR_WARNING, node, "Set fsync = on.",
					   "a power failure can break transactions apart: fsync is off");
	if (!holds(facts, "full_pages"))
		llr_check_find(check, LLR_WARNING, node,
					   "Set full_page_writes = on, unless the file system never tears a page.",
					   "a power failure can corrupt it: full_page_writes is off");
	if (!holds(facts, "synchronous") && number(facts, "standbys") > 0)
		llr_check_find(check, LLR_WARNING, node,
					   "Name every standby that may be promoted in synchronous_standby_names.",
					   "a failover can break transactions apart: its standbys are asynchronous");
	if (holds(facts, "synchronous") && number(facts, "senders") == 0)
		llr_check_find(check, LLR_PROBLEM, node,
					   "Start a standby that synchronous_standby_names names.",
					   "commits wait for a synchronous standby, and none is connected");
}

/* Report the first prepared branch that another role owns, unless we are a superuser. */
static void
check_owners(LlrCheck *check, int node, const PGresult *facts)
{
	const LlrListing *listing = &check->answers[node].listing;

	for (int i = 0; !holds(facts, "superuser") && i < listing->count; i++)
	{
		if (strcmp(listing->branches[i].owner, fact(facts, "role")) == 0)
			continue;
		llr_check_find(check, LLR_PROBLEM, node,
					   "Recover as the role that prepared it, or as a superuser.",
					   "role \"%s\" may not finish branch %s, which role \"%s\" prepared",
					   fact(facts, "role"), listing->branches[i].name, listing->branches[i].owner);
		return;
	}
}

/* The tests for any PostgreSQL node.  They send nothing. */
void
llr_check_server(LlrCheck *check, int node, const PGresult *facts)
{
	int64_t lock_timeout_ms = check->session->config.lock_timeout_ms;

	check_slots(check, node, facts);
	check_durability(check, node, facts);
	check_owners(check, node, facts);
	if (holds(facts, "read_only"))
		llr_check_find(check, LLR_WARNING, node,
					   "Turn it off for this role, unless the node is only to be read.",
					   "it takes no writes: default_transaction_read_only is on");
	if (lock_timeout_ms > 0 && lock_timeout_ms <= number(facts, "deadlock_ms"))
		llr_check_find(check, LLR_WARNING, node, "Make lock_timeout the longer of the two.",
					   "its deadlocks will look like time-outs: lock_timeout (%" PRId64
					   " ms) is within deadlock_timeout (%ld ms)",
					   lock_timeout_ms, number(facts, "deadlock_ms"));
}

/* ---- A last resource ---- */

/* Check the extension's presence and version.  Returns whether its functions can be called. */
static bool
check_extension(LlrCheck *check, int log, const PGresult *facts)
{
	const char *installed = fact(facts, "installed");
	const char *available = fact(facts, "available");

	if (number(facts, "version") < LLR_OLDEST_LOG_VERSION)
		llr_check_find(check, LLR_PROBLEM, log, LLR_OLD_LOG_HINT, LLR_OLD_LOG_MESSAGE);
	else if (available[0] == '\0')
		llr_check_find(check, LLR_PROBLEM, log, "Install llr on that server, and run \"llr init\".",
					   "the server lacks the files of extension \"llr\"");
	else if (installed[0] == '\0')
		llr_check_find(check, LLR_PROBLEM, log, "Run \"llr init\".",
					   "extension \"llr\" is not installed");
	else
	{
		bool served = strcmp(installed, available) == 0 || strcmp(installed, SERVED_VERSION) == 0;

		if (strcmp(installed, available) != 0)
			llr_check_find(check, served ? LLR_WARNING : LLR_PROBLEM, log,
						   "Run ALTER EXTENSION llr UPDATE there.",
						   "extension \"llr\" is at version %s, and its files at %s", installed,
						   available);
		else if (strcmp(installed, llr_version()) != 0)
			llr_check_find(check, LLR_WARNING, log, "Install the same version on both sides.",
						   "extension \"llr\" is at version %s, and this program at %s", installed,
						   llr_version());
		if (served && llr_session_pg(check->session, log)->server.log == LLR_PG_LOG_FORBIDDEN)
			llr_check_find(check, LLR_PROBLEM, log, "Grant it the role llr_application there.",
						   "role \"%s\" may not use the log", fact(facts, "role"));
		return served;
	}
	return false;
}

/*
 * Deal with a failed query on a log, and return false only if it was canceled.  A lack of privilege
 * is just a warning, since an application's role need not be able to look into the log.
 */
static bool
note_unchecked(LlrCheck *check, int log)
{
	if (!llr_error_is(&check->session->error, LLR_STATE_NO_PRIVILEGE))
		return llr_check_note_failure(check);
	llr_error_clear(&check->session->error);
	llr_check_find(check, LLR_WARNING, log, "Check as a member of llr_monitor or llr_admin.",
				   "its log and its resolver were not checked");
	return true;
}

/* The columns of llr.registrations(). */
enum
{
	REGISTERED_NAME,
	REGISTERED_IDENTITY,
	REGISTERED_ROLES
};

/*
 * Check that a log's resolver could finish a branch that our role prepares on a node.  Only the
 * role that prepared it may, or a superuser.
 *
 * "roles" is an array of the roles in the node's user mappings.  A null element stands for a
 * mapping that names no role, and gets the benefit of the doubt.
 */
static bool
check_resolver_roles(LlrCheck *check, int log, int node, const char *roles)
{
	LlrPgNode *pg = llr_session_pg(check->session, node);

	if (!llr_operation_ask(check->session, pg,
						   "SELECT CURRENT_USER WHERE NOT EXISTS (SELECT FROM pg_catalog.pg_roles"
						   " WHERE (rolsuper OR rolname = CURRENT_USER)"
						   " AND (rolname = ANY ($1::pg_catalog.name[])) IS NOT FALSE)",
						   1, &roles))
		return llr_check_note_failure(check);
	if (PQntuples(pg->result) > 0)
		llr_check_find(check, LLR_PROBLEM, log,
					   "Add a user mapping there that logs in as that role, or as a superuser.",
					   "its resolver may not finish what role \"%s\" prepares on node \"%s\"",
					   PQgetvalue(pg->result, 0, 0), pg->node.name);
	return true;
}

/*
 * Check that a log knows one configured node, as the database that we find there.  "registered" is
 * the result of llr.registrations().
 */
static bool
check_registration(LlrCheck *check, int log, int node, const PGresult *registered)
{
	const char *name = llr_node_name(check->session, node);
	int row = 0;

	if (!llr_node_is_pg(check->session->nodes[node]))
	{
		llr_check_find(check, LLR_WARNING, log, "Keep \"llr recover --watch\" running.",
					   "its resolver cannot serve node \"%s\", which is not PostgreSQL", name);
		return true;
	}
	while (row < PQntuples(registered) &&
		   strcmp(PQgetvalue(registered, row, REGISTERED_NAME), name) != 0)
		row++;
	if (row == PQntuples(registered))
	{
		llr_check_find(check, LLR_PROBLEM, log, "Run \"llr init\".",
					   "its resolver does not know node \"%s\"", name);
		return true;
	}
	if (llr_error_is_set(&check->answers[node].error))
		return true;
	if (!PQgetisnull(registered, row, REGISTERED_IDENTITY) &&
		strcmp(PQgetvalue(registered, row, REGISTERED_IDENTITY), check->answers[node].identity) !=
			0)
		llr_check_find(check, LLR_PROBLEM, log,
					   "Point the node back.  If it was replaced on purpose, run \"llr init\" and "
					   "\"llr retire NODE\".",
					   "node \"%s\" is not the database that was registered", name);
	return check_resolver_roles(check, log, node, PQgetvalue(registered, row, REGISTERED_ROLES));
}

/* Compare a log's registered nodes with the configured ones, in both directions. */
static bool
check_registrations(LlrCheck *check, int log)
{
	LlrSession *session = check->session;
	PGresult *registered;
	bool carry_on = true;

	if (!llr_operation_ask(session, llr_session_pg(session, log),
						   "SELECT name, identity, roles FROM llr.registrations()", 0, NULL))
		return note_unchecked(check, log);
	registered = llr_link_take(&llr_session_pg(session, log)->result);
	for (int node = 0; carry_on && node < session->config.node_count; node++)
		carry_on = node == log || check_registration(check, log, node, registered);
	for (int row = 0; carry_on && row < PQntuples(registered); row++)
	{
		const char *name = PQgetvalue(registered, row, REGISTERED_NAME);

		if (llr_node_index(session, name) < 0)
			llr_check_find(check, LLR_WARNING, log,
						   "Add it to the configuration, or call llr.drop_node() if it is gone.",
						   "node \"%s\" is registered there, but this command cannot see it", name);
	}
	PQclear(registered);
	return carry_on;
}

/*
 * The tests for a last resource.  llr.check() is given our timeouts, to compare with the server's
 * settings.  Like the functions that it calls, this fails only if canceled.
 */
bool
llr_check_log(LlrCheck *check, int log, const PGresult *facts)
{
	LlrSession *session = check->session;
	char lock_timeout[32];
	char finish_timeout[32];
	LlrPgNode *pg = llr_session_pg(session, log);

	if (!check_extension(check, log, facts))
		return true;
	snprintf(lock_timeout, sizeof(lock_timeout), "%" PRId64 " ms", session->config.lock_timeout_ms);
	snprintf(finish_timeout, sizeof(finish_timeout), "%" PRId64 " ms",
			 session->config.finish_timeout_ms);
	if (!llr_operation_ask_patiently(
			session, pg, "SELECT severity, finding, remedy, node FROM llr.check($1, $2)", 2,
			(const char *const[]){lock_timeout, finish_timeout}))
		return note_unchecked(check, log);
	for (int row = 0; row < PQntuples(pg->result); row++)
	{
		bool is_problem = strcmp(PQgetvalue(pg->result, row, 0), "problem") == 0;
		int node = llr_node_index(session, PQgetvalue(pg->result, row, 3));

		/* Skip a finding about a node that is down for us too, which check.c reports. */
		if (node < 0 || !llr_error_is_set(&check->answers[node].error))
			llr_check_find(check, is_problem ? LLR_PROBLEM : LLR_WARNING, log,
						   PQgetvalue(pg->result, row, 2), "%s", PQgetvalue(pg->result, row, 1));
	}
	return check_registrations(check, log);
}
