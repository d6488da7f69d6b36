/*
 * pg_exchange.c
 *	  Connects when need be, and carries exchanges through.
 */
#include "postgres/pg_exchange.h"

static void
set_stage(LlrPgNode *pg, LlrPgStage stage)
{
	assert(stage == LLR_PG_READY || stage > pg->stage);
	pg->stage = stage;
}

static bool
has_nothing_to_lose(const LlrPgNode *pg)
{
	return pg->branch.xact == LLR_REMOTE_XACT_STARTING || pg->is_repeatable;
}

void
llr_pg_disconnect(LlrPgNode *pg)
{
	llr_link_close(&pg->link);
	pg->holds_backend = false;
	pg->has_event_proc = false;
	set_stage(pg, LLR_PG_READY);

	/* A branch that had not yet begun has lost nothing.  Any other must fail the next PROBE. */
	if (has_nothing_to_lose(pg))
		pg->branch = (LlrPgBranch){0};
	else if (llr_pg_has_begun(pg))
		pg->node.part.unsure = true;
	pg->is_repeatable = false;
}

static void
connect_anew(LlrPgNode *pg)
{
	llr_pg_disconnect(pg);
	pg->reused = false;
	set_stage(pg, LLR_PG_CONNECTING);
	pg->server = (LlrPgServer){0};
	pg->settings.are_due =
		pg->settings.values.length > 0 || pg->settings.are_unknown || pg->branch.sets_session;
	llr_link_connect(&pg->link, pg->conninfo);
	PQsetNoticeReceiver(pg->link.connection, llr_pg_receive_notice, pg);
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

void
llr_pg_exchange(LlrPgNode *pg, const LlrPgExchange *exchange)
{
	assert(llr_node_is_busy(&pg->node));
	pg->exchange = exchange;
	pg->unreplicated = false;
	pg->reused = true;
	if (pg->link.state == LLR_LINK_IDLE && pg->server.identity == 0 &&
		!(pg->node.action == LLR_ACTION_WORK && pg->work.keeps_quiet && pg->link.borrowed))
		identify(pg);
	else if (pg->link.state == LLR_LINK_IDLE)
		exchange->send(pg);
	else if (exchange->connects && !llr_pg_has_begun(pg))
		connect_anew(pg);
	else
	{
		llr_pg_explain_break(pg);
		llr_pg_disconnect(pg);
		llr_node_reply(&pg->node, LLR_REPLY_NO);
	}
}

static void
handle_break(LlrPgNode *pg)
{
	LlrAction action = pg->node.action;
	bool may_repeat = has_nothing_to_lose(pg) || (pg->stage == LLR_PG_IDENTIFYING &&
												  pg->exchange->connects && !llr_pg_has_begun(pg));

	/* A kept connection may have died while idle.  Whatever it was sent, nothing was committed. */
	if (may_repeat && pg->reused && pg->link.answered == 0 && !pg->node.interrupted)
	{
		connect_anew(pg);
		return;
	}
	llr_pg_explain_break(pg);
	if (llr_pg_has_begun(pg) && !llr_error_is_set(&pg->failure))
		llr_error_copy(&pg->failure, &pg->node.error);
	if (pg->stage == LLR_PG_READY && (action == LLR_ACTION_PREPARE || action == LLR_ACTION_DECIDE))
		llr_pg_set_xact(pg, LLR_REMOTE_XACT_NONE);
	reply_lost(pg);
}

void
llr_pg_step(LlrNode *node)
{
	LlrPgNode *pg = (LlrPgNode *) node;

	llr_link_step(&pg->link);
	if (pg->link.state == LLR_LINK_BROKEN)
		handle_break(pg);
	else if (pg->link.state != LLR_LINK_IDLE)
		return;
	else if (pg->stage == LLR_PG_READY)
		pg->exchange->done(pg);
	else if (pg->stage == LLR_PG_CONNECTING)
	{
		PQsetNoticeReceiver(pg->link.connection, llr_pg_receive_notice, pg);
		if (pg->caller->admit == NULL || pg->caller->admit(pg))
			identify(pg);
		else
			reply_lost(pg);
	}
	else if (pg->link.failure != NULL)
	{
		llr_pg_explain(pg, "identify the database", pg->link.failure, &pg->node.error);
		reply_lost(pg);
	}
	else
	{
		set_stage(pg, LLR_PG_READY);
		llr_pg_note_identity(pg, pg->link.last);
		pg->exchange->send(pg);
	}
}

void
llr_pg_claim(LlrPgNode *pg)
{
	llr_node_claim(&pg->node, LLR_ACTION_WORK);
	PQclear(llr_link_take(&pg->result));
}
