/*
 * work.c
 *	  The application's statements on a MariaDB node.
 *
 * They travel in one batch behind whatever we owe the node, XA START and savepoints.  The server
 * itself refuses anything that would commit inside an XA transaction, so we read none of them.
 */
#include "kinds/mariadb/node.h"

#include <mysqld_error.h>
#include <string.h>

#define SAVEPOINT_NAME "llr_savepoint_%d"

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

/* The server's own message names a state of XA that the application never asked for. */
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

static bool
preamble_failed(LlrMaria *maria)
{
	if (maria->link.succeeded >= maria->preamble)
		return false;

	/* Nothing may run on this connection in the belief that it is inside the transaction. */
	llr_maria_failed(maria, "begin a transaction or a savepoint");
	llr_maria_close_and_reply(maria, LLR_REPLY_NO);
	return true;
}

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

	/* The server does not report a write by a function in a SELECT, so any branch may have one. */
	llr_other_note_begun(&maria->other, !branch->read_only);
}

static void send_work(LlrMaria *maria);

static void
preamble_done(LlrMaria *maria)
{
	if (!preamble_failed(maria))
		send_work(maria);
}

static void
send_work(LlrMaria *maria)
{
	LlrOther *other = &maria->other;
	const LlrOtherWork *work = &maria->work;
	size_t length = work->sql != NULL ? strlen(work->sql) : 0;

	/* The server would hang up, perhaps before we had sent it all and could hear why. */
	if (length > maria->longest_batch)
	{
		llr_maria_explain_too_long(maria, length);
		llr_maria_reply(maria, LLR_REPLY_NO);
		return;
	}
	if (other->branch.stage == LLR_OTHER_NOT_BEGUN && !other->branch.read_only &&
		llr_error_is_set(&other->unfit))
	{
		llr_error_copy(&other->node.error, &other->unfit);
		llr_maria_close_and_reply(maria, LLR_REPLY_NO);
		return;
	}
	maria->preamble = llr_maria_restore_settings(maria);
	if (other->branch.stage == LLR_OTHER_NOT_BEGUN)
		add_begin(maria);

	/* One that was released needs no statement: the next of its name replaces it. */
	for (; other->branch.savepoints < work->savepoints; maria->preamble++)
	{
		llr_maria_add(maria, "SAVEPOINT ");
		llr_buffer_printf(&maria->sql, SAVEPOINT_NAME, ++other->branch.savepoints);
	}

	/* A statement that fits by itself must not fail for what we put in front of it. */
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
	if (!failed && maria->link.warned && !maria->other.branch.irrevocable)
		warn_of_unsafe_write(&maria->other);
	llr_maria_reply(maria, failed ? LLR_REPLY_NO : LLR_REPLY_YES);
}

void
llr_maria_start_undo(LlrOther *other, int savepoint)
{
	LlrMaria *maria = (LlrMaria *) other;

	if (!llr_maria_check_attached(maria))
		return;

	/* It would have got the savepoint before any later work. */
	if (other->branch.savepoints < savepoint)
	{
		llr_maria_reply(maria, LLR_REPLY_YES);
		return;
	}
	other->branch.savepoints = savepoint;
	llr_buffer_printf(&maria->sql, "ROLLBACK TO SAVEPOINT " SAVEPOINT_NAME, savepoint);
	llr_maria_send(maria, undo_done);
}
