/*
 * forward.c
 *	  Passes DISCARD ALL, RESET ALL and SET CONSTRAINTS on to the nodes.
 *
 * To its client, a backend and its connections to the nodes are one session.  A pool sends one of
 * the first two commands so that the next client inherits nothing, and that must hold for what
 * llr.exec() has set.  The third says when the transaction's constraints are checked, wherever they
 * are.
 *
 * What cannot fail and frees nothing travels with the next statement for the node, at no cost.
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
	bool are_named;
	char *sql;
} Constraints;

static List *constraints; /* in TopTransactionContext */

/* ---- The application's statements ---- */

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

/* Send something to a branch that is open, between two uses of it by the application. */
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

/* A name must exist here, and need not on every node.  There it is found as any other name is. */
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

	/* It may fire deferred triggers, which then get the settings that they would at the commit. */
	llr_foreign_settings_for_triggers(connection);
	llr_work_run(connection, &(LlrPgWork){.sql = sql.data}, LLR_NEVER);
}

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

	/* IMMEDIATE checks what has been deferred so far, and a failure belongs to this statement. */
	foreach (cell, llr_coordinator_branches())
	{
		if (!command->deferred || llr_has_open_tables())
			tell_now(lfirst(cell), llr_forward_constraints);
	}
}

/* ---- RESET ALL and DISCARD ALL ---- */

static void
send_reset(LlrConnection *connection)
{
	llr_forward_work(connection, &(LlrPgWork){.sql = ""});
}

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

	/* Deferred triggers may be waiting there, and they will run before any next statement does. */
	foreach (cell, llr_coordinator_branches())
	{
		LlrConnection *connection = lfirst(cell);

		if (connection->state.now.has_run_sql)
			tell_now(connection, send_reset);
	}
}

/*
 * This cannot wait for the next statement, since it frees advisory locks.  A connection on which it
 * does not succeed is closed, which discards as much.
 */
void
llr_forward_discard_all(void)
{
	ListCell *cell;

	llr_coordinator_settle();
	llr_latch_waiter_reserve(&llr_node_waiter, list_length(llr_connection_cache()));
	llr_waiter_reset(&llr_node_waiter);
	HOLD_INTERRUPTS();
	foreach (cell, llr_connection_cache())
	{
		LlrConnection *connection = lfirst(cell);
		LlrPgNode *pg = &connection->pg;
		const char *fdw_sql = llr_foreign_settings_sql(connection, false);
		bool is_shared;

		if (!connection->has_run_sql)
			continue;
		is_shared = llr_share_take_idle(connection);

		/* postgres_fdw's own settings. */
		if (is_shared && pg->server.pooled)
			llr_share_close_later(connection);
		llr_pg_start_discard(pg, is_shared && !pg->server.pooled ? fdw_sql : NULL);
		llr_waiter_add(&llr_node_waiter, &pg->node);
		connection->state = (LlrStateHistory){0};
		connection->has_run_sql = false;
	}
	llr_waiter_settle(&llr_node_waiter, llr_deadline(llr_finish_timeout_ms));
	llr_share_give_back_all();
	RESUME_INTERRUPTS();
}

/* ---- The server's hooks ---- */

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

void
llr_forward_install(void)
{
	RegisterXactCallback(on_transaction, NULL);
	RegisterSubXactCallback(on_subtransaction, NULL);
}
