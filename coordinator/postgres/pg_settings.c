/*
 * pg_settings.c
 *	  Makes the application's settings on a PostgreSQL node last as on a direct connection.
 *
 * On a direct connection, a SET lasts if its transaction commits, and for as long as the session
 * does.  llr would break that in two ways.  PREPARE TRANSACTION keeps a SET even if the branch then
 * rolls back; and we replace a dead connection between two transactions without telling anybody.
 * Either could send the next row to the wrong schema, or show it to the wrong tenant.
 *
 * So after a commit that may have set something for the session (pg_setting_names.c tells us), we
 * ask the node for the settings that are no longer at their defaults.  We put those values back
 * after a prepared branch has rolled back, and on a new connection.  Behind a pooler, that works
 * for as long as we keep getting the same backend, as in its session mode.  In its other modes, no
 * client can rely on session settings.
 */
#include "postgres/pg_settings.h"

#include <stdlib.h>
#include <string.h>

#include "postgres/pg_exchange.h"
#include "postgres/tag.h"

/* clang-format off */

/*
 * A format for llr_pg_add_changed_sql().  pg_settings shows which ordinary settings have changed,
 * from which we leave out those of the transaction, and lock_timeout and application_name if they
 * have our values.
 *
 * The names of custom settings come from the application's statements, from the functions that
 * pg_identify.c saw, and from the functions that are newer than that.  If such a name is in
 * pg_settings after all, its source there decides.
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

/* Ends CAPTURE_SQL.  The role is restored last, since it may lack the right to set the others. */
#define WITH_ROLE_SQL \
	") AS c UNION ALL VALUES ('session_authorization', session_user::pg_catalog.text, 1)," \
	" ('role', pg_catalog.current_setting('role'), 2)) AS c"

#define TIMEOUT_IF_SET_SQL(name) \
	", CASE WHEN pg_catalog.bool_or(name = '" name "') THEN " LLR_TIMEOUT_SQL(name) " ELSE -1 END"

/* The packed values, the three time-outs, and the pid.  CHANGED_SQL follows this. */
#define CAPTURE_SQL \
	"SELECT " LLR_PACK_SQL TIMEOUT_IF_SET_SQL("lock_timeout") TIMEOUT_IF_SET_SQL("statement_timeout") \
	TIMEOUT_IF_SET_SQL("idle_in_transaction_session_timeout") ", pg_catalog.pg_backend_pid()" \
	" FROM (SELECT *, 0 AS rank FROM ("

#define SAME_BACKEND_SQL "pg_catalog.pg_backend_pid() = %d"

/* Resets the role, and then each setting of the query that follows. */
#define RESET_SQL \
	"SELECT " LLR_DEFAULT_ROLE_SQL("false") " WHERE " SAME_BACKEND_SQL ";" \
	" SELECT pg_catalog.count(pg_catalog.set_config(name, NULL, false)) FROM ("

/* Callers may add a WHERE.  The session's user is set only if it differs: see pg_role.h. */
#define UNPACK_SQL \
	"SELECT pg_catalog.count(pg_catalog.set_config(s ->> 0, s ->> 1, %s))" \
	" FROM (SELECT s FROM pg_catalog.json_array_elements(pg_catalog.convert_from(pg_catalog.decode('%s', 'hex')," \
	" pg_catalog.getdatabaseencoding())::pg_catalog.json) AS s" \
	" WHERE (s ->> 0, s ->> 1) <> ('session_authorization', session_user::pg_catalog.text)) AS wanted"

/* clang-format on */

/*
 * Append a query with a row for each setting that the application may have changed, the role aside.
 * Its columns are "name" and "value".
 */
void
llr_pg_add_changed_sql(const LlrPgNode *pg, LlrBuffer *sql)
{
	const char *named = llr_buffer_text(&pg->named_by_functions);

	llr_buffer_printf(sql, CHANGED_SQL, pg->server.next_xid,
					  pg->server.lock_timeout_ms > 0 ? pg->server.lock_timeout_ms : -1, pg->tag,
					  llr_buffer_text(&pg->settings.names), named);

	/*
	 * An incomplete list would lose settings.  The second list came from the node and goes into a
	 * literal, so it must have nothing but names.
	 */
	sql->broken |= pg->settings.names.broken || pg->named_by_functions.broken ||
				   named[strspn(named, LLR_SETTING_CHARACTERS ",")] != '\0';
}

/* Append a statement that sets the settings in a value of LLR_PACK_SQL. */
void
llr_pg_add_unpack_sql(const char *packed, bool local, LlrBuffer *sql)
{
	/* The value came from the node and goes into a literal, so it must be plain hexadecimal. */
	sql->broken |= packed[strspn(packed, "0123456789abcdef")] != '\0';
	llr_buffer_printf(sql, UNPACK_SQL, local ? "true" : "false", packed);
}

/*
 * Give a new session the application's settings, ahead of the branch's BEGIN.  They get a
 * transaction of their own, or a rollback of the branch would undo them.
 */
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

/*
 * Whether the session has the application's settings, or can be given them.  If they have been
 * lost, this sets the node's error, so that no statement runs under the wrong ones unnoticed.  It
 * fails only once, after which the application starts from the defaults.
 */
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

/* Free the settings, and start again as if the application had set nothing. */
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

/* If a pooler has given us another backend, the values are not the application's.  Keep none. */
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

/* Append a statement that sets the packed values, unless a pooler has changed our backend. */
static void
add_undo_step(LlrPgNode *pg, const LlrBuffer *packed)
{
	if (packed->length == 0)
		return;
	llr_pg_add_unpack_sql(packed->data, false, &pg->sql);
	llr_buffer_printf(&pg->sql, " WHERE " SAME_BACKEND_SQL "; ", pg->server.pid);
}

/*
 * Reset the settings that we can name, and set the pooler's and those of the last commit again.
 * RESET ALL would also wipe out the custom settings that we cannot name, and so could not bring
 * back.  temp_buffers is left alone, since it cannot change once a temporary table has been used.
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

/* If they could not be restored, drop the session.  The next one is given the right values. */
static void
undo_done(LlrPgNode *pg)
{
	if (llr_pg_failed(pg))
		llr_pg_disconnect(pg);
	llr_node_reply(&pg->node, LLR_REPLY_YES);
}

/*
 * Read the settings after a commit, or undo them after the rollback of a prepared branch.  Call
 * this once the transaction is over and the node is idle, but before llr_pg_leave().  It may start
 * an action, which the caller must wait for, and whose reply does not matter.
 */
void
llr_pg_end_settings(LlrPgNode *pg, bool committed)
{
	static const LlrPgExchange capture = {"read the settings", false, send_capture, capture_done};
	static const LlrPgExchange undo = {"restore the settings", false, send_undo, undo_done};
	LlrPgSettings *settings = &pg->settings;

	if (!pg->branch.sets_session || (!committed && !pg->branch.was_prepared))
		return;

	/* Without the old values there is no way back, so the session has to go. */
	if (!committed && settings->are_unknown)
		llr_pg_disconnect(pg);

	/* After a commit, the values that we have are out of date until they have been read again. */
	settings->are_unknown |= committed;

	/* If phase two needed a new connection, the session that had the new settings is gone. */
	if (settings->are_due || pg->link.state != LLR_LINK_IDLE)
		return;
	llr_node_claim(&pg->node, LLR_ACTION_WORK);
	llr_pg_exchange(pg, committed ? &capture : &undo);
}
