/*
 * node.c
 *	  Runs one action on a node of any kind, with the follow-ups that the protocol calls for.
 *
 * node.h has the life cycle.
 */
#include "engine/node.h"

#include <assert.h>

#include "base/clock.h"

/* Forget the last transaction, and take part in this one, as yet with nothing open. */
void
llr_node_join(LlrNode *node, LlrCommit *commit)
{
	node->commit = commit;
	node->branch[0] = '\0';
	node->gid[0] = '\0';
	node->xid = 0;
	llr_commit_add(commit, &node->part);
}

/* Mark an idle node busy, for a kind that starts work of its own and will reply to it. */
void
llr_node_claim(LlrNode *node, LlrAction action)
{
	assert(!llr_node_is_busy(node) && action != LLR_ACTION_NONE);
	node->action = action;
	node->follow_ups = 0;
	node->resume_ms = 0;
	node->interrupted = false;
	node->connections = 0;
	node->moved_ms = 0;
	node->once = false;
	llr_error_clear(&node->error);
}

/* Start an action on an idle node.  It may have its reply by the time this returns. */
void
llr_node_start(LlrNode *node, LlrAction action)
{
	llr_node_claim(node, action);
	node->kind->start(node, action);
}

LlrWatch
llr_node_watch(const LlrNode *node)
{
	if (node->resume_ms != 0)
		return (LlrWatch){.socket = -1, .wake_ms = node->resume_ms};
	return node->kind->watch(node);
}

void
llr_node_step(LlrNode *node)
{
	if (!llr_node_is_busy(node))
		return;
	if (node->resume_ms == 0)
		node->kind->step(node);
	else if (llr_now_ms() >= node->resume_ms)
	{
		node->resume_ms = 0;
		node->kind->start(node, node->action);
	}
}

/* End the action, or schedule its follow-up.  Only the node's kind calls this. */
void
llr_node_reply(LlrNode *node, LlrReply reply)
{
	LlrFollowUp next = llr_follow_up(node->action, reply, node->follow_ups++);

	assert(llr_node_is_busy(node));
	node->reply = reply;
	node->action = node->interrupted || node->once ? LLR_ACTION_NONE : next.action;
	node->resume_ms = llr_node_is_busy(node) ? llr_now_ms() + next.pause_ms : 0;
	if (reply == LLR_REPLY_YES)
		llr_error_clear(&node->error);

	/* A connection that has not moved the deadline leaves that right to the follow-up's. */
	if (node->moved_ms == 0)
		node->connections = 0;
}

/*
 * Ask a busy node to stop.  The action may still succeed, so the caller has to wait for the reply.
 */
void
llr_node_interrupt(LlrNode *node)
{
	if (!llr_node_is_busy(node))
		return;
	node->interrupted = true;
	if (node->resume_ms != 0)
		llr_node_give_up(node);
	else
		node->kind->interrupt(node);
}

/*
 * A kind calls this when it has left one of the node's addresses for another.
 *
 * Our own limits on a wait are meant for one server.  Were they to cover a whole list of hosts, a
 * primary behind a few silent ones would never be reached.  So such a limit starts again at each
 * address.  That holds for only one connection of an action, the first to get beyond one address.
 * Otherwise an action that is repeated until its deadline would never end.
 */
void
llr_node_note_new_address(LlrNode *node, int64_t tried_ms)
{
	if (node->connections == 1)
		node->moved_ms = tried_ms;
}

/* The node's own deadline, in a wait of timeout_ms that would otherwise end at deadline_ms. */
int64_t
llr_node_deadline(const LlrNode *node, int64_t deadline_ms, int64_t timeout_ms)
{
	if (deadline_ms == LLR_NEVER || node->moved_ms == 0 ||
		node->moved_ms + timeout_ms < deadline_ms)
		return deadline_ms;
	return node->moved_ms + timeout_ms;
}

/*
 * Whether a node has passed that deadline.  One that is still connecting first goes on to its next
 * address, however long its connect_timeout is.  The node may reply meanwhile.
 */
bool
llr_node_is_overdue(LlrNode *node, int64_t deadline_ms, int64_t timeout_ms)
{
	if (llr_now_ms() < llr_node_deadline(node, deadline_ms, timeout_ms))
		return false;
	if (timeout_ms > 0 && node->connections == 1)
	{
		node->is_hurried = true;
		llr_node_step(node);
		node->is_hurried = false;
	}
	return llr_now_ms() >= llr_node_deadline(node, deadline_ms, timeout_ms);
}

/*
 * Stop waiting for a busy node.  The request may yet take effect, so the reply is LOST.  The
 * connection is dropped, or else a late answer would be taken for that of the next action.
 */
void
llr_node_give_up(LlrNode *node)
{
	if (!llr_node_is_busy(node))
		return;

	/* Between two tries the connection is idle, and the last reply says more than ours would. */
	if (node->resume_ms == 0)
		node->kind->disconnect(node);
	if (!llr_error_is_set(&node->error))
		llr_error_set(&node->error, LLR_STATE_CONNECTION_LOST, "node \"%s\" did not answer in time",
					  node->name);
	node->interrupted = true;
	llr_node_reply(node, LLR_REPLY_LOST);
}
