/*
 * pg_session.c
 *	  The server's session: what it says of itself, what we keep in it, and how a branch begins.
 *
 * In a private session, lock_timeout and the tag are set once, and our usual statements are planned
 * once.  A session is private unless a pooler stands in between, it is borrowed, or the application
 * has had a chance to change it.  In any other we rely on nothing that outlasts the transaction.
 */
#include "postgres/pg_exchange.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "postgres/pg_settings.h"
#include "postgres/tag.h"

/* ---- Time-outs ---- */

static int64_t
own_timeout_ms(const LlrPgNode *pg, LlrPgTimeout which)
{
	int64_t set_ms = pg->settings.timeout_ms[which];

	return set_ms >= 0 ? set_ms : pg->server.own_timeout_ms[which];
}

int64_t
llr_pg_timeout_ms(const LlrPgNode *pg, LlrPgTimeout which)
{
	int64_t ours_ms = pg->timeout_ms[which];
	int64_t own_ms = own_timeout_ms(pg, which);

	return ours_ms > 0 && (own_ms == 0 || ours_ms < own_ms) ? ours_ms : own_ms;
}

/* ---- The greeting ---- */

/* clang-format off */

#define LIST_SQL(names) \
	"(SELECT pg_catalog.string_agg(DISTINCT pg_catalog.concat(name, ','), '') FROM (" names ") AS n)"

/*
 * A pooler makes up the pid that it gives its client, so "direct" is false behind one.  Nothing may
 * be set for the session then, since the pooler's next client would inherit it.  For the same
 * reason, no name of ours goes in the startup packet.
 */
#define GREETING_SQL \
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

/* Whether nobody has chosen an application_name for the session.  A bare tag is one of ours. */
static bool
is_unnamed(const LlrPgNode *pg)
{
	const char *name = PQparameterStatus(pg->link.connection, "application_name");

	return !pg->link.borrowed && (name == NULL || name[0] == '\0' ||
								  (strlen(name) == LLR_TAG_LENGTH && llr_tag_in(name) != 0));
}

/*
 * A borrowed connection is inside a transaction of postgres_fdw.  Its search_path is safe already,
 * and its lock_timeout is for the host to set, which knows when a rollback undoes that.
 *
 * pg->sql may hold the exchange's own SQL.
 */
void
llr_pg_send_greeting(LlrPgNode *pg)
{
	char sql[sizeof(GREETING_SQL) + sizeof(LLR_LOG_SQL) + 512];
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
		snprintf(before + strlen(before), sizeof(before) - strlen(before), LLR_PIN_SQL "; ");
	snprintf(sql, sizeof(sql), GREETING_SQL, before, pg->tag != 0 ? "true" : "false",
			 pg->node.part.rank == LLR_NO_RANK ? "NULL" : LLR_LOG_SQL, name,
			 pg->tag != 0 ? "true" : "false", llr_tag_lock_key(pg->tag), name,
			 PQbackendPID(pg->link.connection),
			 borrowed || pg->server.incarnation != 0 ? 0 : pg->timeout_ms[LLR_PG_LOCK_TIMEOUT],
			 is_unnamed(pg) ? "true" : "false");
	llr_link_send(&pg->link, sql);
}

void
llr_pg_note_log(LlrPgNode *pg, const PGresult *result, int column)
{
	const char *usable = llr_pg_value(result, column);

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

void
llr_pg_note_greeting(LlrPgNode *pg, const PGresult *result)
{
	LlrPgServer *server = &pg->server;
	bool is_first = server->incarnation == 0;

	server->identity = llr_hash(llr_pg_value(result, COLUMN_IDENTITY));
	server->incarnation = llr_hash(llr_pg_value(result, COLUMN_INCARNATION));
	server->tag = pg->tag;
	server->holds_tag = llr_pg_value(result, COLUMN_HOLDS_TAG)[0] == 't';
	llr_pg_note_log(pg, result, COLUMN_LOG);
	keep_text(&pg->setters, llr_pg_value(result, COLUMN_SETTERS));
	keep_text(&pg->named_by_functions, llr_pg_value(result, COLUMN_NAMES));
	server->next_xid = (uint32_t) strtoul(llr_pg_value(result, COLUMN_NEXT_XID), NULL, 10);

	/* A second greeting only changes the tag.  By then the settings are no longer the defaults. */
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

/* ---- Queueing ---- */

static bool
has_setting(const LlrPgNode *pg, const char *name, const char *prefix)
{
	const char *value = PQparameterStatus(pg->link.connection, name);

	return value != NULL && strncmp(value, prefix, strlen(prefix)) == 0;
}

LlrSplitter
llr_pg_split(const LlrPgNode *pg, const char *sql)
{
	return (LlrSplitter){sql, PQclientEncoding(pg->link.connection),
						 !has_setting(pg, "standard_conforming_strings", "off")};
}

void
llr_pg_queue_sql(LlrPgNode *pg)
{
	if (pg->sql.broken)
		pg->link.state = LLR_LINK_BROKEN;
	llr_link_queue(&pg->link, llr_buffer_text(&pg->sql), NULL);
}

void
llr_pg_queue_each(LlrPgNode *pg, const char *sql)
{
	LlrSplitter splitter = llr_pg_split(pg, sql);
	LlrStatement statement;

	while (llr_statement_next(&splitter, &statement))
	{
		llr_buffer_reset(&pg->sql);
		llr_buffer_add_bytes(&pg->sql, statement.start, statement.length);
		llr_pg_queue_sql(pg);
	}
}

void
llr_pg_queue_usual(LlrPgNode *pg, const char *sql, const LlrPgParams *params)
{
	if (pg->server.is_private && !pg->loses_names)
		llr_link_queue_named(&pg->link, sql, params);
	else
		llr_link_queue(&pg->link, sql, params);
}

/* ---- What we set for a branch ---- */

static void
queue_timeouts(LlrPgNode *pg)
{
	static const char *const names[] = {"lock_timeout", "statement_timeout",
										"idle_in_transaction_session_timeout"};

	for (LlrPgTimeout which = 0; which < LLR_PG_TIMEOUTS; which++)
	{
		int64_t wanted_ms = llr_pg_timeout_ms(pg, which);
		int64_t given_ms = which == LLR_PG_LOCK_TIMEOUT ? pg->server.lock_timeout_ms : 0;
		char sql[96];

		if (given_ms == 0 ? wanted_ms == own_timeout_ms(pg, which)
						  : wanted_ms == given_ms && pg->server.is_private)
			continue;
		snprintf(sql, sizeof(sql), "SET LOCAL %s = %" PRId64, names[which], wanted_ms);
		llr_link_queue(&pg->link, sql, NULL);
	}
}

void
llr_pg_queue_begin(LlrPgNode *pg)
{
	const char *name = PQparameterStatus(pg->link.connection, "application_name");
	char sql[64];

	pg->opening = true;
	pg->branch.begun = true;
	llr_pg_queue_settings(pg);
	llr_pg_queue_usual(pg, pg->begin_sql, NULL);
	queue_timeouts(pg);
	if (pg->tag == 0 || !is_unnamed(pg) || llr_tag_in(name) == pg->tag)
		return;
	snprintf(sql, sizeof(sql), "SET LOCAL application_name = '" LLR_TAG_FORMAT "'", pg->tag);
	llr_link_queue(&pg->link, sql, NULL);
}

void
llr_pg_queue_tag(LlrPgNode *pg)
{
	char sql[192];

	if (pg->tag == 0 || pg->server.holds_tag || pg->branch.is_tagged || pg->server.identity == 0 ||
		is_unnamed(pg))
		return;
	snprintf(sql, sizeof(sql),
			 "SELECT pg_catalog.pg_try_advisory_xact_lock_shared(%" PRId64 "),"
			 " pg_catalog.set_config('" LLR_TAG_SETTING "', '" LLR_TAG_FORMAT "', true)",
			 llr_tag_lock_key(pg->tag), pg->tag);
	llr_link_queue(&pg->link, sql, NULL);
	pg->branch.is_tagged = true;
}

static void
queue_session_tag(LlrPgNode *pg)
{
	char sql[64];

	if (pg->tag == 0)
		return;
	snprintf(sql, sizeof(sql), "SET %s%s = '" LLR_TAG_FORMAT "'", pg->server.pooled ? "LOCAL " : "",
			 is_unnamed(pg) ? "application_name" : LLR_TAG_SETTING, pg->tag);
	llr_link_queue(&pg->link, sql, NULL);
}

void
llr_pg_queue_after_reset(LlrPgNode *pg)
{
	pg->branch.was_reset = true;
	queue_timeouts(pg);
	queue_session_tag(pg);
	if (pg->branch.marked)
		llr_link_queue(&pg->link, "SET LOCAL " LLR_MARKER " = on", NULL);
}
