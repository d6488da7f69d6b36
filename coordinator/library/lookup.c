/*
 * lookup.c
 *	  llr_lookup(): finds out what became of a transaction, typically after LLR_UNKNOWN.
 *
 * There are two forms of id (see protocol/gid.h).  A gid was issued by a log, so the last resources
 * are asked.  A direct id names a one-phase commit on a node that has no log, so every PostgreSQL
 * node is asked.  At most one of them knows the id.  They are asked at the same time, and the first
 * that knows ends the wait, so an unrelated node that is down costs nothing.
 */
#include "library/session.h"

#include <stdio.h>

#include "base/clock.h"

/*
 * Nodes of other kinds are never asked, since they keep no trace of a transaction that has ended.
 */
static bool
is_asked(const LlrNode *node, bool logs_only)
{
	return logs_only ? node->part.rank != LLR_NO_RANK : llr_node_is_pg(node);
}

/* The answer of the first node that has replied and knows the id, or else UNKNOWN. */
static LlrAnswer
best_answer(LlrSession *session, bool logs_only)
{
	for (int i = 0; i < session->config.node_count; i++)
	{
		const LlrNode *node = session->nodes[i];

		if (llr_node_is_busy(node) || !is_asked(node, logs_only))
			continue;
		if (node->reply == LLR_REPLY_YES)
			return LLR_ANSWER_COMMITTED;
		if (node->reply == LLR_REPLY_NO)
			return LLR_ANSWER_ROLLED_BACK;
		if (node->reply == LLR_REPLY_BUSY)
			return LLR_ANSWER_IN_PROGRESS;
	}
	return LLR_ANSWER_UNKNOWN;
}

/*
 * Start the protocol's INQUIRE on those nodes, and put them in the waiter.  Unlike a commit, a
 * lookup does not repeat the question: "in progress" is an answer that the application wants to
 * hear.
 */
static void
start_inquiries(LlrSession *session, const char *gid, bool logs_only)
{
	llr_session_settle(session, NULL);
	llr_waiter_reset(&session->waiter);
	for (int i = 0; i < session->config.node_count; i++)
	{
		LlrPgNode *pg = llr_session_pg(session, i);

		if (!is_asked(session->nodes[i], logs_only))
			continue;

		/* There is only one try, so it must not be spent on a connection that has died. */
		llr_link_check(&pg->link);
		snprintf(pg->node.gid, sizeof(pg->node.gid), "%s", gid);
		llr_node_start(&pg->node, LLR_ACTION_INQUIRE);
		pg->node.once = true;
		llr_waiter_add(&session->waiter, &pg->node);
	}
}

LlrAnswer
llr_lookup(LlrSession *session, const char *gid)
{
	LlrGid logged;
	LlrDirectId direct;
	bool logs_only;
	int64_t deadline_ms;
	int64_t next_ms;
	LlrAnswer answer = LLR_ANSWER_UNKNOWN;

	if (!llr_session_enter_idle(session))
		return answer;
	logs_only = gid != NULL && llr_gid_parse(gid, &logged);
	if (!logs_only && (gid == NULL || !llr_direct_id_parse(gid, &direct)))
	{
		llr_error_set(&session->error, LLR_STATE_BAD_ARGUMENT,
					  "\"%s\" is not a gid or a branch of llr", gid != NULL ? gid : "");
		return answer;
	}
	start_inquiries(session, gid, logs_only);
	deadline_ms = llr_deadline(session->config.finish_timeout_ms);
	next_ms = deadline_ms;
	while (answer == LLR_ANSWER_UNKNOWN && session->waiter.count > 0 && next_ms != 0 &&
		   !session->waiter.cancelled(&session->waiter))
	{
		llr_waiter_turn(&session->waiter, next_ms);
		next_ms = llr_waiter_next_deadline(&session->waiter, deadline_ms,
										   session->config.finish_timeout_ms);
		answer = best_answer(session, logs_only);
	}

	/* Disconnect from the nodes that have not answered yet. */
	llr_waiter_settle(&session->waiter, 0);
	if (answer != LLR_ANSWER_UNKNOWN)
		return answer;
	llr_error_set(&session->error, LLR_STATE_OUTCOME_UNKNOWN,
				  "the outcome of transaction %s is unknown", gid);
	for (int i = 0; i < session->config.node_count; i++)
	{
		if (is_asked(session->nodes[i], logs_only))
			llr_error_cause(&session->error, &session->nodes[i]->error);
	}
	return answer;
}
