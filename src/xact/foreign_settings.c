/*
 * foreign_settings.c
 *	  Keeps postgres_fdw's settings and the application's apart, on the connection that they share.
 *
 * postgres_fdw sets five settings when it connects, and counts on them from then on.  llr.exec()
 * runs on the same connection, so as to be in the same transaction.  Its statements must find the
 * node's defaults and whatever they have set themselves, and none of that may change what a foreign
 * table reads.  So the two sides take turns, and the settings and the role are exchanged whenever
 * the turn passes.  The wrapper, llr.exec() and the vote each say beforehand whose turn comes next.
 *
 * While a transaction has run none of the application's SQL, the exchange is made for the session.
 * A session that goes on with foreign tables alone, or with llr.exec() alone, then pays nothing.
 * After that it is made with SET LOCAL.  The node then still knows which of the application's
 * values were for the session and which for the transaction, and ends each at the right time.
 *
 * Behind a pooler, all that we set is for the transaction, since the session is not ours to keep.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "connection/share.h"
#include "postgres/pg_role.h"
#include "postgres/pg_settings.h"
#include "postgres/tag.h"
#include "xact/foreign_settings.h"
#include "xact/work.h"

/* clang-format off */

#define DEFAULTS_SQL(set) \
	set " search_path TO DEFAULT; " set " TimeZone TO DEFAULT; " set " DateStyle TO DEFAULT; " \
	set " IntervalStyle TO DEFAULT; " set " extra_float_digits TO DEFAULT;"

/* A pooler's session may have postgres_fdw's values or the application's.  Only the values tell. */
#define GUESS_DEFAULTS_SQL \
	"SELECT pg_catalog.set_config(name, NULL, true) FROM (VALUES ('search_path', 'pg_catalog')," \
	" ('TimeZone', '%s'), ('DateStyle', 'ISO%%'), ('IntervalStyle', 'postgres'), ('extra_float_digits', '3'))" \
	" AS t (name, fdw) WHERE pg_catalog.current_setting(name) LIKE fdw"

/*
 * These two go around the query that lists the settings which the application has changed.  The
 * whole returns them packed into one value, with the role that has just been put aside, and resets
 * them.  It leaves out lock_timeout, which set_up() manages; client_encoding, which never changes;
 * and temp_buffers, which cannot change once it is in use.
 */
#define HIDE_START_SQL "WITH changed AS MATERIALIZED (SELECT * FROM ("
#define HIDE_END_SQL \
	") AS c WHERE name NOT IN ('lock_timeout', 'client_encoding', 'temp_buffers'))," \
	" role (usr, role) AS (SELECT pg_catalog.current_setting('llr_client.saved_user')," \
	"  pg_catalog.current_setting('llr_client.saved_role'))" \
	" SELECT " LLR_PACK_SQL ", (SELECT pg_catalog.count(pg_catalog.set_config(name, NULL, %s)) FROM changed)" \
	" FROM (SELECT *, 0 AS rank FROM changed UNION ALL SELECT r.* FROM role," \
	"  LATERAL (VALUES ('session_authorization', usr, 1), ('role', role, 2)) AS r" \
	"  WHERE (usr, role) <> (session_user, pg_catalog.current_setting('role'))) AS c"

/*
 * How many rows the session has changed in tables that have a deferrable trigger.  It returns no
 * row if the node keeps no counts.
 */
#define ROWS_SQL \
	"SELECT COALESCE(pg_catalog.sum(pg_catalog.pg_stat_get_xact_tuples_inserted(t) +" \
	" pg_catalog.pg_stat_get_xact_tuples_updated(t) + pg_catalog.pg_stat_get_xact_tuples_deleted(t)), 0)" \
	" FROM (SELECT DISTINCT tgrelid FROM pg_catalog.pg_trigger WHERE tgdeferrable) AS d (t)" \
	" HAVING pg_catalog.current_setting('track_counts')::pg_catalog.bool"

/* pg_stat_get_activity() has the role that logged in, whatever the session's user has become. */
#define ROLE_SURVIVES_SQL \
	"SELECT " LLR_KEEPS_ROLE_SQL " OR pg_catalog.nameeq(session_user, pg_catalog.pg_get_userbyid(usesysid))" \
	" FROM pg_catalog.pg_stat_get_activity(pg_catalog.pg_backend_pid())"

/* clang-format on */

/* Run statements of llr's own in the branch.  With NULL, this only has the node identify itself. */
static void
run(LlrConnection *connection, const char *sql)
{
	llr_work_run(connection, &(LlrPgWork){.before_sql = sql}, LLR_NEVER);
}

/* Move a buffer's text into the current memory context, and free the buffer even if that fails. */
static char *
finish_text(LlrBuffer *buffer)
{
	char *text = buffer->broken ? NULL : palloc_extended(buffer->length + 1, MCXT_ALLOC_NO_OOM);

	if (text != NULL)
		strlcpy(text, llr_buffer_text(buffer), buffer->length + 1);
	llr_buffer_free(buffer);
	if (text == NULL)
		ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
	return text;
}

/*
 * Return the statements that set a session up as postgres_fdw does, or with "local" a transaction.
 */
char *
llr_foreign_settings_sql(const LlrConnection *connection, bool local)
{
	const char *set = local ? "SET LOCAL" : "SET";

	return psprintf("%s search_path = pg_catalog; %s TimeZone = '%s'; %s DateStyle = ISO; "
					"%s IntervalStyle = postgres; %s extra_float_digits = 3;",
					set, set, connection->fdw_time_zone, set, set, set);
}

/*
 * Give postgres_fdw's connection what ours have against deadlocks across nodes: the tag, by which
 * the detector knows whom the node's backend works for, and lock_timeout as a backstop.  Nothing is
 * sent if the connection has both already.
 */
static void
set_up(LlrConnection *connection)
{
	LlrPgNode *pg = &connection->pg;
	const LlrNodeState *now = &connection->state.now;
	LlrNodeState *state;
	int wanted_ms;
	bool is_first;

	/* Identifying the node tells whether there is a pooler, and its own lock_timeout. */
	if (pg->server.identity == 0)
		run(connection, NULL);
	pg->timeout_ms[LLR_PG_LOCK_TIMEOUT] = llr_remote_lock_timeout_ms();
	wanted_ms = (int) llr_pg_timeout_ms(pg, LLR_PG_LOCK_TIMEOUT);
	if (now->is_set_up && now->lock_timeout_ms == wanted_ms)
		return;
	is_first = !now->is_set_up;
	state = llr_state_change(&connection->state);
	state->is_set_up = true;
	state->lock_timeout_ms = wanted_ms;
	if (!pg->server.pooled)
	{
		pg->server.lock_timeout_ms = wanted_ms;
		run(connection,
			psprintf("SET lock_timeout = %d; SET " LLR_TAG_SETTING " = '" LLR_TAG_FORMAT "'",
					 wanted_ms, pg->tag));
		return;
	}

	/*
	 * Behind a pooler we may set nothing for the session, so the application's lost settings cannot
	 * be restored, and the tag is sent for each transaction, with the next work.
	 */
	pg->settings.are_unknown |= pg->settings.are_due;
	pg->branch.is_tagged &= !is_first;
	if (is_first && pg->settings.ever_set)
	{
		state->settings_for = LLR_FOR_APPLICATION;
		run(connection, psprintf("SET LOCAL lock_timeout = %d; " GUESS_DEFAULTS_SQL, wanted_ms,
								 connection->fdw_time_zone));
	}
	else
		run(connection, psprintf("SET LOCAL lock_timeout = %d", wanted_ms));
}

/* Return the number that ROWS_SQL finds, or -1 if the node keeps no counts. */
static int64
count_rows(LlrConnection *connection)
{
	const LlrPgLink *link = &connection->pg.link;

	llr_work_run(connection, &(LlrPgWork){.check_sql = ROWS_SQL}, LLR_NEVER);
	return PQntuples(link->noted) > 0 ? strtoi64(PQgetvalue(link->noted, 0, 0), NULL, 10) : -1;
}

/*
 * If the application has had the connection, find out whether it wrote, for the sake of
 * llr_foreign_settings_for_triggers().  While postgres_fdw has not written, the branch's having a
 * transaction id tells.  After that, we compare the changed rows at the two ends of the turn.
 */
static void
end_applications_turn(LlrConnection *connection)
{
	LlrStateHistory *state = &connection->state;

	if (state->is_applications_turn && !state->application_wrote)
		state->application_wrote =
			state->fdw_wrote
				? state->rows_before < 0 || count_rows(connection) != state->rows_before
				: connection->pg.node.part.wrote;
	state->is_applications_turn = false;
}

/*
 * Raise an error if the node would lose the application's role when we put it aside.  Old releases
 * do if the application has changed the session's user as well: see pg_role.h.  The node reports
 * that user by itself, so it is rarely necessary to ask.
 */
static void
require_role_survives(LlrConnection *connection)
{
	const LlrPgLink *link = &connection->pg.link;
	const PGconn *open = llr_open_connection(connection);
	const char *user = PQparameterStatus(open, "session_authorization");

	if (user == NULL || strcmp(user, PQuser(open)) == 0)
		return;
	llr_work_run(connection, &(LlrPgWork){.check_sql = ROLE_SURVIVES_SQL}, LLR_NEVER);
	if (PQgetvalue(link->noted, 0, 0)[0] != 't')
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot use a foreign table on node \"%s\" after both SET SESSION "
					   "AUTHORIZATION and SET ROLE there",
					   connection->pg.node.name),
				errdetail("That release of PostgreSQL would drop the role when the transaction "
						  "ends."),
				errhint("Set only one of the two, or update the node to the newest minor "
						"release."));
}

/* Save the application's settings and role if they are in force, and put postgres_fdw's there. */
static void
hide_applications(LlrConnection *connection)
{
	LlrPgNode *pg = &connection->pg;
	LlrBuffer query = {0};
	LlrPgWork work = {0};
	LlrNodeState *state;
	const char *packed;
	bool local;

	if (connection->state.now.settings_for != LLR_FOR_APPLICATION)
		return;
	require_role_survives(connection);
	state = llr_state_change(&connection->state);
	local = state->has_run_sql || pg->server.pooled;

	/* The role goes first, since it may not be allowed to see or to reset the rest. */
	work.before_sql = local
						  ? "SELECT " LLR_SAVE_ROLE_SQL("true") ", " LLR_DEFAULT_ROLE_SQL("true")
						  : "SELECT " LLR_SAVE_ROLE_SQL("true") ", " LLR_DEFAULT_ROLE_SQL("false");
	llr_buffer_add(&query, HIDE_START_SQL);
	llr_pg_add_changed_sql(pg, &query);
	llr_buffer_printf(&query, HIDE_END_SQL, local ? "true" : "false");
	work.check_sql = finish_text(&query);
	work.after_sql = psprintf("%s SET LOCAL llr_client.saved_user = ''",
							  llr_foreign_settings_sql(connection, local));
	llr_work_run(connection, &work, LLR_NEVER);

	packed = PQgetvalue(pg->link.noted, 0, 0);
	state->settings_for = local ? LLR_FOR_FDW_LOCALLY : LLR_FOR_FDW;
	if (local)
		state->hidden = MemoryContextStrdup(TopTransactionContext, packed);
	else
	{
		/*
		 * These values are those of the last commit, so they stay true if this transaction rolls
		 * back.
		 */
		llr_buffer_reset(&pg->settings.values);
		llr_buffer_add(&pg->settings.values, packed);
		pg->settings.are_unknown = pg->settings.values.broken;
	}
}

/*
 * Return the statements that put the application's settings in force, or NULL if they are.  The
 * state is changed already, so the caller must send them.
 */
static char *
show_applications(LlrConnection *connection)
{
	LlrPgNode *pg = &connection->pg;
	const LlrNodeState *now = &connection->state.now;
	bool were_hidden = now->settings_for == LLR_FOR_FDW_LOCALLY;
	bool local = were_hidden || pg->server.pooled;
	const char *packed = were_hidden         ? now->hidden
						 : pg->server.pooled ? ""
											 : llr_buffer_text(&pg->settings.values);
	LlrBuffer sql = {0};

	if (now->settings_for == LLR_FOR_APPLICATION)
		return NULL;
	llr_state_change(&connection->state)->settings_for = LLR_FOR_APPLICATION;
	llr_buffer_add(&sql, local ? DEFAULTS_SQL("SET LOCAL") : DEFAULTS_SQL("SET"));
	if (packed[0] != '\0')
		llr_pg_add_unpack_sql(packed, local, &sql);
	return finish_text(&sql);
}

/* Put postgres_fdw's settings in force, before it sends a statement.  This may raise an error. */
void
llr_foreign_settings_for_fdw(LlrConnection *connection)
{
	set_up(connection);
	end_applications_turn(connection);
	hide_applications(connection);
}

/*
 * Begin the application's turn, before its "sql" is sent.  Returns the statements that must go
 * ahead of that SQL, or NULL.  The caller sends both in one round trip.
 */
char *
llr_foreign_settings_for_application(LlrConnection *connection, const char *sql)
{
	LlrStateHistory *state = &connection->state;

	set_up(connection);

	/* A statement that plainly writes spares us the counting of rows. */
	sql += strspn(sql, " \t\r\n");
	state->application_wrote |= pg_strncasecmp(sql, "insert", 6) == 0 ||
								pg_strncasecmp(sql, "update", 6) == 0 ||
								pg_strncasecmp(sql, "delete", 6) == 0;
	if (!state->is_applications_turn && state->fdw_wrote && !state->application_wrote)
		state->rows_before = count_rows(connection);
	state->is_applications_turn = true;
	return show_applications(connection);
}

/*
 * Choose the settings under which the node's deferred triggers will fire, before PREPARE, COMMIT or
 * SET CONSTRAINTS.  They all fire at once, and so under one side's settings.  They get the
 * application's if it has written, and postgres_fdw's if it alone has.
 */
void
llr_foreign_settings_for_triggers(LlrConnection *connection)
{
	const LlrStateHistory *state = &connection->state;

	end_applications_turn(connection);

	/* A rollback to a savepoint may have undone all of the application's statements. */
	if (state->application_wrote && state->now.has_run_sql)
	{
		const char *sql = show_applications(connection);

		if (sql != NULL)
			run(connection, sql);
	}
	else if (state->fdw_wrote)
		hide_applications(connection);
}
