/*
 * pg_commit.c
 *	  The protocol's actions on a PostgreSQL node up to the decision: ENLIST, PREPARE and DECIDE.
 *
 * protocol/commit.c asks for them, and acts on the reply, so each reply is a promise.  YES means
 * that the thing is done and durable, and NO that it has not happened and never will.  Whenever
 * neither is certain, the reply is LOST.
 *
 * Success is judged by the command tag and never by the lack of an error.  In a failed transaction,
 * PREPARE TRANSACTION and COMMIT both succeed, with the tag ROLLBACK.
 *
 * Only the library gets ENLIST and DECIDE here, since a backend is its own last resource.
 */
#include "postgres/pg_exchange.h"

#include <inttypes.h>
#include <string.h>

/*
 * Fails if the transaction has an exclusive lock on a system catalog.  Recovery has to connect and
 * to read the catalogs, so once such a branch was prepared, it might never be finished.  Plain SQL
 * has no statement that raises an error, so this divides by zero.
 */
#define CATALOG_LOCK_SQL                                                                           \
	"SELECT 1 / (pg_catalog.count(*) = 0)::pg_catalog.int4 FROM pg_catalog.pg_locks"               \
	" WHERE pid = pg_catalog.pg_backend_pid() AND mode = 'AccessExclusiveLock'"                    \
	" AND locktype = 'relation' AND relation < 16384::pg_catalog.oid; "

static bool
has_command_tag(PGresult *result, const char *tag)
{
	return result != NULL && strcmp(PQcmdStatus(result), tag) == 0;
}

/*
 * The server has prepared or committed.  Reply YES, unless it stopped waiting for its synchronous
 * standbys: a failover could then undo what it did, so nobody may act on it yet.
 */
static void
reply_if_durable(LlrPgNode *pg, const char *what)
{
	if (pg->unreplicated)
		llr_error_set(&pg->node.error, LLR_STATE_CANCELED,
					  "the %s on node \"%s\" may not have reached its synchronous standbys", what,
					  pg->node.name);
	llr_node_reply(&pg->node, pg->unreplicated ? LLR_REPLY_LOST : LLR_REPLY_YES);
}

/*
 * Note whether PREPARE or COMMIT has ended the transaction, as either does even when it fails.  The
 * transaction is still open only if a statement ahead of it failed, so that it never ran.
 */
static void
note_end(LlrPgNode *pg)
{
	if (PQtransactionStatus(pg->link.connection) == PQTRANS_IDLE)
		llr_pg_set_xact(pg, LLR_REMOTE_XACT_NONE);
}

/* ---- ENLIST ---- */

/* The arguments of llr.enlist().  The first four are arrays with an element for each branch. */
typedef enum Column
{
	COLUMN_NAME,
	COLUMN_NUMBER,
	COLUMN_IDENTITY,
	COLUMN_XID,
	COLUMN_LEADER,
	COLUMN_MAY_YIELD,
	COLUMN_COUNT
} Column;

/*
 * Append one array literal to pg->sql, with its terminating zero.  The library's node names have no
 * characters that need escaping.
 */
static void
add_column(LlrPgNode *pg, Column column)
{
	const LlrCommit *commit = pg->node.commit;
	const char *separator = "";

	llr_buffer_add(&pg->sql, "{");
	for (LlrParticipant *each = commit->participants; each != NULL; each = each->next)
	{
		const LlrNode *node = llr_node_of(each);

		if (!llr_commit_is_branch(commit, each))
			continue;
		if (column == COLUMN_NAME)
			llr_buffer_printf(&pg->sql, "%s\"%s\"", separator, node->name);
		else if (column == COLUMN_NUMBER)
			llr_buffer_printf(&pg->sql, "%s%d", separator, node->number);
		else
			llr_buffer_printf(&pg->sql, "%s%" PRId64, separator,
							  (int64_t) (column == COLUMN_XID ? node->xid : node->identity));
		separator = ",";
	}
	llr_buffer_add_bytes(&pg->sql, "}", sizeof("}"));
}

/*
 * Queue the call that tells the last resource which branches its record must name.  The call
 * returns the gid, and from then on the extension inserts the record when the transaction commits.
 */
static void
queue_enlist(LlrPgNode *pg)
{
	const LlrCommit *commit = pg->node.commit;
	const char *values[COLUMN_COUNT] = {[COLUMN_LEADER] = ""};

	assert(commit->two_phase && commit->decider == &pg->node.part);
	llr_buffer_reset(&pg->sql);
	for (Column column = COLUMN_NAME; column <= COLUMN_XID; column++)
		add_column(pg, column);
	if (pg->sql.broken)
	{
		llr_link_set_state(&pg->link, LLR_LINK_BROKEN);
		return;
	}
	values[COLUMN_MAY_YIELD] = pg->branch.may_yield && !commit->early ? "t" : "f";
	values[COLUMN_NAME] = pg->sql.data;
	for (Column column = COLUMN_NUMBER; column <= COLUMN_XID; column++)
		values[column] = strchr(values[column - 1], '\0') + 1;
	for (LlrParticipant *each = commit->participants; each != NULL; each = each->next)
	{
		if (each->commit_first && llr_commit_is_branch(commit, each))
			values[COLUMN_LEADER] = llr_node_of(each)->name;
	}
	llr_pg_queue_cached(pg, LLR_ROLE_FOR_LOG_SQL, NULL);
	llr_pg_queue_cached(pg,
						"SELECT llr.enlist($1, $2, $3, $4, $5, $6), " LLR_RESTORE_ROLE_SQL("true"),
						&(LlrPgParams){.count = COLUMN_COUNT, .values = values});
}

static void
send_enlist(LlrPgNode *pg)
{
	if (pg->server.log != LLR_PG_LOG_USABLE)
	{
		llr_pg_explain_log(pg);
		llr_node_reply(&pg->node, LLR_REPLY_MISSING);
		return;
	}
	llr_link_start_pipeline(&pg->link);
	if (!llr_pg_has_begun(pg))
		llr_pg_queue_begin(pg);
	queue_enlist(pg);
	llr_link_send_pipeline(&pg->link);
}

static void
enlist_done(LlrPgNode *pg)
{
	if (llr_pg_failed(pg))
	{
		/* If the transaction was begun only for this, drop it: another node may yet decide. */
		if (pg->branch.xact == LLR_REMOTE_XACT_STARTING)
			llr_pg_disconnect(pg);
		llr_node_reply(&pg->node, LLR_REPLY_NO);
		return;
	}
	llr_pg_set_xact(pg, LLR_REMOTE_XACT_OPEN);
	llr_pg_note_probe(pg, pg->link.last);
	if (!pg->node.part.has_gid)
		llr_error_set(&pg->node.error, LLR_STATE_NOT_SUPPORTED,
					  "node \"%s\" issued a gid that this version of llr cannot read",
					  pg->node.name);
	llr_node_reply(&pg->node, pg->node.part.has_gid ? LLR_REPLY_YES : LLR_REPLY_NO);
}

static const LlrPgExchange enlist_exchange = {"open the log", true, send_enlist, enlist_done};

static void
send_log_check(LlrPgNode *pg)
{
	llr_link_send(&pg->link, "SELECT " LLR_LOG_SQL);
}

static void
log_check_done(LlrPgNode *pg)
{
	if (llr_pg_failed(pg))
	{
		llr_node_reply(&pg->node, LLR_REPLY_NO);
		return;
	}
	llr_pg_note_log(pg, llr_pg_value(pg->link.last, 0));
	llr_pg_exchange(pg, &enlist_exchange);
}

/*
 * ENLIST: make the node the last resource, beginning a transaction there if it has none, and get
 * the gid.  The reply is MISSING, with no harm done to the branch, if the node has no log that we
 * may use.
 */
void
llr_pg_enlist(LlrPgNode *pg)
{
	static const LlrPgExchange log_check = {"look for the log", false, send_log_check,
											log_check_done};
	bool lacks_log = pg->server.log != LLR_PG_LOG_USABLE;

	if (!llr_pg_check_sound(pg))
		return;

	/*
	 * The extension may have been created since we connected, so look again: by connecting anew, or
	 * if that would lose the branch, with a query.
	 */
	if (lacks_log && !llr_pg_has_begun(pg))
		llr_pg_disconnect(pg);
	llr_pg_exchange(pg, lacks_log && llr_pg_has_begun(pg) ? &log_check : &enlist_exchange);
}

/* ---- PREPARE ---- */

/*
 * A prepared transaction belongs to the role that is current at its PREPARE, and only that role or
 * a superuser can finish it.  Recovery can count on the role that logged in and on no other: this
 * very transaction may have created the one that it switched to.  The deferred triggers go first,
 * since they must still run as the application's role.
 */
#define AS_LOGIN_STATEMENTS 3
#define AS_LOGIN_SQL                                                                               \
	"SET CONSTRAINTS ALL IMMEDIATE; "                                                              \
	"SET LOCAL SESSION AUTHORIZATION DEFAULT; SET LOCAL ROLE NONE; "

static void
send_prepare(LlrPgNode *pg)
{
	bool as_login = pg->settings.names_role && !pg->server.is_superuser;

	llr_buffer_reset(&pg->sql);
	if (pg->branch.may_have_run_utility)
		llr_buffer_add(&pg->sql, CATALOG_LOCK_SQL);
	if (as_login)
		llr_buffer_add(&pg->sql, AS_LOGIN_SQL);
	llr_pg_add_durability(pg);
	llr_buffer_printf(&pg->sql, "PREPARE TRANSACTION '%s'", pg->node.branch);

	/* A SET ROLE for the session outlasts PREPARE, and that role could not finish the branch. */
	pg->as_owner = as_login && pg->settings.ever_set;

	/*
	 * Keep our backend by opening an empty transaction.  Otherwise, clients that wait for this
	 * branch's locks could fill the pool, and leave no backend for the COMMIT PREPARED that would
	 * free them.
	 */
	if (pg->server.pooled)
		llr_buffer_add(&pg->sql, "; BEGIN");
	llr_pg_send_sql(pg, LLR_REPLY_NO);

	/* The position of PREPARE TRANSACTION among the statements above. */
	pg->link.last_wanted = (pg->branch.may_have_run_utility ? 1 : 0) +
						   (as_login ? AS_LOGIN_STATEMENTS : 0) + LLR_DURABILITY_STATEMENTS;
}

/* Set the node's error for a PREPARE that has not succeeded. */
static void
explain_refusal(LlrPgNode *pg)
{
	LlrError *error = &pg->node.error;

	if (!llr_pg_failed(pg))
		llr_error_set(error, LLR_STATE_ROLLED_BACK, "node \"%s\" rolled back instead of preparing",
					  pg->node.name);
	else if (pg->branch.may_have_run_utility && pg->link.failed_at == 0 &&
			 llr_error_is(error, "22012"))
	{
		llr_error_set(
			error, LLR_STATE_NOT_SUPPORTED,
			"cannot prepare a transaction that has locked a system catalog on node \"%s\"",
			pg->node.name);
		llr_error_detail(error, "The lock could keep recovery out for ever.");
	}
	llr_pg_explain_vote(pg);
}

static void
prepare_done(LlrPgNode *pg)
{
	pg->branch.vote_answered = true;

	/* Only this tag is a yes. */
	if (!has_command_tag(pg->link.wanted, "PREPARE TRANSACTION"))
	{
		bool cancelled;

		explain_refusal(pg);
		note_end(pg);

		/*
		 * A cancel can take effect after PREPARE is durable and before its command tag is sent.
		 * Reply LOST then, so that the abort sends ROLLBACK PREPARED.  Any other error of the
		 * server's means that the branch is not prepared.  If a proxy has made one up, the
		 * transaction still rolls back, and recovery ends the branch.
		 */
		cancelled = !llr_pg_has_begun(pg) && llr_error_is(&pg->node.error, LLR_STATE_CANCELED);
		pg->branch.was_prepared = cancelled;

		/*
		 * postgres_fdw's session has kept the transaction's SETs if PREPARE succeeded, and not
		 * otherwise.  Nobody can tell which, so the session must not be used again.
		 */
		if (cancelled && pg->link.borrowed)
			llr_pg_disconnect(pg);
		llr_node_reply(&pg->node, cancelled ? LLR_REPLY_LOST : LLR_REPLY_NO);
		return;
	}
	llr_pg_set_xact(pg, LLR_REMOTE_XACT_NONE);
	pg->branch.was_prepared = true;
	pg->holds_backend = PQtransactionStatus(pg->link.connection) != PQTRANS_IDLE;
	reply_if_durable(pg, "vote");
}

/*
 * PREPARE: prepare the branch under the name in node.branch.  After NO it is not prepared, and
 * after LOST it may be.
 */
void
llr_pg_prepare(LlrPgNode *pg)
{
	static const LlrPgExchange exchange = {"prepare transaction", false, send_prepare,
										   prepare_done};

	/* If the server is seen to be gone before PREPARE is sent, the reply is NO and not LOST. */
	llr_link_check(&pg->link);
	if (llr_pg_check_sound(pg))
		llr_pg_exchange(pg, &exchange);
}

/* ---- DECIDE ---- */

/*
 * Unless ENLIST has told the last resource of its branches, that call travels with the COMMIT.  If
 * it fails, the server skips the rest of the pipeline, so no commit can lack its record.
 */
static void
send_decision(LlrPgNode *pg)
{
	const LlrCommit *commit = pg->node.commit;

	if (commit->two_phase && !commit->enlisted)
	{
		llr_link_start_pipeline(&pg->link);
		queue_enlist(pg);
		llr_pg_queue_cached(pg, "COMMIT", NULL);
		llr_link_send_pipeline(&pg->link);
		return;
	}

	/* A node that has issued a gid makes its commit durable by itself. */
	llr_buffer_reset(&pg->sql);
	if (pg->node.part.wrote && !pg->node.part.has_gid)
		llr_pg_add_durability(pg);
	llr_buffer_add(&pg->sql, "COMMIT");
	llr_pg_send_sql(pg, LLR_REPLY_NO);
}

/*
 * Reply NO only if the transaction has certainly not committed, because the branches will then be
 * rolled back.  An error does not always prove that.  One of class 08 can come from a proxy that
 * has lost the server, and one of class 57, such as a cancel, can strike just after the commit.
 * Reply LOST to those, so that the protocol asks what happened.
 *
 * An error is definite all the same if the transaction is still open, since COMMIT never ran.  So
 * is one of class 57 if the transaction has no id, and thus no write that could have committed.
 */
static void
decision_done(LlrPgNode *pg)
{
	const char *sqlstate = pg->node.error.sqlstate;
	LlrReply reply = LLR_REPLY_NO;

	note_end(pg);
	if (has_command_tag(pg->link.last, "COMMIT"))
	{
		reply_if_durable(pg, "commit");
		return;
	}
	if (!llr_pg_failed(pg))
		llr_error_set(&pg->node.error, LLR_STATE_ROLLED_BACK,
					  "node \"%s\" rolled back instead of committing", pg->node.name);
	else if (!llr_pg_has_begun(pg) && (strncmp(sqlstate, "08", 2) == 0 ||
									   (strncmp(sqlstate, "57", 2) == 0 && pg->node.xid != 0)))
		reply = LLR_REPLY_LOST;
	llr_node_reply(&pg->node, reply);
}

/* DECIDE: commit the last resource, or the lone writer.  This commit is the decision. */
void
llr_pg_decide(LlrPgNode *pg)
{
	static const LlrPgExchange exchange = {"commit", false, send_decision, decision_done};

	/* If the server is seen to be gone before COMMIT is sent, the reply is NO and not LOST. */
	llr_link_check(&pg->link);
	if (llr_pg_check_sound(pg))
		llr_pg_exchange(pg, &exchange);
}
