/*
 * forward.c
 *	  Sends the application's SQL to a node, and passes on DISCARD ALL, RESET ALL and SET
 *	  CONSTRAINTS.
 *
 * To its client, a backend and its connections to the nodes are one session.  A connection pool
 * sends DISCARD ALL or RESET ALL so that the next client inherits nothing, and that must hold for
 * what llr.exec() has set.  SET CONSTRAINTS says when the transaction's constraints are checked,
 * wherever they are.  The hook in llr.c calls us after each of these has succeeded locally.
 *
 * A command that cannot fail and releases no lock need not be sent at once.  The node is then said
 * to be owed it, and it travels with the next statement for that node, at no cost.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/memutils.h"

#include "base/clock.h"
#include "fdw/foreign_share.h"
#include "fdw/forward.h"
#include "support/latch_waiter.h"
#include "support/settings.h"
#include "xact/coordinator.h"
#include "xact/foreign_settings.h"
#include "xact/work.h"

/* One SET CONSTRAINTS of this transaction. */
typedef struct Constraints
{
	SubTransactionId set_in;
	bool are_named; /* it lists constraints, as opposed to ALL */
	char *sql;      /* as a node is to run it */
} Constraints;

static List *constraints; /* in order, in TopTransactionContext */

/* ---- The application's statements ---- */

/* Append the SET CONSTRAINTS commands that the node has not had, and count them as sent. */
static void
add_constraints(LlrConnection *connection, StringInfo sql)
{
	ListCell *cell;

	if (connection->state.now.constraints_sent == list_length(constraints))
		return;
	for_each_from (cell, constraints, connection->state.now.constraints_sent)
		appendStringInfo(sql, "%s;", ((Constraints *) lfirst(cell))->sql);
	llr_state_change(&connection->state)->constraints_sent = list_length(constraints);
}

/*
 * Run the application's SQL on a connection that has joined the transaction.  Whatever the node's
 * session is owed goes ahead of it in the same round trip.  Raises the node's error if it fails.
 */
void
llr_forward_work(LlrConnection *connection, LlrPgWork *work)
{
	const LlrNodeState *now = &connection->state.now;
	StringInfoData before;

	initStringInfo(&before);
	if (connection->share != NULL)
		work->session_sql = llr_foreign_settings_for_application(connection, work->sql);
	add_constraints(connection, &before);

	/* A transaction can turn read-only at any time. */
	if (XactReadOnly && !connection->read_only)
		appendStringInfoString(&before, "SET TRANSACTION READ ONLY;");
	work->before_sql =
		work->before_sql != NULL ? psprintf("%s%s", before.data, work->before_sql) : before.data;
	work->resets_all = (now->owed_resets & LLR_RESET_ALL) != 0;
	work->resets_role = (now->owed_resets & LLR_RESET_ROLE) != 0;
	connection->has_run_sql = true;
	if (!now->has_run_sql || now->owed_resets != 0)
	{
		LlrNodeState *state = llr_state_change(&connection->state);

		state->has_run_sql = true;
		state->owed_resets = 0;
	}
	llr_work_run(connection, work, LLR_NEVER);
}

/*
 * Send something to an open branch now, without waiting for its next use.  On a shared connection
 * the savepoints must first catch up, so that a rollback undoes what we send.  Afterwards, a
 * foreign scan that is under way must find postgres_fdw's settings again.
 */
static void
tell_now(LlrConnection *connection, void (*send)(LlrConnection *connection))
{
	if (connection->share != NULL)
		llr_foreign_catch_up(connection);
	send(connection);
	if (connection->share != NULL && llr_has_open_tables())
		llr_foreign_settings_for_fdw(connection);
}

/* ---- SET CONSTRAINTS ---- */

/*
 * Return the command's SQL for a node.
 *
 * A named constraint has to exist here, but need not exist on every node.  So each name is tried by
 * itself, and passed over where it is unknown.  The trial uses DEFERRED, which fires no trigger, so
 * that the handler cannot swallow a trigger's error.
 */
static char *
write_constraints(const ConstraintsSetStmt *command)
{
	const char *mode = command->deferred ? "DEFERRED" : "IMMEDIATE";
	StringInfoData body;
	ListCell *cell;

	if (command->constraints == NIL)
		return psprintf("SET CONSTRAINTS ALL %s", mode);
	initStringInfo(&body);
	foreach (cell, command->constraints)
	{
		const RangeVar *constraint = lfirst(cell);
		const char *name = quote_qualified_identifier(constraint->schemaname, constraint->relname);

		appendStringInfo(
			&body,
			"BEGIN SET CONSTRAINTS %s DEFERRED; found := true; EXCEPTION WHEN undefined_object OR "
			"invalid_schema_name OR wrong_object_type THEN found := false; END; "
			"IF found THEN SET CONSTRAINTS %s %s; END IF; ",
			name, name, mode);
	}
	return psprintf("DO %s", quote_literal_cstr(psprintf("BEGIN %sEND", body.data)));
}

/*
 * Send the SET CONSTRAINTS commands that the node has not had, if there are any.  One that has
 * names runs as the application's SQL does, so that the application's search_path finds them.
 */
void
llr_forward_constraints(LlrConnection *connection)
{
	bool as_application = connection->share == NULL;
	StringInfoData sql;
	ListCell *cell;

	if (connection->state.now.constraints_sent == list_length(constraints))
		return;
	for_each_from (cell, constraints, connection->state.now.constraints_sent)
		as_application |= ((Constraints *) lfirst(cell))->are_named;
	initStringInfo(&sql);
	add_constraints(connection, &sql);

	if (as_application)
	{
		llr_forward_work(connection, &(LlrPgWork){.sql = sql.data});
		return;
	}

	/* The command may fire deferred triggers.  Give them the settings that the commit would. */
	llr_foreign_settings_for_triggers(connection);
	llr_work_run(connection, &(LlrPgWork){.sql = sql.data}, LLR_NEVER);
}

/*
 * After a local SET CONSTRAINTS: remember it for every node that the transaction uses, now or
 * later.
 */
void
llr_forward_set_constraints(const ConstraintsSetStmt *command)
{
	const char *sql = write_constraints(command);
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	Constraints *entry = palloc(sizeof(Constraints));
	ListCell *cell;

	*entry = (Constraints){GetCurrentSubTransactionId(), command->constraints != NIL, pstrdup(sql)};
	constraints = lappend(constraints, entry);
	MemoryContextSwitchTo(caller);

	/*
	 * IMMEDIATE checks what has been deferred so far, and a failure belongs to this statement, so
	 * it is sent at once.  So is DEFERRED while a foreign table is open, since postgres_fdw will go
	 * on using that connection without telling us.
	 */
	foreach (cell, llr_coordinator_branches())
	{
		if (!command->deferred || llr_has_open_tables())
			tell_now(lfirst(cell), llr_forward_constraints);
	}
}

/* ---- RESET ALL and DISCARD ALL ---- */

/* Empty work carries the resets that are owed. */
static void
send_reset(LlrConnection *connection)
{
	llr_forward_work(connection, &(LlrPgWork){.sql = ""});
}

/*
 * After a local SET or RESET: if it was RESET ALL, owe that to every node that has run the
 * application's SQL.  RESET ALL leaves the role alone, so pools that avoid DISCARD ALL also send
 * RESET SESSION AUTHORIZATION, and we pass that on too.
 */
void
llr_forward_reset(const VariableSetStmt *set)
{
	bool resets_all = set->kind == VAR_RESET_ALL;
	bool resets_role = (set->kind == VAR_RESET || set->kind == VAR_SET_DEFAULT) &&
					   strcmp(set->name, "session_authorization") == 0;
	ListCell *cell;

	if (set->is_local || !(resets_all || resets_role))
		return;
	foreach (cell, llr_connection_cache())
	{
		LlrConnection *connection = lfirst(cell);

		if (connection->has_run_sql)
			llr_state_change(&connection->state)->owed_resets |=
				resets_all ? LLR_RESET_ALL : LLR_RESET_ROLE;
	}

	/*
	 * An open branch cannot wait, since its deferred triggers may fire before any next statement.
	 */
	foreach (cell, llr_coordinator_branches())
	{
		LlrConnection *connection = lfirst(cell);

		if (connection->state.now.has_run_sql)
			tell_now(connection, send_reset);
	}
}

/*
 * After a local DISCARD ALL: run it on every connection that has run the application's SQL, all at
 * once.  This cannot wait for the next statement, since it releases advisory locks.  A connection
 * on which it does not succeed is closed, which discards as much.
 *
 * Neither an interrupt nor running out of memory may leave a node busy, or keep one of
 * postgres_fdw's connections from being given back.
 */
void
llr_forward_discard_all(void)
{
	ListCell *cell;

	llr_coordinator_settle();
	llr_latch_waiter_reserve(&llr_node_waiter, list_length(llr_connection_cache()));
	llr_waiter_reset(&llr_node_waiter);
	PG_TRY();
	{
		foreach (cell, llr_connection_cache())
		{
			LlrConnection *connection = lfirst(cell);
			LlrPgNode *pg = &connection->pg;
			const char *fdw_sql = llr_foreign_settings_sql(connection, false);
			bool is_shared;

			if (!connection->has_run_sql)
				continue;
			is_shared = llr_share_take_idle(connection);

			/*
			 * postgres_fdw's own settings are discarded too, and must be set again.  Behind a
			 * pooler we may not leave them in the session, so postgres_fdw has to connect anew.
			 */
			if (is_shared && pg->server.pooled)
				llr_share_close_later(connection);
			llr_pg_start_discard(pg, is_shared && !pg->server.pooled ? fdw_sql : NULL);
			llr_waiter_add(&llr_node_waiter, &pg->node);
			connection->state = (LlrStateHistory){0};
			connection->has_run_sql = false;
		}
	}
	PG_FINALLY();
	{
		HOLD_INTERRUPTS();
		llr_waiter_settle(&llr_node_waiter, llr_deadline(llr_finish_timeout_ms));
		llr_share_give_back_all();
		RESUME_INTERRUPTS();
	}
	PG_END_TRY();
}

/* ---- The server's hooks ---- */

/*
 * Forget the commands of a subtransaction that aborts.  Ids rise, so those of its children follow.
 */
static void
on_subtransaction(SubXactEvent event, SubTransactionId id, SubTransactionId parent, void *argument)
{
	while (event == SUBXACT_EVENT_ABORT_SUB && constraints != NIL &&
		   ((Constraints *) llast(constraints))->set_in >= id)
		constraints = list_delete_last(constraints);
}

static void
on_transaction(XactEvent event, void *argument)
{
	if (event == XACT_EVENT_COMMIT || event == XACT_EVENT_ABORT || event == XACT_EVENT_PREPARE ||
		event == XACT_EVENT_PARALLEL_COMMIT || event == XACT_EVENT_PARALLEL_ABORT)
		constraints = NIL;
}

/* Called once, when the module is loaded.  These callbacks only forget, and send nothing. */
void
llr_forward_install(void)
{
	RegisterXactCallback(on_transaction, NULL);
	RegisterSubXactCallback(on_subtransaction, NULL);
}
