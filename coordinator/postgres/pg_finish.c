/*
 * pg_finish.c
 *	  The protocol's actions that end a branch on a PostgreSQL node.
 */
#include "postgres/pg_exchange.h"

#include <stdio.h>

/* ---- COMMIT and ROLLBACK of a branch that is not prepared ---- */

static void
send_plain_end(LlrPgNode *pg)
{
	llr_pg_set_xact(pg, LLR_REMOTE_XACT_NONE);
	llr_link_send(&pg->link, pg->node.action == LLR_ACTION_COMMIT ? "COMMIT" : "ROLLBACK");
}

static void
plain_end_done(LlrPgNode *pg)
{
	bool failed = llr_pg_failed(pg);

	if (PQtransactionStatus(pg->link.connection) != PQTRANS_IDLE)
		llr_pg_disconnect(pg);
	llr_node_reply(&pg->node, failed ? LLR_REPLY_NO : LLR_REPLY_YES);
}

void
llr_pg_commit(LlrPgNode *pg)
{
	static const LlrPgExchange exchange = {"commit", false, send_plain_end, plain_end_done};

	llr_pg_exchange(pg, &exchange);
	llr_pg_set_xact(pg, LLR_REMOTE_XACT_NONE);
}

void
llr_pg_rollback(LlrPgNode *pg)
{
	static const LlrPgExchange exchange = {"roll back", false, send_plain_end, plain_end_done};
	PGTransactionStatusType status = PQtransactionStatus(pg->link.connection);
	bool escaped = llr_pg_has_escaped(pg);

	if (!escaped && pg->link.state == LLR_LINK_IDLE &&
		(status == PQTRANS_INTRANS || status == PQTRANS_INERROR))
	{
		llr_pg_exchange(pg, &exchange);
		return;
	}

	/* Closing the connection rolls back just as well. */
	if (status != PQTRANS_IDLE)
		llr_pg_disconnect(pg);
	llr_pg_set_xact(pg, LLR_REMOTE_XACT_NONE);
	llr_node_reply(&pg->node, escaped ? LLR_REPLY_ESCAPED : LLR_REPLY_YES);
}

/* ---- COMMIT PREPARED and ROLLBACK PREPARED ---- */

/* clang-format off */
#define AS_LOGIN_SQL \
	LLR_PIN_SQL ", " LLR_SAVE_ROLE_SQL("false") ", pg_catalog.set_config('session_authorization', NULL, false)," \
	" pg_catalog.set_config('role', 'none', false)"
/* clang-format on */

/*
 * Only a branch's owner or a superuser can finish it, and being a member of the owner is not
 * enough. The statement cannot share a transaction with SET LOCAL, so the role is set for the
 * session.  It is restored before the first Sync, at which a pooler could give the server to
 * another client; and again after that, in case an error has skipped the first time.
 */
static void
queue_as_owner(LlrPgNode *pg, const char *sql)
{
	static const char restore_sql[] = "SELECT " LLR_RESTORE_ROLE_SQL("false");
	const char *branch = pg->node.branch;

	llr_link_queue(&pg->link, AS_LOGIN_SQL, NULL);
	llr_link_queue(&pg->link,
				   "SELECT set_config('role', owner, false) FROM pg_prepared_xacts"
				   " WHERE gid = $1 AND current_setting('is_superuser') = 'off'",
				   &(LlrPgParams){.count = 1, .values = &branch});
	llr_link_queue(&pg->link, "BEGIN", NULL);
	llr_link_queue(&pg->link, "COMMIT", NULL);
	pg->link.last_wanted = pg->link.sent;
	llr_link_queue(&pg->link, sql, NULL);
	llr_link_queue(&pg->link, restore_sql, NULL);
	llr_link_queue_sync(&pg->link);
	llr_link_queue(&pg->link, restore_sql, NULL);
}

static void
send_finish(LlrPgNode *pg)
{
	char sql[32 + LLR_NAME_SIZE];

	snprintf(sql, sizeof(sql), "%s PREPARED '%s'",
			 pg->node.action == LLR_ACTION_COMMIT_PREPARED ? "COMMIT" : "ROLLBACK",
			 pg->node.branch);
	if (!pg->holds_backend && !pg->as_owner)
	{
		llr_link_send(&pg->link, sql);
		return;
	}

	/* With one Sync for both, the pooler has no chance to take the server in between. */
	llr_link_start_pipeline(&pg->link);
	if (pg->holds_backend)
		llr_link_queue(&pg->link, "ROLLBACK", NULL);
	pg->holds_backend = false;
	if (pg->as_owner)
		queue_as_owner(pg, sql);
	else
		llr_link_queue(&pg->link, sql, NULL);
	llr_link_send_pipeline(&pg->link);
}

static void
finish_done(LlrPgNode *pg)
{
	LlrReply reply = LLR_REPLY_NO;
	bool was_as_owner = pg->as_owner;

	pg->as_owner = false;
	if (pg->link.wanted != NULL || !llr_pg_failed(pg))
		reply = LLR_REPLY_YES;
	else if (llr_error_is(&pg->node.error, LLR_STATE_NO_PRIVILEGE) && !was_as_owner)
	{
		pg->as_owner = true;
		llr_pg_exchange(pg, pg->exchange);
		return;
	}
	else if (llr_error_is(&pg->node.error, LLR_STATE_UNDEFINED))
		reply = pg->node.action == LLR_ACTION_ROLLBACK_PREPARED && pg->branch.vote_answered
					? LLR_REPLY_YES
					: LLR_REPLY_MISSING;
	else if (llr_error_is(&pg->node.error, LLR_STATE_WRONG_STATE))
		reply = LLR_REPLY_BUSY;
	llr_node_reply(&pg->node, reply);
}

void
llr_pg_finish_prepared(LlrPgNode *pg)
{
	static const LlrPgExchange exchange = {"finish a prepared transaction", true, send_finish,
										   finish_done};

	/* If PREPARE was given up on, the branch is no longer tied to a connection. */
	llr_pg_set_xact(pg, LLR_REMOTE_XACT_NONE);
	llr_pg_exchange(pg, &exchange);
}
