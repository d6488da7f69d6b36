/*
 * pg_identify.c
 *	  The first query on a connection, which identifies the server and sets up the session.
 *
 * pg_exchange.c runs it ahead of the first exchange, and again if the node's tag has changed.  In
 * one round trip it fills in LlrPgServer, lists the functions that may change settings (for
 * pg_setting_names.c), and gives the session its lock_timeout and its tag.  The tag is the number
 * that shows the deadlock detector which backends work for one transaction: see tag.h.
 */
#include "postgres/pg_exchange.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "postgres/pg_settings.h"
#include "postgres/tag.h"

/* The major version that brought 64-bit transaction ids to SQL. */
#define OLDEST_NODE 13

/* clang-format off */

/* The distinct values of "name" in a query, each followed by a comma. */
#define LIST_SQL(names) \
	"(SELECT pg_catalog.string_agg(DISTINCT pg_catalog.concat(name, ','), '') FROM (" names ") AS n)"

/*
 * A format for llr_pg_send_identify().  Its columns are in the enum below.
 *
 * A pooler makes up the pid that it gives its client, so "direct" is false behind one.  Nothing may
 * be set for the session then, since the pooler's next client would inherit it.  For the same
 * reason, the tag cannot go in the startup packet as application_name.
 */
#define IDENTIFY_SQL \
	"%sWITH f AS MATERIALIZED (" LLR_FUNCTIONS_SQL(" AND %s") ") SELECT " LLR_IDENTITY_SQL ", " LLR_INCARNATION_SQL ", direct," \
	" pg_catalog.current_setting('synchronous_commit')," \
	" %s, " LIST_SQL(LLR_SETTERS_SQL) ", " LIST_SQL(LLR_NAMES_SQL) "," \
	" CASE WHEN NOT direct THEN " LLR_POOLERS_SQL " END, pg_catalog.pg_backend_pid()," \
	" pg_catalog.pg_snapshot_xmin(pg_catalog.pg_current_snapshot())::pg_catalog.xid," \
	" (SELECT rolsuper FROM pg_catalog.pg_roles WHERE rolname = session_user)," \
	" CASE WHEN direct AND wanted > 0 AND (lock_ms = 0 OR wanted < lock_ms)" \
	"  THEN pg_catalog.set_config('lock_timeout', wanted::pg_catalog.text, false) END," \
	" CASE WHEN direct AND unnamed THEN pg_catalog.set_config('application_name', '%s', false) IS NULL" \
	"  WHEN direct AND %s THEN pg_catalog.pg_try_advisory_lock_shared(%" PRId64 ")" \
	"  AND pg_catalog.set_config('" LLR_TAG_SETTING "', '%s', false) IS NOT NULL END," \
	" lock_ms, " LLR_TIMEOUT_SQL("statement_timeout") ", " LLR_TIMEOUT_SQL("idle_in_transaction_session_timeout") \
	" FROM (SELECT pg_catalog.pg_backend_pid() = %d, %" PRId64 ", %s, " LLR_TIMEOUT_SQL("lock_timeout") \
	"  OFFSET 0) AS t (direct, wanted, unnamed, lock_ms)"

/* clang-format on */

enum
{
	COLUMN_IDENTITY,
	COLUMN_INCARNATION,
	COLUMN_DIRECT,
	COLUMN_SYNCHRONOUS_COMMIT,
	COLUMN_LOG,
	COLUMN_SETTERS,
	COLUMN_NAMES,
	COLUMN_POOLERS_VALUES,
	COLUMN_PID,
	COLUMN_NEXT_XID,
	COLUMN_SUPERUSER,
	COLUMN_LOCK_TIMEOUT, /* null if it was not set */
	COLUMN_HOLDS_TAG,
	COLUMN_OWN_TIMEOUTS
};

/*
 * Whether application_name is free to carry the tag, because nobody has chosen a name for the
 * session.  A name that is nothing but a tag is one that we gave it.
 */
bool
llr_pg_is_unnamed(const LlrPgNode *pg)
{
	const char *name = PQparameterStatus(pg->link.connection, "application_name");

	return !pg->link.borrowed && (name == NULL || name[0] == '\0' ||
								  (strlen(name) == LLR_TAG_LENGTH && llr_tag_in(name) != 0));
}

/*
 * Send the query.  It is built on the stack, because pg->sql may already hold the SQL of the
 * exchange that is waiting.
 *
 * A borrowed connection is inside a transaction of postgres_fdw.  Its search_path is safe already,
 * and its lock_timeout is left to the caller, which knows when a rollback undoes a SET.
 */
void
llr_pg_send_identify(LlrPgNode *pg)
{
	char sql[sizeof(IDENTIFY_SQL) + sizeof(LLR_LOG_SQL) + 512];
	char before[256] = "";
	char name[LLR_TAG_LENGTH + 1] = "llr";
	bool borrowed = pg->link.borrowed;

	if (pg->tag != 0)
		snprintf(name, sizeof(name), LLR_TAG_FORMAT, pg->tag);
	if (pg->server.holds_tag)
		snprintf(before, sizeof(before),
				 "SELECT pg_catalog.pg_advisory_unlock_shared(%" PRId64 "); ",
				 llr_tag_lock_key(pg->server.tag));
	if (!borrowed)
		snprintf(before + strlen(before), sizeof(before) - strlen(before),
				 LLR_SEARCH_PATH_SQL "; ");
	snprintf(sql, sizeof(sql), IDENTIFY_SQL, before, pg->tag != 0 ? "true" : "false",
			 pg->node.part.rank == LLR_NO_RANK ? "NULL" : LLR_LOG_SQL, name,
			 pg->tag != 0 ? "true" : "false", llr_tag_lock_key(pg->tag), name,
			 PQbackendPID(pg->link.connection),
			 borrowed || pg->server.incarnation != 0 ? 0 : pg->timeout_ms[LLR_PG_LOCK_TIMEOUT],
			 llr_pg_is_unnamed(pg) ? "true" : "false");
	llr_link_send(&pg->link, sql);
}

/* Set the node's error for a query that has failed. */
void
llr_pg_explain_identify(LlrPgNode *pg)
{
	const PGconn *connection = pg->link.connection;
	const char *version = PQparameterStatus(connection, "server_version");

	if (version == NULL || PQserverVersion(connection) >= OLDEST_NODE * 10000)
	{
		llr_pg_explain(pg, "identify the database", pg->link.failure, &pg->node.error);
		return;
	}
	llr_error_set(&pg->node.error, LLR_STATE_NOT_SUPPORTED,
				  "node \"%s\" runs PostgreSQL %s, which is too old", pg->node.name, version);
	llr_error_hint(&pg->node.error, "Upgrade it to a supported version.");
}

/* Record the value of LLR_LOG_SQL. */
void
llr_pg_note_log(LlrPgNode *pg, const char *usable)
{
	if (usable[0] == '\0')
		pg->server.log = LLR_PG_LOG_ABSENT;
	else
		pg->server.log = usable[0] == 't' ? LLR_PG_LOG_USABLE : LLR_PG_LOG_FORBIDDEN;
}

static void
keep_text(LlrBuffer *buffer, const char *text)
{
	llr_buffer_reset(buffer);
	if (text[0] != '\0')
		llr_buffer_add(buffer, text);
}

/* Take in the result of the query. */
void
llr_pg_note_identity(LlrPgNode *pg, const PGresult *result)
{
	LlrPgServer *server = &pg->server;
	bool is_first = server->incarnation == 0;

	server->identity = llr_hash(llr_pg_value(result, COLUMN_IDENTITY));
	server->incarnation = llr_hash(llr_pg_value(result, COLUMN_INCARNATION));
	server->tag = pg->tag;
	server->holds_tag = llr_pg_value(result, COLUMN_HOLDS_TAG)[0] == 't';
	llr_pg_note_log(pg, llr_pg_value(result, COLUMN_LOG));
	keep_text(&pg->setters, llr_pg_value(result, COLUMN_SETTERS));
	keep_text(&pg->named_by_functions, llr_pg_value(result, COLUMN_NAMES));
	server->next_xid = (uint32_t) strtoul(llr_pg_value(result, COLUMN_NEXT_XID), NULL, 10);

	/*
	 * The rest is read only once on a connection.  By the time that a new tag brings us here again,
	 * we and the application may have changed the settings, which are then not the server's own.
	 */
	if (!is_first)
		return;
	keep_text(&pg->poolers_values, llr_pg_value(result, COLUMN_POOLERS_VALUES));
	server->pid = (int) strtol(llr_pg_value(result, COLUMN_PID), NULL, 10);
	server->pooled = llr_pg_value(result, COLUMN_DIRECT)[0] != 't';
	server->remote_apply =
		strcmp(llr_pg_value(result, COLUMN_SYNCHRONOUS_COMMIT), "remote_apply") == 0;
	server->is_superuser = llr_pg_value(result, COLUMN_SUPERUSER)[0] == 't';
	server->is_private = !server->pooled && !pg->link.borrowed;
	if (llr_pg_value(result, COLUMN_LOCK_TIMEOUT)[0] != '\0')
		server->lock_timeout_ms = pg->timeout_ms[LLR_PG_LOCK_TIMEOUT];
	for (int i = 0; i < LLR_PG_TIMEOUTS; i++)
		server->own_timeout_ms[i] =
			strtoll(llr_pg_value(result, COLUMN_OWN_TIMEOUTS + i), NULL, 10);
}
