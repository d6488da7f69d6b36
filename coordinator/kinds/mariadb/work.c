/*
 * work.c
 *	  The application's statements and savepoints on a MariaDB node.
 *
 * The application's SQL travels in one batch behind a preamble of llr's own statements: those that
 * begin the branch, and the savepoints that the node does not have yet.  So these cost no round
 * trip of their own, unless the application has the handle and works without going through llr.
 *
 * The server itself refuses anything that would commit inside an XA transaction, so llr does not
 * scan the SQL here as it must for PostgreSQL.
 */
#include "kinds/mariadb/node.h"

#include <mysqld_error.h>
#include <string.h>

#define SAVEPOINT_NAME "llr_savepoint_%d"

/*
 * Warn of a write to a table without transactions, such as a MyISAM table.  Marking the branch
 * keeps the library from reporting a later rollback as complete.
 */
static void
warn_of_unsafe_write(LlrOther *other)
{
	LlrError warning = {0};

	other->branch.irrevocable = true;
	llr_error_set(&warning, LLR_STATE_WARNING,
				  "node \"%s\" has written to a table that cannot roll back", other->node.name);
	llr_error_detail(&warning, "That write stays, however the transaction ends.");
	llr_error_hint(&warning, "Convert the table with ALTER TABLE ... ENGINE = InnoDB.");
	other->caller->warn(other, &warning);
	llr_error_free(&warning);
}

/*
 * Reword ER_XAER_RMFAIL, with which the server refuses a statement in the present state of the XA
 * transaction.  Its message names that state, which means nothing to the application.
 */
static void
explain_refusal(LlrMaria *maria)
{
	LlrNode *node = &maria->other.node;

	if (strstr(maria->link.message, "ROLLBACK ONLY") != NULL)
		llr_error_set(&node->error, LLR_STATE_FAILED_TRANSACTION,
					  "node \"%s\" has rolled the transaction back", node->name);
	else if (strstr(maria->link.message, "ACTIVE") != NULL)
	{
		llr_error_set(&node->error, LLR_STATE_BAD_TERMINATION,
					  "a statement for node \"%s\" would end its transaction", node->name);
		llr_error_detail(&node->error, "BEGIN, COMMIT and ROLLBACK do, and so do DDL, TRUNCATE and "
									   "LOCK TABLES, which commit implicitly.");
		llr_error_hint(&node->error, "Run it outside llr.");
	}
}

/* If one of llr's own statements has failed, reply NO and return true. */
static bool
preamble_failed(LlrMaria *maria)
{
	if (maria->link.succeeded >= maria->preamble)
		return false;

	/*
	 * The branch is not as we have recorded it, so close the connection.  Otherwise a later
	 * statement could run outside the transaction, and commit by itself.
	 */
	llr_maria_failed(maria, "begin a transaction or a savepoint");
	llr_maria_close_and_reply(maria, LLR_REPLY_NO);
	return true;
}

/* Reply to the work, and hand its rows to the caller.  SQL with no statement in it is no error. */
static void
work_done(LlrMaria *maria)
{
	LlrOther *other = &maria->other;
	LlrMariaLink *link = &maria->link;

	if (link->unsafe_write && !other->branch.irrevocable)
		warn_of_unsafe_write(other);
	if (preamble_failed(maria))
		return;
	if (link->code != ER_EMPTY_QUERY && llr_maria_failed(maria, NULL))
	{
		if (link->code == ER_XAER_RMFAIL)
			explain_refusal(maria);
		llr_maria_reply(maria, LLR_REPLY_NO);
		return;
	}
	PQclear(other->result);
	other->result = link->rows;
	link->rows = NULL;
	llr_maria_reply(maria, LLR_REPLY_YES);
}

/*
 * Add the statements that begin the branch to the preamble.  The branch counts as begun from now
 * on, before the server has answered, so that the protocol will end it whatever happens.
 */
static void
add_begin(LlrMaria *maria)
{
	static const char *const levels[] = {
		[LLR_READ_COMMITTED] = "SET TRANSACTION ISOLATION LEVEL READ COMMITTED",
		[LLR_REPEATABLE_READ] = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ",
		[LLR_SERIALIZABLE] = "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE"};
	const LlrOtherBranch *branch = &maria->other.branch;

	if (branch->isolation != LLR_ISOLATION_DEFAULT)
		llr_maria_add(maria, levels[branch->isolation]);
	if (branch->read_only)
		llr_maria_add(maria, "SET TRANSACTION READ ONLY");
	llr_maria_add_xa(maria, "START", branch->name);
	maria->preamble += 1 + (branch->isolation != LLR_ISOLATION_DEFAULT) + branch->read_only;
	llr_maria_set_stage(maria, LLR_MARIA_ATTACHED);

	/*
	 * The server does not report a write by a function in a SELECT.  So any branch counts as a
	 * writer, unless it is read-only.
	 */
	llr_other_note_begun(&maria->other, !branch->read_only);
}

static void send_work(LlrMaria *maria);

static void
preamble_done(LlrMaria *maria)
{
	if (!preamble_failed(maria))
		send_work(maria);
}

/*
 * Send maria->work behind its preamble.  The connection is usable, and holds the branch if that has
 * begun.
 */
static void
send_work(LlrMaria *maria)
{
	LlrOther *other = &maria->other;
	const LlrOtherWork *work = &maria->work;
	size_t length = work->sql != NULL ? strlen(work->sql) : 0;

	/*
	 * The server would close the connection over such a statement, perhaps before we could read the
	 * reason.  Refusing it here also keeps the branch alive.
	 */
	if (length > maria->longest_batch)
	{
		llr_maria_explain_too_long(maria, length);
		llr_maria_reply(maria, LLR_REPLY_NO);
		return;
	}

	/*
	 * Begin no writer on a server that could lose its vote.  Disconnect, so that the next try reads
	 * the server's settings afresh.
	 */
	if (other->branch.stage == LLR_OTHER_NOT_BEGUN && !other->branch.read_only &&
		llr_error_is_set(&other->unfit))
	{
		llr_error_copy(&other->node.error, &other->unfit);
		llr_maria_close_and_reply(maria, LLR_REPLY_NO);
		return;
	}
	maria->preamble = llr_maria_drop_guard(maria);
	maria->preamble += llr_maria_restore_settings(maria);
	if (other->branch.stage == LLR_OTHER_NOT_BEGUN)
		add_begin(maria);

	/*
	 * Savepoints are named by their depth.  Releasing one therefore needs no statement: the next
	 * savepoint at that depth replaces it.
	 */
	for (; other->branch.savepoints < work->savepoints; maria->preamble++)
	{
		llr_maria_add(maria, "SAVEPOINT ");
		llr_buffer_printf(&maria->sql, SAVEPOINT_NAME, ++other->branch.savepoints);
	}

	/* If the statement fits only without the preamble, send the preamble ahead of it. */
	if (maria->preamble > 0 && maria->sql.length + strlen("; ") + length > maria->longest_batch)
	{
		llr_maria_send(maria, preamble_done);
		return;
	}
	if (length > 0)
		llr_maria_add(maria, work->sql);
	if (maria->sql.length == 0 && !maria->sql.broken)
	{
		llr_maria_reply(maria, LLR_REPLY_YES);
		return;
	}
	maria->link.receive_row = work->receive_row;
	maria->link.row_argument = work->row_argument;
	llr_maria_send(maria, work_done);
}

/* The kind's start_work().  Only the work that begins a branch may make a new connection. */
void
llr_maria_start_work(LlrOther *other, const LlrOtherWork *work)
{
	LlrMaria *maria = (LlrMaria *) other;

	maria->work = *work;
	if (other->branch.stage == LLR_OTHER_NOT_BEGUN)
		llr_maria_connect(maria, send_work, false);
	else if (llr_maria_check_attached(maria))
		send_work(maria);
}

/* ---- Savepoints ---- */

static void
undo_done(LlrMaria *maria)
{
	bool failed = llr_maria_failed(maria, "roll back to a savepoint");

	if (maria->link.code == ER_SP_DOES_NOT_EXIST)
		llr_error_detail(&maria->other.node.error,
						 "A deadlock rolls back the whole transaction there.");

	/* A warning here says that some tables could not be rolled back. */
	if (!failed && maria->link.warned && !maria->other.branch.irrevocable)
		warn_of_unsafe_write(&maria->other);
	llr_maria_reply(maria, failed ? LLR_REPLY_NO : LLR_REPLY_YES);
}

/* The kind's start_undo().  The savepoint stays on the node, and later ones are gone. */
void
llr_maria_start_undo(LlrOther *other, int savepoint)
{
	LlrMaria *maria = (LlrMaria *) other;

	if (!llr_maria_check_attached(maria))
		return;

	/* A node gets a savepoint with its next work, so without it there is nothing to undo. */
	if (other->branch.savepoints < savepoint)
	{
		llr_maria_reply(maria, LLR_REPLY_YES);
		return;
	}
	other->branch.savepoints = savepoint;
	llr_buffer_printf(&maria->sql, "ROLLBACK TO SAVEPOINT " SAVEPOINT_NAME, savepoint);
	llr_maria_send(maria, undo_done);
}
