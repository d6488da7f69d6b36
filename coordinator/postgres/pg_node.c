/*
 * pg_node.c
 *	  PostgreSQL as a kind of node: connects when need be, and carries exchanges through.
 */
#include "postgres/pg_exchange.h"

#include "postgres/pg_settings.h"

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
	if (pg->stage != LLR_PG_READY)
		llr_node_give_up(node);
	else
		llr_link_cancel(&pg->link);
}

static void
disconnect(LlrNode *node)
{
	llr_pg_disconnect((LlrPgNode *) node);
}

static const LlrNodeKind postgres_kind = {start, llr_pg_step, watch, interrupt, disconnect};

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
	return PQsetNoticeReceiver(connection, llr_pg_receive_notice, pg);
}

PQnoticeReceiver
llr_pg_borrow(LlrPgNode *pg, PGconn *connection)
{
	llr_pg_set_xact(pg, LLR_REMOTE_XACT_OPEN);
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
