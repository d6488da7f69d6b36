/*
 * pg_settings.c
 *	  Keeps what the application has set on a PostgreSQL node as a direct connection would.
 *
 * On a direct connection, a SET lasts if its transaction commits, and for as long as the session
 * does.  Two things of ours would break that.  PREPARE TRANSACTION keeps a SET even if the branch
 * then rolls back; and we replace a connection between two transactions without telling anybody.
 * Either could send the next row to the wrong schema, or show it to the wrong tenant.
 *
 * So after a transaction that may have set something for the session has committed, we ask the node
 * for the settings that are no longer at their defaults.  We put those back after a prepared branch
 * has rolled back, and on a new connection.  Behind a pooler, that works for as long as we keep
 * getting the same backend, as in its session mode.  In any other, there is no session to speak of.
 */
#include "postgres/pg_settings.h"

#include <stdlib.h>
#include <string.h>

#include "postgres/pg_exchange.h"
#include "postgres/tag.h"

/* ---- Reading and setting them ---- */

/* clang-format off */

/*
 * The names of custom settings come from the application's statements, from the greeting, and from
 * the functions that are newer than that.  Where such a name is a real setting, its source tells
 * whether it has changed.  Some settings belong to the transaction, and two may be ours.
 */
#define CHANGED_SQL \
	"WITH s AS MATERIALIZED (SELECT name, setting, source FROM pg_catalog.pg_settings)," \
	" f AS (" LLR_FUNCTIONS_SQL(" AND pg_catalog.age(p.xmin) <= pg_catalog.age('%u'::pg_catalog.xid)") ")" \
	" SELECT name, pg_catalog.current_setting(name, true) AS value FROM (" \
	" SELECT name FROM s WHERE source = 'session' AND name NOT LIKE 'transaction%%'" \
	"  AND (name, setting) NOT IN (('lock_timeout', '%" PRId64 "'), ('application_name', '" LLR_TAG_FORMAT "'))" \
	" UNION (SELECT pg_catalog.unnest(pg_catalog.string_to_array('%s%s', ',')) COLLATE pg_catalog.\"default\"" \
	"  UNION SELECT name COLLATE pg_catalog.\"default\" FROM (" LLR_NAMES_SQL ") AS m" \
	"  EXCEPT SELECT pg_catalog.lower(name) FROM s WHERE name LIKE '%%.%%')" \
	") AS n WHERE pg_catalog.current_setting(name, true) IS NOT NULL AND name NOT LIKE 'llr_client.%%'"

/* The role comes last, since it may lack the right to set the others. */
#define WITH_ROLE_SQL \
	") AS c UNION ALL VALUES ('session_authorization', session_user::pg_catalog.text, 1)," \
	" ('role', pg_catalog.current_setting('role'), 2)) AS c"

#define TIMEOUT_IF_SET_SQL(name) \
	", CASE WHEN pg_catalog.bool_or(name = '" name "') THEN " LLR_TIMEOUT_SQL(name) " ELSE -1 END"

#define CAPTURE_SQL \
	"SELECT " LLR_PACK_SQL TIMEOUT_IF_SET_SQL("lock_timeout") TIMEOUT_IF_SET_SQL("statement_timeout") \
	TIMEOUT_IF_SET_SQL("idle_in_transaction_session_timeout") ", pg_catalog.pg_backend_pid()" \
	" FROM (SELECT *, 0 AS rank FROM ("

#define SAME_BACKEND_SQL "pg_catalog.pg_backend_pid() = %d"

#define RESET_SQL \
	"SELECT " LLR_DEFAULT_ROLE_SQL("false") " WHERE " SAME_BACKEND_SQL ";" \
	" SELECT pg_catalog.count(pg_catalog.set_config(name, NULL, false)) FROM ("

#define UNPACK_SQL \
	"SELECT pg_catalog.count(pg_catalog.set_config(s ->> 0, s ->> 1, %s))" \
	" FROM pg_catalog.json_array_elements(pg_catalog.convert_from(pg_catalog.decode('%s', 'hex')," \
	" pg_catalog.getdatabaseencoding())::pg_catalog.json) AS s"

/* clang-format on */

void
llr_pg_add_changed_sql(const LlrPgNode *pg, LlrBuffer *sql)
{
	const char *named = llr_buffer_text(&pg->named_by_functions);

	llr_buffer_printf(sql, CHANGED_SQL, pg->server.next_xid,
					  pg->server.lock_timeout_ms > 0 ? pg->server.lock_timeout_ms : -1, pg->tag,
					  llr_buffer_text(&pg->settings.names), named);

	/* The second list came from the node, and goes into SQL. */
	sql->broken |= pg->settings.names.broken || pg->named_by_functions.broken ||
				   named[strspn(named, LLR_SETTING_CHARACTERS ",")] != '\0';
}

void
llr_pg_add_unpack_sql(const char *packed, bool local, LlrBuffer *sql)
{
	/* It goes into SQL, and came from the node. */
	sql->broken |= packed[strspn(packed, "0123456789abcdef")] != '\0';
	llr_buffer_printf(sql, UNPACK_SQL, local ? "true" : "false", packed);
}

/* In a transaction of their own, or a rollback of the branch would undo them. */
void
llr_pg_queue_settings(LlrPgNode *pg)
{
	if (!pg->settings.are_due || pg->settings.values.length == 0)
		return;
	pg->server.is_private = false;
	llr_link_queue(&pg->link, "BEGIN", NULL);
	llr_buffer_reset(&pg->sql);
	llr_pg_add_unpack_sql(pg->settings.values.data, false, &pg->sql);
	llr_pg_queue_sql(pg);
	llr_link_queue(&pg->link, "COMMIT", NULL);
}

bool
llr_pg_check_settings(LlrPgNode *pg)
{
	if (!pg->settings.are_due || !pg->settings.are_unknown)
		return true;
	llr_pg_forget_settings(pg);
	llr_error_set(&pg->node.error, LLR_STATE_WRONG_STATE,
				  "the settings that this session made on node \"%s\" have been lost",
				  pg->node.name);
	llr_error_detail(&pg->node.error, "The connection that had them is gone.");
	llr_error_hint(&pg->node.error, "Set them again.");
	return false;
}

void
llr_pg_forget_settings(LlrPgNode *pg)
{
	llr_buffer_free(&pg->settings.names);
	llr_buffer_free(&pg->settings.values);
	pg->settings = (LlrPgSettings){.timeout_ms = {-1, -1, -1}};
}

/* ---- After a transaction ---- */

static void
send_capture(LlrPgNode *pg)
{
	llr_buffer_reset(&pg->sql);
	llr_buffer_add(&pg->sql, CAPTURE_SQL);
	llr_pg_add_changed_sql(pg, &pg->sql);
	llr_buffer_add(&pg->sql, WITH_ROLE_SQL);
	llr_pg_send_sql(pg, LLR_REPLY_NO);
}

static void
capture_done(LlrPgNode *pg)
{
	LlrPgSettings *settings = &pg->settings;
	const PGresult *result = pg->link.last;
	bool failed = llr_pg_failed(pg);
	bool same_backend =
		strtol(llr_pg_value(result, 1 + LLR_PG_TIMEOUTS), NULL, 10) == pg->server.pid;

	llr_buffer_reset(&settings->values);
	llr_buffer_add(&settings->values, llr_pg_value(result, 0));
	settings->are_unknown = failed || settings->values.broken;
	if (!failed && !same_backend)
		llr_buffer_reset(&settings->values);
	for (int i = 0; !failed && i < LLR_PG_TIMEOUTS; i++)
		settings->timeout_ms[i] =
			same_backend ? strtoll(llr_pg_value(result, 1 + i), NULL, 10) : -1;
	llr_node_reply(&pg->node, LLR_REPLY_YES);
}

static void
add_undo_step(LlrPgNode *pg, const LlrBuffer *packed)
{
	if (packed->length == 0)
		return;
	llr_pg_add_unpack_sql(packed->data, false, &pg->sql);
	llr_buffer_printf(&pg->sql, " WHERE " SAME_BACKEND_SQL "; ", pg->server.pid);
}

/*
 * Reset the settings that we can name, and set those of the last commit again.  RESET ALL would
 * also wipe out the custom settings that we cannot name, and so could not bring back.
 */
static void
send_undo(LlrPgNode *pg)
{
	llr_buffer_reset(&pg->sql);
	llr_buffer_printf(&pg->sql, RESET_SQL, pg->server.pid);
	llr_pg_add_changed_sql(pg, &pg->sql);
	llr_buffer_printf(&pg->sql, ") AS c WHERE name <> 'temp_buffers' AND " SAME_BACKEND_SQL "; ",
					  pg->server.pid);
	add_undo_step(pg, &pg->poolers_values);
	add_undo_step(pg, &pg->settings.values);
	if (pg->sql.broken || pg->poolers_values.broken)
		llr_link_set_state(&pg->link, LLR_LINK_BROKEN);
	else
		llr_link_send(&pg->link, pg->sql.data);
}

/* After a failure, the next connection gets them. */
static void
undo_done(LlrPgNode *pg)
{
	if (llr_pg_failed(pg))
		llr_pg_disconnect(pg);
	llr_node_reply(&pg->node, LLR_REPLY_YES);
}

void
llr_pg_end_settings(LlrPgNode *pg, bool committed)
{
	static const LlrPgExchange capture = {"read the settings", false, send_capture, capture_done};
	static const LlrPgExchange undo = {"restore the settings", false, send_undo, undo_done};
	LlrPgSettings *settings = &pg->settings;

	if (!pg->branch.sets_session || (!committed && !pg->branch.was_prepared))
		return;
	if (!committed && settings->are_unknown)
		llr_pg_disconnect(pg);
	settings->are_unknown |= committed;

	/* If phase two needed a new connection, the session that had the new settings is gone. */
	if (settings->are_due || pg->link.state != LLR_LINK_IDLE)
		return;
	llr_node_claim(&pg->node, LLR_ACTION_WORK);
	llr_pg_exchange(pg, committed ? &capture : &undo);
}
