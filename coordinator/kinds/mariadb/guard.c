/*
 * guard.c
 *	  Keeps a write on the handle from committing by itself after llr_prepare().
 *
 * Between llr_prepare() and the end of the transaction, the application runs, and may still use the
 * handle.  If the connection were outside any transaction then, a write would commit at once, and
 * would stay even though the application was told "rolled back".  That is so in two cases.  XA
 * PREPARE may detach the branch from the connection, as it does under MySQL's xa_detach_on_prepare
 * and MariaDB's pseudo_slave_mode.  Or llr_prepare() may fail, and roll the branch back.
 *
 * So the batch that might leave the connection free goes on to start an empty XA transaction, the
 * guard, and ends it.  In that state the server refuses every statement that uses a table or would
 * commit, whatever the session has set.  If the connection still holds the prepared branch, the
 * server refuses to start the guard, and the branch does the same job.  We thus need to know
 * neither the product nor its settings.  The guard is never prepared, so it cannot outlive the
 * connection.  llr's next batch rolls it back first.
 */
#include "kinds/mariadb/node.h"

#include <mysqld_error.h>
#include <stdio.h>
#include <string.h>

/* The guard has the name of its branch, which makes it unique, and a qualifier of its own. */
#define GUARD_QUALIFIER "guard"

/*
 * Add the statements that raise the guard to the end of the batch, if we are in llr_prepare() and
 * the application has had this connection's handle.
 */
void
llr_maria_raise_guard(LlrMaria *maria)
{
	const LlrCommit *commit = maria->other.node.commit;

	if (commit == NULL || !commit->early || maria->link.lent != maria->link.mysql)
		return;
	maria->guard = LLR_GUARD_UP;
	snprintf(maria->guard_name, sizeof(maria->guard_name), "%s", maria->other.branch.name);
	llr_maria_add_xid(maria, "START", maria->guard_name, GUARD_QUALIFIER);
	llr_maria_add_xid(maria, "END", maria->guard_name, GUARD_QUALIFIER);
}

/*
 * Take in the answer to XA PREPARE's batch.  Returns true if that has stopped only because the
 * connection still holds the branch.  "before" is the number of statements before the guard's.
 */
bool
llr_maria_guard_is_needless(LlrMaria *maria, int before)
{
	if (maria->link.succeeded == before && maria->link.code == ER_XAER_RMFAIL)
		maria->guard = LLR_GUARD_NEEDLESS;
	else if (maria->link.succeeded <= before)
		maria->guard = LLR_GUARD_NONE;
	return maria->guard == LLR_GUARD_NEEDLESS;
}

/*
 * Before a prepared branch is rolled back, see that the connection is still in a transaction.  The
 * application can get out of any, with mysql_reset_connection() for one.  What it has written since
 * may have committed, so the outcome is then unknown.  The server's last answer tells us.
 */
void
llr_maria_check_guard(LlrMaria *maria)
{
	if (maria->guard != LLR_GUARD_NONE &&
		(maria->link.mysql->server_status & SERVER_STATUS_IN_TRANS) == 0)
		maria->other.branch.escaped = true;
}

/* Begin a batch by dropping the guard, if it is up.  Returns how many statements that adds. */
int
llr_maria_drop_guard(LlrMaria *maria)
{
	bool up = maria->guard == LLR_GUARD_UP;

	if (up)
		llr_maria_add_xid(maria, "ROLLBACK", maria->guard_name, GUARD_QUALIFIER);
	maria->guard = LLR_GUARD_NONE;
	return up;
}

/* If the server no longer has the guard, the application has left it, and begun its own. */
static void
reclaim_done(LlrMaria *maria)
{
	if (maria->link.succeeded == 0)
	{
		maria->other.branch.escaped |= strncmp(maria->link.sqlstate, "XA", 2) == 0;
		llr_maria_disconnect(maria);
	}
	llr_maria_reply(maria, LLR_REPLY_YES);
}

/* The kind's start_reclaim(): drop the guard that a rollback has left, and see that it has held. */
void
llr_maria_start_reclaim(LlrOther *other)
{
	LlrMaria *maria = (LlrMaria *) other;

	llr_maria_check_guard(maria);
	if (!llr_maria_drop_guard(maria))
		llr_maria_reply(maria, LLR_REPLY_YES);
	else if (llr_maria_link_is_ready(&maria->link))
		llr_maria_send(maria, reclaim_done);
	else
		llr_maria_close_and_reply(maria, LLR_REPLY_YES);
}
