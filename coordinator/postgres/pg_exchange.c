/*
 * pg_exchange.c
 *	  Carries an exchange through: connects and identifies if need be, sends, and awaits the answer.
 *
 * Every action on a PostgreSQL node starts its round trips with llr_pg_exchange(), and the engine
 * drives them on through llr_pg_step().
 *
 * This file also decides what a broken connection means.  If an exchange needs a connection that is
 * already known to be gone, nothing is sent, and the reply is NO.  Any later failure of the
 * connection gives LOST, since the server may have acted on the batch.  Where a second try is
 * harmless, a kept connection that turns out to be dead is replaced without an error.
 */
#include "postgres/pg_exchange.h"

/* The stages are passed in order, or skipped, and any of them may end in READY. */
static void
set_stage(LlrPgNode *pg, LlrPgStage stage)
{
	assert(stage == LLR_PG_READY || stage > pg->stage);
	pg->stage = stage;
}

/*
 * Whether the batch under way begins the branch or is a query of ours.  In either case no earlier
 * work of the application depends on this connection.
 */
static bool
has_nothing_to_lose(const LlrPgNode *pg)
{
	return pg->branch.xact == LLR_REMOTE_XACT_STARTING || pg->is_repeatable;
}

/*
 * Close the connection, with whatever is open on it.  This does not reply, and may be called at any
 * time.
 */
void
llr_pg_disconnect(LlrPgNode *pg)
{
	/*
	 * The application cannot know that we close a connection that it was lent.  So treat that as a
	 * borrowed one, whose socket is only shut down.  Any statement on it then fails.
	 */
	if (pg->branch.lent && pg->has_event_proc)
	{
		assert(pg->closed_loan == NULL);
		pg->closed_loan = pg->link.connection;
		pg->link.borrowed = true;
	}
	llr_link_close(&pg->link);
	pg->holds_backend = false;
	pg->has_event_proc = false;
	set_stage(pg, LLR_PG_READY);

	/*
	 * A branch that was only starting is forgotten.  One that was open stays so, without a
	 * connection: were it forgotten, the next statement would begin a new transaction, and that
	 * would commit without the earlier work.  Marking it unsure makes the commit probe it, and
	 * fail.
	 */
	if (has_nothing_to_lose(pg))
		pg->branch = (LlrPgBranch){0};
	else if (llr_pg_has_begun(pg))
		pg->node.part.unsure = true;
	pg->is_repeatable = false;
}

/*
 * Whether a standby is better than nothing, where we prefer the primary among several hosts.  It is
 * for the application's statements, which psql too would run there.  Our own questions have to wait
 * for a primary.  So does work that asks for a gid, and llr.snapshot(), which begins its branches
 * with avoids_snapshot: its gate says nothing of what a standby shows.
 */
static bool
takes_standby(const LlrPgNode *pg)
{
	return pg->node.action == LLR_ACTION_WORK && pg->node.commit != NULL && !pg->work.uses_log &&
		   !pg->work.avoids_snapshot;
}

/* Replace the connection.  The new session will need the application's settings. */
static void
connect_anew(LlrPgNode *pg)
{
	llr_pg_disconnect(pg);
	pg->reused = false;
	set_stage(pg, LLR_PG_CONNECTING);
	pg->server = (LlrPgServer){0};
	pg->settings.are_due =
		pg->settings.values.length > 0 || pg->settings.are_unknown || pg->branch.sets_session;
	pg->node.connections++;
	llr_search_start(&pg->link, pg->conninfo, takes_standby(pg));
}

static void
reply_lost(LlrPgNode *pg)
{
	llr_pg_disconnect(pg);
	llr_node_reply(&pg->node, LLR_REPLY_LOST);
}

static void
identify(LlrPgNode *pg)
{
	set_stage(pg, LLR_PG_IDENTIFYING);
	llr_pg_send_identify(pg);
}

/*
 * Start an exchange on a node that is busy with an action.  The node may have replied by the time
 * that this returns.  The exchange must be static.
 */
void
llr_pg_exchange(LlrPgNode *pg, const LlrPgExchange *exchange)
{
	assert(llr_node_is_busy(&pg->node));
	pg->exchange = exchange;
	pg->unreplicated = false;
	pg->reused = true;

	/* A standby that stood in for the primary serves one transaction.  Then we look again. */
	if (pg->link.search.is_second_best && exchange->connects && !llr_pg_has_begun(pg))
		llr_pg_disconnect(pg);

	/* Identifying takes a snapshot, so it is put off for work that must come before one. */
	if (pg->link.state == LLR_LINK_IDLE && pg->server.identity == 0 &&
		!(pg->node.action == LLR_ACTION_WORK && pg->work.avoids_snapshot && pg->link.borrowed))
		identify(pg);
	else if (pg->link.state == LLR_LINK_IDLE)
		exchange->send(pg);
	else if (exchange->connects && !llr_pg_has_begun(pg))
		connect_anew(pg);
	else
	{
		assert(pg->node.action != LLR_ACTION_INQUIRE); /* to which NO means "rolled back" */
		llr_pg_explain_break(pg);
		llr_pg_disconnect(pg);
		llr_node_reply(&pg->node, LLR_REPLY_NO);
	}
}

/* The link has broken during an exchange.  Start again on a new connection, or reply LOST. */
static void
handle_break(LlrPgNode *pg)
{
	LlrAction action = pg->node.action;
	bool may_repeat = has_nothing_to_lose(pg) || (pg->stage == LLR_PG_IDENTIFYING &&
												  pg->exchange->connects && !llr_pg_has_begun(pg));

	/*
	 * A kept connection may have died while it was idle.  Sending the batch again is safe even if
	 * the server did get it: one that begins a branch commits none of the application's work, and
	 * our own queries can be repeated.  Only one new connection is tried, and only if no statement
	 * has been answered, so that no caller sees a row twice.
	 */
	if (may_repeat && pg->reused && pg->link.answered == 0 && !pg->node.interrupted)
	{
		connect_anew(pg);
		return;
	}
	llr_pg_explain_break(pg);
	if (llr_pg_has_begun(pg) && !llr_error_is_set(&pg->failure))
		llr_error_copy(&pg->failure, &pg->node.error);

	/*
	 * Once PREPARE or COMMIT has been sent, the transaction no longer depends on this connection.
	 * What became of it must be settled on a new one.
	 */
	if (pg->stage == LLR_PG_READY && (action == LLR_ACTION_PREPARE || action == LLR_ACTION_DECIDE))
		llr_pg_set_xact(pg, LLR_REMOTE_XACT_NONE);
	reply_lost(pg);
}

/* Give up on a node whose last address has outlasted the caller, and say which were tried. */
static void
give_up_connecting(LlrPgNode *pg)
{
	LlrError tried = {0};

	llr_pg_explain_link(pg, &tried);
	llr_node_give_up(&pg->node);
	if (pg->node.error.detail.length == 0)
		llr_buffer_add(&pg->node.error.detail, llr_buffer_text(&tried.detail));
	llr_error_free(&tried);
}

/* Move on a link that is connecting.  It may have another PGconn at each step. */
static void
step_connecting(LlrPgNode *pg)
{
	LlrPgLink *link = &pg->link;

	PQsetNoticeReceiver(link->connection, llr_pg_receive_notice, pg);
	if (pg->node.is_hurried)
		llr_search_skip(link);
	else
		llr_link_step(link);
	if (link->search.addresses_tried > 1)
		llr_node_note_new_address(&pg->node, link->search.tried_ms);
	if (pg->node.is_hurried && link->state == LLR_LINK_BROKEN)
		give_up_connecting(pg);
}

/* The kind's "step": move the link on, and once it is idle, go on to whatever comes next. */
void
llr_pg_step(LlrNode *node)
{
	LlrPgNode *pg = (LlrPgNode *) node;

	if (pg->link.state == LLR_LINK_CONNECTING)
		step_connecting(pg);
	else
		llr_link_step(&pg->link);
	if (pg->link.state == LLR_LINK_BROKEN)
		handle_break(pg);
	else if (pg->link.state != LLR_LINK_IDLE)
		return;
	else if (pg->stage == LLR_PG_READY)
		pg->exchange->done(pg);
	else if (pg->stage == LLR_PG_CONNECTING)
	{
		if (pg->caller->admit == NULL || pg->caller->admit(pg))
			identify(pg);
		else
			reply_lost(pg);
	}
	else if (pg->link.failure != NULL)
	{
		llr_pg_explain_identify(pg);
		reply_lost(pg);
	}
	else
	{
		set_stage(pg, LLR_PG_READY);
		llr_pg_note_identity(pg, pg->link.last);
		pg->exchange->send(pg);
	}
}

/* Mark the node busy with work or a query, and free the result of the last one. */
void
llr_pg_claim(LlrPgNode *pg)
{
	llr_node_claim(&pg->node, LLR_ACTION_WORK);
	PQclear(llr_link_take(&pg->result));
}
