/*
 * node.c
 *	  The LlrOtherKind of MariaDB and MySQL nodes.
 *
 * The engine calls these functions.  The other files start an exchange, and step() carries it
 * through, and calls the function that goes on from there.  node.h explains exchanges, and lists
 * the files.
 */
#include "kinds/mariadb/node.h"

/* The engine's limits start again at each of the host's addresses: see engine/node.c. */
static void
step_connecting(LlrMaria *maria)
{
	LlrNode *node = &maria->other.node;

	if (node->is_hurried)
		maria->link.deadline_ms = 0;
	llr_maria_link_step(&maria->link);
	if (maria->link.state != LLR_MARIA_BROKEN)
		llr_node_note_new_address(node, maria->link.moved_ms);
}

/*
 * Move the link and the killer on.  Once the exchange is over, call maria->done; or reply LOST if
 * the connection has broken, since we cannot know how much of the batch ran.
 */
static void
step(LlrNode *node)
{
	LlrMaria *maria = (LlrMaria *) node;
	LlrMariaLink *link = &maria->link;

	llr_maria_step_kill(maria);
	if (link->state == LLR_MARIA_CONNECTING)
		step_connecting(maria);
	else
		llr_maria_link_step(link);

	/* Wait for the answer to a KILL too, or it could strike whatever we sent next. */
	if (llr_maria_link_is_busy(link) || maria->kill == LLR_KILL_SENT)
		return;
	llr_maria_link_close(&maria->killer);
	maria->kill = LLR_KILL_NONE;
	llr_buffer_reset(&maria->sql);
	link->receive_row = NULL;
	if (link->state != LLR_MARIA_IDLE)
	{
		/* A write that cannot roll back counts even if the rest of the answer is lost. */
		maria->other.branch.irrevocable = maria->other.branch.irrevocable || link->unsafe_write;
		link->unsafe_write = false;
		llr_maria_explain_break(maria);
		llr_maria_close_and_reply(maria, LLR_REPLY_LOST);
		return;
	}
	maria->other.backslash_escapes =
		(link->mysql->server_status & SERVER_STATUS_NO_BACKSLASH_ESCAPES) == 0;
	maria->done(maria);
}

/*
 * A node can wait on only one socket.  The killer's work is short, so the statement's answer waits
 * for it.
 */
static LlrWatch
watch(const LlrNode *node)
{
	const LlrMaria *maria = (const LlrMaria *) node;

	return llr_maria_link_watch(maria->kill == LLR_KILL_NONE ? &maria->link : &maria->killer);
}

static void
ignore_row(void *argument, const PGresult *row)
{
	(void) argument;
	(void) row;
}

/*
 * Ask the server to stop the statement.  A connection that is not yet identified has run none of
 * the action, and is simply dropped.
 */
static void
interrupt(LlrNode *node)
{
	LlrMaria *maria = (LlrMaria *) node;

	/* The caller wants no more rows, whether its statement has been sent yet or not. */
	if (maria->link.receive_row != NULL)
		maria->link.receive_row = ignore_row;
	maria->work.receive_row = ignore_row;
	if (maria->stage == LLR_MARIA_UNIDENTIFIED)
	{
		llr_node_give_up(node);
		return;
	}
	llr_maria_start_kill(maria);

	/*
	 * While the killer is at work, only its socket is watched.  If it cannot get through, this step
	 * is the only chance to see that the statement has ended.
	 */
	step(node);
}

static void
disconnect(LlrNode *node)
{
	llr_maria_disconnect((LlrMaria *) node);
}

static void
open_done(LlrMaria *maria)
{
	llr_maria_reply(maria, LLR_REPLY_YES);
}

/* Always make a new connection, so that what is learnt of the server is fresh. */
static void
start_open(LlrOther *other, bool set_up)
{
	llr_maria_disconnect((LlrMaria *) other);
	llr_maria_connect((LlrMaria *) other, open_done, set_up);
}

static void *
handle(LlrOther *other)
{
	return llr_maria_link_lend(&((LlrMaria *) other)->link);
}

static void
release(LlrOther *other, bool forked)
{
	LlrMaria *maria = (LlrMaria *) other;

	llr_maria_link_end_loan(&maria->link);
	if (forked)
	{
		llr_maria_link_disown(&maria->link);
		llr_maria_link_disown(&maria->killer);
	}
	llr_maria_disconnect(maria);
	llr_buffer_free(&maria->sql);
}

const LlrOtherKind llr_mariadb_kind = {
	.node = {llr_maria_start, step, watch, interrupt, disconnect},
	.size = sizeof(LlrMaria),
	.start_open = start_open,
	.start_work = llr_maria_start_work,
	.start_undo = llr_maria_start_undo,
	.handle = handle,
	.start_reclaim = llr_maria_start_reclaim,
	.release = release};
