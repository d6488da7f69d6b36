/*
 * pg_node.c
 *	  PostgreSQL as a kind of node: connects when need be, and carries exchanges through.
 */
#include "postgres/pg_exchange.h"

#include <string.h>

#include "postgres/pg_settings.h"

const char *
llr_pg_value(const PGresult *result, int column)
{
	if (PQntuples(result) < 1 || column < 0 || column >= PQnfields(result))
		return "";
	return PQgetvalue(result, 0, column);
}

void
llr_pg_disconnect(LlrPgNode *pg)
{
	llr_link_close(&pg->link);
	pg->pinned = false;
	pg->watched = false;
	pg->dialing = false;
	pg->greeting = false;

	/* A branch that had not yet begun has lost nothing.  Any other must fail the next PROBE. */
	if (pg->opening)
		pg->branch = (LlrPgBranch){0};
	else if (pg->branch.begun)
		pg->node.part.unsure = true;
	pg->opening = false;
}

static void
receive_notice(void *argument, const PGresult *notice)
{
	LlrPgNode *pg = argument;
	const char *severity = PQresultErrorField(notice, PG_DIAG_SEVERITY_NONLOCALIZED);

	if (llr_pg_is_unreplicated(notice))
		pg->unreplicated = true;

	/* A server that ends an idle session says why, and libpq passes that on as a notice. */
	if (severity != NULL && strcmp(severity, "FATAL") == 0 && pg->branch.begun &&
		!llr_error_is_set(&pg->failure))
	{
		llr_pg_explain(pg, NULL, notice, &pg->failure);

		/* Its socket closes a little later, and what we sent meanwhile would just seem lost. */
		if (pg->link.state == LLR_LINK_IDLE)
			pg->link.state = LLR_LINK_BROKEN;
	}
	else if (pg->caller->notice != NULL)
		pg->caller->notice(pg, notice);
}

static void
connect_anew(LlrPgNode *pg)
{
	llr_pg_disconnect(pg);
	pg->reused = false;
	pg->dialing = true;
	pg->server = (LlrPgServer){0};
	pg->settings.are_due =
		pg->settings.values.length > 0 || pg->settings.are_unknown || pg->branch.sets_session;
	llr_link_connect(&pg->link, pg->conninfo);
	PQsetNoticeReceiver(pg->link.connection, receive_notice, pg);
}

static void
refuse_connection(LlrPgNode *pg)
{
	llr_pg_disconnect(pg);
	llr_node_reply(&pg->node, LLR_REPLY_LOST);
}

static void
greet(LlrPgNode *pg)
{
	pg->greeting = true;
	llr_pg_send_greeting(pg);
}

static void
end_dialing(LlrPgNode *pg)
{
	pg->dialing = false;
	PQsetNoticeReceiver(pg->link.connection, receive_notice, pg);
	if (pg->caller->admit != NULL && !pg->caller->admit(pg))
		refuse_connection(pg);
	else
		greet(pg);
}

static void
end_greeting(LlrPgNode *pg)
{
	pg->greeting = false;
	if (pg->link.failure != NULL)
	{
		llr_pg_explain(pg, "identify the database", pg->link.failure, &pg->node.error);
		refuse_connection(pg);
		return;
	}
	llr_pg_note_greeting(pg, pg->link.last);
	pg->exchange->send(pg);
}

void
llr_pg_exchange(LlrPgNode *pg, const LlrPgExchange *exchange)
{
	pg->exchange = exchange;
	pg->unreplicated = false;
	pg->reused = true;
	if (pg->link.state == LLR_LINK_IDLE && pg->server.identity == 0 &&
		!(pg->node.action == LLR_ACTION_WORK && pg->work.keeps_quiet && pg->link.borrowed))
		greet(pg);
	else if (pg->link.state == LLR_LINK_IDLE)
		exchange->send(pg);
	else if (exchange->connects && !pg->branch.begun)
		connect_anew(pg);
	else
	{
		llr_pg_explain_break(pg, false);
		llr_pg_disconnect(pg);
		llr_node_reply(&pg->node, LLR_REPLY_NO);
	}
}

static void
handle_break(LlrPgNode *pg, bool connecting)
{
	const LlrPgExchange *exchange = pg->exchange;
	LlrReply reply = LLR_REPLY_LOST;
	bool may_repeat = pg->opening || (pg->greeting && exchange->connects && !pg->branch.begun);

	/* A kept connection may have died while idle.  Whatever it was sent, nothing was committed. */
	if (may_repeat && pg->reused && pg->link.answered == 0 && !pg->node.interrupted)
	{
		connect_anew(pg);
		return;
	}
	llr_pg_explain_break(pg, connecting);
	if (pg->branch.begun && !llr_error_is_set(&pg->failure))
		llr_error_copy(&pg->failure, &pg->node.error);
	if (!connecting && exchange->broken != NULL)
		reply = exchange->broken(pg);
	llr_pg_disconnect(pg);
	llr_node_reply(&pg->node, reply);
}

static void
step(LlrNode *node)
{
	LlrPgNode *pg = (LlrPgNode *) node;
	bool connecting = pg->dialing;

	llr_link_step(&pg->link);
	if (pg->link.state == LLR_LINK_BROKEN)
		handle_break(pg, connecting || pg->greeting);
	else if (pg->link.state != LLR_LINK_IDLE)
		return;
	else if (connecting)
		end_dialing(pg);
	else if (pg->greeting)
		end_greeting(pg);
	else
		pg->exchange->done(pg);
}

static void
start(LlrNode *node, LlrAction action)
{
	static void (*const actions[])(LlrPgNode *) = {
		[LLR_ACTION_PROBE] = llr_pg_probe,
		[LLR_ACTION_ENLIST] = llr_pg_enlist,
		[LLR_ACTION_PREPARE] = llr_pg_prepare,
		[LLR_ACTION_DECIDE] = llr_pg_decide,
		[LLR_ACTION_INQUIRE] = llr_pg_inquire,
		[LLR_ACTION_COMMIT] = llr_pg_commit,
		[LLR_ACTION_ROLLBACK] = llr_pg_rollback,
		[LLR_ACTION_COMMIT_PREPARED] = llr_pg_finish_prepared,
		[LLR_ACTION_ROLLBACK_PREPARED] = llr_pg_finish_prepared,
		[LLR_ACTION_CONFIRM] = llr_pg_confirm,
		[LLR_ACTION_LIST] = llr_pg_list,
		[LLR_ACTION_BARRIER] = llr_pg_barrier,
	};

	actions[action]((LlrPgNode *) node);
}

static LlrWatch
watch(const LlrNode *node)
{
	return llr_link_watch(&((const LlrPgNode *) node)->link);
}

static void
interrupt(LlrNode *node)
{
	LlrPgNode *pg = (LlrPgNode *) node;

	/* Whoever wanted the rows is gone. */
	pg->link.receive_row = NULL;
	if (pg->dialing || pg->greeting)
		llr_node_give_up(node);
	else
		llr_link_cancel(&pg->link);
}

static void
disconnect(LlrNode *node)
{
	llr_pg_disconnect((LlrPgNode *) node);
}

static const LlrNodeKind postgres_kind = {start, step, watch, interrupt, disconnect};

bool
llr_node_is_pg(const LlrNode *node)
{
	return node->kind == &postgres_kind;
}

void
llr_pg_init(LlrPgNode *pg, const char *name, const char *conninfo, const LlrPgCaller *caller,
			void *owner)
{
	pg->node.kind = &postgres_kind;
	pg->node.name = name;
	pg->node.part.rank = LLR_NO_RANK;
	pg->conninfo = conninfo;
	pg->caller = caller;
	pg->owner = owner;
	llr_pg_forget_settings(pg);
}

void
llr_pg_free(LlrPgNode *pg)
{
	llr_pg_disconnect(pg);
	PQclear(llr_link_take(&pg->result));
	llr_buffer_free(&pg->sql);
	llr_buffer_free(&pg->setters);
	llr_buffer_free(&pg->named_by_functions);
	llr_buffer_free(&pg->poolers_values);
	llr_pg_forget_settings(pg);
	llr_error_free(&pg->failure);
	llr_error_free(&pg->node.error);
}

void
llr_pg_join(LlrPgNode *pg, LlrCommit *commit, const char *begin_sql)
{
	llr_pg_leave(pg);
	llr_node_join(&pg->node, commit);
	pg->begin_sql = begin_sql;

	/* A backend behind a pooler works for one coordinator after another.  Greet it again then. */
	if (pg->server.tag != pg->tag)
		pg->server.identity = 0;
}

void
llr_pg_leave(LlrPgNode *pg)
{
	/* Nothing that is still open may be carried into the next transaction. */
	if (pg->link.state == LLR_LINK_IDLE && PQtransactionStatus(pg->link.connection) != PQTRANS_IDLE)
		llr_pg_disconnect(pg);
	pg->node.commit = NULL;
	pg->branch = (LlrPgBranch){0};
	llr_error_clear(&pg->failure);
}

PQnoticeReceiver
llr_pg_borrow_idle(LlrPgNode *pg, PGconn *connection)
{
	llr_link_attach(&pg->link, connection);
	pg->server.is_private = false;
	return PQsetNoticeReceiver(connection, receive_notice, pg);
}

PQnoticeReceiver
llr_pg_borrow(LlrPgNode *pg, PGconn *connection)
{
	pg->branch.begun = true;
	llr_commit_open_branch(&pg->node.part);
	pg->node.part.unsure = true;
	return llr_pg_borrow_idle(pg, connection);
}

bool
llr_pg_give_back(LlrPgNode *pg)
{
	bool intact = pg->link.borrowed && pg->link.state == LLR_LINK_IDLE;

	if (intact)
		llr_link_detach(&pg->link);
	else
		llr_pg_forget_server(pg);
	return intact;
}

void
llr_pg_forget_server(LlrPgNode *pg)
{
	llr_pg_disconnect(pg);
	pg->server = (LlrPgServer){0};
}

void
llr_pg_send_sql(LlrPgNode *pg)
{
	if (!pg->sql.broken)
	{
		llr_link_send(&pg->link, llr_buffer_text(&pg->sql));
		return;
	}
	llr_error_out_of_memory(&pg->node.error);
	if (pg->opening)
		llr_pg_disconnect(pg);
	llr_node_reply(&pg->node, LLR_REPLY_NO);
}

void
llr_pg_add_durability(LlrPgNode *pg)
{
	llr_buffer_add(&pg->sql, pg->server.remote_apply
								 ? "SET LOCAL synchronous_commit = remote_apply; "
								 : "SET LOCAL synchronous_commit = on; ");
	llr_buffer_add(&pg->sql, "SET LOCAL client_min_messages = warning; ");
}
