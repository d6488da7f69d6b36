/*
 * pg_node.c
 *	  PostgreSQL as a kind of node: the kind's table of functions, and a node's life cycle.
 *
 * This is the top of the folder.  The engine calls the table, which hands each action to the file
 * that implements it.  The library and a backend call the rest, in the order that pg_node.h gives
 * beside LlrPgNode.
 */
#include "postgres/pg_exchange.h"

#include "postgres/pg_settings.h"

/* Start one of the protocol's actions.  Work is started by the llr_pg_start_... functions. */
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

/* Cancel the action.  If it is still waiting for its connection, it is given up at once. */
static void
interrupt(LlrNode *node)
{
	LlrPgNode *pg = (LlrPgNode *) node;

	/* The receiver may be what raised the error, and its argument may be gone. */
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

/* Set up a node that is all zeroes.  Nothing is copied, so the arguments must outlast it. */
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

/* Disconnect, and free what the node holds, but not the struct itself. */
void
llr_pg_free(LlrPgNode *pg)
{
	llr_pg_disconnect(pg);
	PQfinish(pg->closed_loan);
	pg->closed_loan = NULL;
	PQclear(llr_link_take(&pg->result));
	llr_buffer_free(&pg->sql);
	llr_buffer_free(&pg->setters);
	llr_buffer_free(&pg->named_by_functions);
	llr_buffer_free(&pg->poolers_values);
	llr_pg_forget_settings(pg);
	llr_error_free(&pg->failure);
	llr_error_free(&pg->node.error);
}

/*
 * Make an idle node a participant in a transaction.  This sends nothing.  begin_sql is read when
 * the branch begins, and must last until then.
 */
void
llr_pg_join(LlrPgNode *pg, LlrCommit *commit, const char *begin_sql)
{
	llr_pg_leave(pg);
	llr_node_join(&pg->node, commit);
	pg->begin_sql = begin_sql;

	/*
	 * The tag changes when the caller is itself a backend behind a pooler, and so works for one
	 * coordinator after another.  Identifying the server again gives the session the new tag.
	 */
	if (pg->server.tag != pg->tag)
		pg->server.identity = 0;
}

/*
 * Forget the branch, once the protocol is DONE.  The node may still be busy with phase two, if the
 * caller has chosen not to wait for that.
 */
void
llr_pg_leave(LlrPgNode *pg)
{
	/* Nothing that is still open may be carried into the next transaction. */
	if (pg->link.state == LLR_LINK_IDLE && PQtransactionStatus(pg->link.connection) != PQTRANS_IDLE)
		llr_pg_disconnect(pg);
	PQfinish(pg->closed_loan);
	pg->closed_loan = NULL;
	pg->node.commit = NULL;
	pg->branch = (LlrPgBranch){0};
	llr_error_clear(&pg->failure);
}

/*
 * Use somebody else's connection, which has no transaction open, until llr_pg_give_back().  The
 * node must have no connection of its own.  Returns the connection's notice receiver, which the
 * caller must restore.  We never free a borrowed connection.
 */
PQnoticeReceiver
llr_pg_borrow_idle(LlrPgNode *pg, PGconn *connection)
{
	llr_link_attach(&pg->link, connection);
	pg->server.is_private = false;
	return PQsetNoticeReceiver(connection, llr_pg_receive_notice, pg);
}

/*
 * As llr_pg_borrow_idle(), but carry on the transaction that the connection's owner has begun.
 * That transaction becomes our branch, and we cannot know whether it has written.
 */
PQnoticeReceiver
llr_pg_borrow(LlrPgNode *pg, PGconn *connection)
{
	llr_pg_set_xact(pg, LLR_REMOTE_XACT_OPEN);
	llr_commit_open_branch(&pg->node.part);
	pg->node.part.unsure = true;
	return llr_pg_borrow_idle(pg, connection);
}

/*
 * Stop using a borrowed connection.  Returns whether it is intact; if not, its socket has been shut
 * down, and its transaction is lost.
 */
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

/* Disconnect, and have the next connection identified even if it is a borrowed one. */
void
llr_pg_forget_server(LlrPgNode *pg)
{
	llr_pg_disconnect(pg);
	pg->server = (LlrPgServer){0};
}
