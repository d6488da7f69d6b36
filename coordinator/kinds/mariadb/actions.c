/*
 * actions.c
 *	  The protocol's actions on a MariaDB node, as XA statements.
 *
 * llr_maria_start() is the way in for all of them, and other.h says what their replies must
 * guarantee.  Those on a branch that is still open are here, and the rest are in prepared.c.
 *
 * XA END must come before a branch can prepare, commit or roll back, and is sent first in the same
 * batch.  The server stops a batch at its first error.  So if link.succeeded is 0, XA END has
 * failed, and the statement that matters has certainly not run.
 */
#include "kinds/mariadb/node.h"

#include <mysqld_error.h>
#include <string.h>

/*
 * llr_maria_failed() for a batch that starts with XA END.  That statement fails if the server has
 * rolled the branch back, even if the application ignored the error on the handle and went on.  The
 * error then says so, and asks for a retry.
 */
static bool
end_failed(LlrMaria *maria, const char *verb)
{
	LlrNode *node = &maria->other.node;

	if (!llr_maria_failed(maria, verb))
		return false;
	if (maria->link.code == ER_XA_RBDEADLOCK ||
		strstr(maria->link.message, "ROLLBACK ONLY") != NULL)
	{
		llr_error_set(&node->error, LLR_MARIA_STATE_RETRY,
					  "node \"%s\" has rolled the transaction back", node->name);
		llr_error_detail(&node->error, "A statement there met a deadlock or a lock wait timeout.");
	}
	return true;
}

/* ---- Before the decision ---- */

static void
probe_done(LlrMaria *maria)
{
	LlrNode *node = &maria->other.node;

	if (!llr_maria_failed(maria, "check the transaction") &&
		(maria->link.mysql->server_status & SERVER_STATUS_IN_TRANS) == 0)
		llr_error_set(&node->error, LLR_MARIA_STATE_RETRY,
					  "node \"%s\" has rolled the transaction back", node->name);
	llr_maria_reply(maria, llr_error_is_set(&node->error) ? LLR_REPLY_NO : LLR_REPLY_YES);
}

/*
 * PROBE, for a read-only branch.  The answer to any statement tells whether the transaction is
 * still open.
 */
static void
probe(LlrMaria *maria)
{
	llr_maria_add(maria, "DO 0");
	llr_maria_send(maria, probe_done);
}

/* XA END, the user lock, and XA PREPARE. */
#define PREPARE_STATEMENTS 3

/*
 * Reply NO only if the branch is certainly not prepared, which is when XA END has failed.  After
 * any later error reply LOST, so that the abort treats the branch as one that may be prepared.
 */
static void
prepare_done(LlrMaria *maria)
{
	llr_other_set_stage(&maria->other, LLR_OTHER_VOTED);
	if (llr_maria_guard_is_needless(maria, PREPARE_STATEMENTS) ||
		!end_failed(maria, "prepare transaction"))
		llr_maria_reply(maria, LLR_REPLY_YES);
	else
		llr_maria_reply(maria, maria->link.succeeded == 0 ? LLR_REPLY_NO : LLR_REPLY_LOST);
}

/* PREPARE.  The user lock tells others that this connection holds the branch: see prepared.c. */
static void
prepare(LlrMaria *maria)
{
	const char *branch = maria->other.branch.name;

	if (!llr_other_check_name(&maria->other))
	{
		llr_maria_reply(maria, LLR_REPLY_NO);
		return;
	}
	llr_other_set_stage(&maria->other, LLR_OTHER_VOTE_PENDING);
	llr_maria_add_xa(maria, "END", branch);
	llr_buffer_printf(&maria->sql, "; DO GET_LOCK(_utf8mb4'%s', 0)", branch);
	llr_maria_add_xa(maria, "PREPARE", branch);
	llr_maria_raise_guard(maria);
	llr_maria_send(maria, prepare_done);
}

/* ---- Committing or rolling back a branch that is not prepared ---- */

/*
 * Reply NO only if the branch has certainly not committed: XA END failed, or the server says that
 * it has rolled back.  Any other error leaves the outcome unknown.
 */
static void
commit_done(LlrMaria *maria)
{
	unsigned code = maria->link.code;
	bool definite = maria->link.succeeded == 0 || code == ER_XA_RBROLLBACK ||
					code == ER_XA_RBTIMEOUT || code == ER_XA_RBDEADLOCK || code == ER_LOCK_DEADLOCK;

	if (!end_failed(maria, "commit"))
	{
		llr_maria_set_stage(maria, LLR_MARIA_FREE);
		llr_maria_reply(maria, LLR_REPLY_YES);
		return;
	}

	/*
	 * Close a connection whose state we do not know.  But when DECIDE has failed at XA END, keep it
	 * for the ROLLBACK that follows, which finds out whether the application ended the branch.
	 */
	if (maria->link.succeeded > 0 || maria->other.node.action != LLR_ACTION_DECIDE)
		llr_maria_disconnect(maria);
	llr_maria_reply(maria, definite ? LLR_REPLY_NO : LLR_REPLY_LOST);
}

/* DECIDE for the only writer, or COMMIT for a read-only branch.  Both commit in one phase. */
static void
commit(LlrMaria *maria)
{
	llr_maria_add_xa(maria, "END", maria->other.branch.name);
	llr_maria_add_xa(maria, "COMMIT", maria->other.branch.name);
	llr_buffer_add(&maria->sql, " ONE PHASE");
	llr_maria_send(maria, commit_done);
}

/*
 * The reply is YES even after an error, unless the server says that the connection no longer has
 * this branch.  The application has then ended it through the handle, and may have committed it.
 */
static void
rollback_done(LlrMaria *maria)
{
	LlrNode *node = &maria->other.node;
	unsigned code = maria->link.code;

	llr_maria_note_rollback_warning(maria);
	llr_maria_set_stage(maria, LLR_MARIA_FREE);

	/* Closing the connection rolls back just as well. */
	if (code != 0)
		llr_maria_disconnect(maria);
	if (code != ER_XAER_NOTA && code != ER_XAER_OUTSIDE)
	{
		llr_maria_reply(maria, LLR_REPLY_YES);
		return;
	}
	llr_error_set(&node->error, LLR_STATE_BAD_TERMINATION,
				  "the transaction on node \"%s\" was ended behind llr's back", node->name);
	llr_maria_reply(maria, LLR_REPLY_ESCAPED);
}

/*
 * XA END is refused if the branch is no longer active, as after a deadlock, and XA ROLLBACK has
 * then not run.  Send it again by itself.
 */
static void
first_rollback_done(LlrMaria *maria)
{
	if (maria->link.succeeded > 0)
	{
		rollback_done(maria);
		return;
	}
	llr_maria_add_xa(maria, "ROLLBACK", maria->other.branch.name);
	llr_maria_raise_guard(maria);
	llr_maria_send(maria, rollback_done);
}

/* ROLLBACK.  If the connection is gone or unusable, closing it is all that is needed. */
static void
roll_back(LlrMaria *maria)
{
	if (maria->stage != LLR_MARIA_ATTACHED || !llr_maria_link_is_ready(&maria->link))
	{
		llr_maria_close_and_reply(maria, LLR_REPLY_YES);
		return;
	}
	llr_maria_add_xa(maria, "END", maria->other.branch.name);
	llr_maria_add_xa(maria, "ROLLBACK", maria->other.branch.name);
	llr_maria_raise_guard(maria);
	llr_maria_send(maria, first_rollback_done);
}

/* The kind's node.start(): begin the chain of exchanges for an action. */
void
llr_maria_start(LlrNode *node, LlrAction action)
{
	static const LlrMariaStep on_open_branch[] = {[LLR_ACTION_PROBE] = probe,
												  [LLR_ACTION_PREPARE] = prepare,
												  [LLR_ACTION_DECIDE] = commit,
												  [LLR_ACTION_COMMIT] = commit};
	LlrMaria *maria = (LlrMaria *) node;

	if (action == LLR_ACTION_ROLLBACK)
		roll_back(maria);
	else if (action == LLR_ACTION_COMMIT_PREPARED || action == LLR_ACTION_ROLLBACK_PREPARED)
		llr_maria_finish(maria);
	else if (action == LLR_ACTION_LIST)
		llr_maria_connect(maria, llr_maria_list, false);
	else if ((int) action >= LLR_LENGTH(on_open_branch) || on_open_branch[action] == NULL)
		llr_node_reply(node, llr_other_cannot_tell(node));
	else if (llr_maria_check_attached(maria))
		on_open_branch[action](maria);
}
