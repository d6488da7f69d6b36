/*
 * pg_finish.c
 *	  The protocol's actions that commit or roll back a branch on a PostgreSQL node.
 *
 * These only carry out what has been decided.  A branch that is not prepared must be ended on its
 * own connection.  A prepared one can be finished on any connection to its database, so resolvers
 * use the second half of this file too.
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

/* COMMIT: commit a reader, after the decision.  Whatever the reply, the branch is over. */
void
llr_pg_commit(LlrPgNode *pg)
{
	static const LlrPgExchange exchange = {"commit", false, send_plain_end, plain_end_done};

	llr_pg_exchange(pg, &exchange);
	llr_pg_set_xact(pg, LLR_REMOTE_XACT_NONE);
}

/*
 * ROLLBACK: roll back a branch that is not prepared, whatever state its connection is in.  The
 * reply is ESCAPED if the application has ended the transaction already, since it may have
 * committed.
 */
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

/* Save the session's role, and switch to the one that logged in. */
#define AS_LOGIN_SQL \
	LLR_SEARCH_PATH_SQL ", " LLR_SAVE_ROLE_SQL("false") \
	", pg_catalog.set_config('session_authorization', NULL, false)," \
	" pg_catalog.set_config('role', 'none', false)"

/* clang-format on */

/*
 * Queue COMMIT PREPARED or ROLLBACK PREPARED so that it runs as the branch's owner.
 *
 * Only the owner or a superuser can finish a branch, and being a member of the owning role is not
 * enough.  The statement cannot share a transaction with SET LOCAL, so the role is set for the
 * session, and BEGIN and COMMIT end the pipeline's implicit transaction without a Sync.  The role
 * is restored before the first Sync, at which a pooler could give the backend to another client;
 * and again after that, in case an error has skipped the first attempt.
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

	/*
	 * End the empty transaction that has kept our backend.  Both statements share one Sync, so the
	 * pooler has no chance to take the backend in between.
	 */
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

/*
 * A refusal for lack of privilege is tried once more, as the branch's owner.  SQLSTATE 55000 means
 * that another backend is finishing the branch at this moment.
 *
 * "Does not exist" proves little, so the reply to it is MISSING.  The exception is the rollback of
 * a branch whose PREPARE has been answered: no PREPARE can still be on its way, so there is nothing
 * left to roll back.
 */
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

/* COMMIT_PREPARED and ROLLBACK_PREPARED: finish the branch that node.branch names. */
void
llr_pg_finish_prepared(LlrPgNode *pg)
{
	static const LlrPgExchange exchange = {"finish a prepared transaction", true, send_finish,
										   finish_done};

	/*
	 * If we gave up waiting for PREPARE, the branch still counts as open, which would keep the
	 * exchange from opening a new connection.
	 */
	llr_pg_set_xact(pg, LLR_REMOTE_XACT_NONE);
	llr_pg_exchange(pg, &exchange);
}
