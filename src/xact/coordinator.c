/*
 * coordinator.c
 *	  A backend as the coordinator of its own transaction's branches.
 *
 * This file owns the backend's one LlrTransaction, which runs the commit protocol of
 * protocol/commit.c.  The local transaction is the first participant and always the last resource.
 * Each connection that llr.exec() or a foreign table uses joins as another participant.  Statements
 * reach those connections through work.c; here we keep their savepoints in step, run the vote, and
 * finish the branches.  callbacks.c says when each of those steps runs and what may fail in it.
 */
#include "postgres.h"

#include "access/xact.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "tcop/pquery.h"
#include "utils/builtins.h"

#include "base/clock.h"
#include "connection/share.h"
#include "engine/transaction.h"
#include "protocol/limits.h"
#include "support/latch_waiter.h"
#include "support/report.h"
#include "support/settings.h"
#include "support/shared.h"
#include "support/victim.h"
#include "xact/coordinator.h"
#include "xact/decision.h"
#include "xact/foreign_settings.h"
#include "xact/node_session.h"
#include "xact/record.h"
#include "xact/recoverable.h"
#include "xact/work.h"
#include "xact/yield.h"

/*
 * The coordinator's life cycle in one transaction.  How far the commit has come is a separate
 * matter, which transaction.commit.phase tells.
 *
 *	1. INACTIVE: no node has been used, and "transaction" and "local" mean nothing.
 *	2. JOINING: begin() has made the local transaction a participant, and connections may join.
 *	3. SEALED: only after llr.snapshot().  No more connections may join.
 *	4. VOTING: llr_coordinator_vote() has been called, and there is no way back.
 *	5. INACTIVE again, once llr_coordinator_finish() has let the connections go.
 */
typedef enum Stage
{
	STAGE_INACTIVE,
	STAGE_JOINING,
	STAGE_SEALED,
	STAGE_VOTING
} Stage;

static Stage stage;
static LlrTransaction transaction = {
	.waiter = &llr_node_waiter, .timeout_name = "llr.commit_timeout", .caller_decides = true};
static LlrNode local;         /* the local transaction, as the first participant */
static int joined;            /* the number of other participants */
static bool wrote_here_first; /* a node was given work after the first local write */
static bool unsettled;        /* a node may still be busy with an earlier transaction's phase two */

#define foreach_remote(each)                                                                       \
	for (LlrParticipant * (each) = local.part.next; (each) != NULL; (each) = (each)->next)

/* Every participant but the local one is the first member of an LlrConnection. */
static LlrConnection *
connection_of(LlrParticipant *participant)
{
	return (LlrConnection *) participant;
}

static void
set_stage(Stage next)
{
	Assert(next == stage + 1 ||
		   (stage != STAGE_INACTIVE && (next == STAGE_VOTING || next == STAGE_INACTIVE)));
	stage = next;
}

/* ---- The local transaction as a participant ---- */

/*
 * Perform an action of the protocol for the local transaction.
 *
 * Only ENLIST needs any work.  It makes the record mandatory, and numbers and lists in it each
 * branch that is about to be prepared, after checking that recovery could finish that branch.  The
 * server commits or aborts the local transaction by itself, so every other action just succeeds.
 */
static void
start_local(LlrNode *self, LlrAction action)
{
	/* If enlisting raises an error, the abort must find this participant idle, and its reply NO. */
	llr_node_reply(self, LLR_REPLY_NO);
	if (action == LLR_ACTION_ENLIST)
	{
		llr_decision_bind();
		foreach_remote (each)
		{
			LlrNode *node = llr_node_of(each);

			if (!llr_commit_is_branch(&transaction.commit, each))
				continue;
			llr_require_recoverable(connection_of(each));
			node->number =
				llr_record_add_branch(node->name, (int64) node->identity, (int64) node->xid, false);
		}
		strlcpy(local.gid, llr_decision_gid(), sizeof(local.gid));

		/* Yielding pays only if the next transaction locks its hot row just before its vote. */
		if (!wrote_here_first && !transaction.commit.early && llr_wait_setting == LLR_WAIT_VISIBLE)
			llr_decision_permit_yield();
	}
	self->reply = LLR_REPLY_YES;
}

/*
 * Become the transaction's coordinator, unless we are already.
 *
 * The waiter's room and the shared memory are obtained now, since failing to get them would raise
 * an error, and they are needed again after the commit point.
 */
static void
begin(void)
{
	static const LlrNodeKind kind = {.start = start_local};

	if (stage != STAGE_INACTIVE)
		return;
	llr_latch_waiter_reserve(&llr_node_waiter, 1);
	(void) llr_shared();
	llr_transaction_reset(&transaction);
	transaction.deadline_ms = LLR_NEVER;
	local.kind = &kind;
	local.name = "local";
	llr_node_join(&local, &transaction.commit);
	llr_commit_open_branch(&local.part);
	llr_commit_pin_decider(&transaction.commit, &local.part);
	llr_commit_prepare_lone_writer(&transaction.commit);
	joined = 0;
	set_stage(STAGE_JOINING);
}

/* Whether the transaction has used a node, or called llr.prepare() or llr.snapshot(). */
bool
llr_coordinator_is_active(void)
{
	return stage != STAGE_INACTIVE;
}

/*
 * Whether some node must be taken to have written.  This asks nobody, so false is no proof.
 *
 * Once the vote has begun, the branches can no longer be asked, and the answer is yes.  After a
 * failed llr.prepare() our commit is sure to fail.  If a coordinator outside took us for a reader,
 * it would find that out only after it had committed its other nodes.
 */
bool
llr_coordinator_has_writers(void)
{
	bool any = stage == STAGE_VOTING;

	if (stage == STAGE_INACTIVE)
		return false;
	foreach_remote (each)
		any |= each->wrote;
	return any;
}

/*
 * List the connections that have a branch open and can be sent a statement now.  There are none
 * once the vote has begun, or while a statement is running on a node.
 */
List *
llr_coordinator_branches(void)
{
	List *connections = NIL;

	if (stage == STAGE_INACTIVE || llr_work_is_running() ||
		transaction.commit.phase != LLR_PHASE_ACTIVE)
		return NIL;
	foreach_remote (each)
	{
		if (each->state == LLR_BRANCH_OPEN || connection_of(each)->share != NULL)
			connections = lappend(connections, each);
	}
	return connections;
}

/* ---- Joining ---- */

/*
 * Wait for the phase two of an earlier transaction, if it was left running because llr.wait is
 * "decision".  Its connections cannot be used again, by us or by postgres_fdw, until it has ended.
 */
void
llr_coordinator_settle(void)
{
	ListCell *cell;

	if (!unsettled)
		return;
	llr_waiter_reset(&llr_node_waiter);
	foreach (cell, llr_connection_cache())
		llr_waiter_add(&llr_node_waiter, &((LlrConnection *) lfirst(cell))->pg.node);
	llr_waiter_settle(&llr_node_waiter, llr_deadline(llr_finish_timeout_ms));
	unsettled = false;
	llr_share_give_back_all();
}

/*
 * llr.query() converts each row as it arrives, which can run the application's code, such as a
 * domain's constraint.  That code must not use a node, since we are in the middle of waiting for
 * one.
 */
static void
refuse_nesting(void)
{
	if (llr_work_is_running())
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot use a node while the rows of llr.query() are being read"));
}

/*
 * Raise an error unless a node can be given work now, and see that no earlier commit is still using
 * the connections.  Call this before every use of a node, and before postgres_fdw looks for its
 * connection.  "node" is for the message, and is NULL for a foreign table.
 */
void
llr_coordinator_ready(const char *node)
{
	refuse_nesting();
	llr_decision_refuse_worker();
	if (stage != STAGE_INACTIVE && transaction.commit.phase != LLR_PHASE_ACTIVE)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			node != NULL
				? errmsg("cannot use node \"%s\" after the transaction was prepared", node)
				: errmsg("cannot use a node's foreign table after the transaction was prepared"),
			errdetail("Only the last resource stays usable after llr.prepare()."),
			node != NULL ? 0
						 : errhint("A generic plan uses every partition. To use a local one, name "
								   "it, or set plan_cache_mode to force_custom_plan."));
	wrote_here_first = TransactionIdIsValid(GetTopTransactionIdIfAny());
	llr_coordinator_settle();
}

/*
 * Make a connection a participant, unless it is one.  Nothing is sent yet.  The waiter grows with
 * each participant, so that the commit and the abort never have to allocate for it.
 */
void
llr_coordinator_join(LlrConnection *connection)
{
	if (connection->pg.node.commit != NULL)
		return;
	begin();
	if (stage == STAGE_SEALED)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("node \"%s\" is not in the snapshot for this role", connection->pg.node.name),
			errdetail("llr.snapshot() covers the user mappings of the role that called it."));
	if (joined >= LLR_MAX_NODES)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("a transaction cannot use more than %d nodes", LLR_MAX_NODES));
	llr_latch_waiter_reserve(&llr_node_waiter, joined + 2);
	joined++;

	/* The tag shows the deadlock detector which backends on the nodes work for us. */
	connection->pg.tag = llr_own_tag();
	llr_pg_join(&connection->pg, &transaction.commit, connection->begin_sql);
}

/* Let no more connections join, since they would not share the snapshot of the others. */
void
llr_coordinator_seal(void)
{
	begin();
	set_stage(STAGE_SEALED);
}

/* ---- Savepoints ---- */

/* Roll back every branch, from any point before the decision, and wait for the nodes. */
static void
abandon(void)
{
	transaction.finish_timeout_ms = llr_finish_timeout_ms;
	llr_transaction_abandon(&transaction);
}

/*
 * Follow the end of a local subtransaction on the nodes.  This raises no error.
 *
 * A rollback is sent at once and awaited.  A node that fails to perform it is disconnected, so that
 * its branch can never commit.  A release is only noted, and travels with the next statement.  On a
 * shared connection the savepoints are postgres_fdw's, and its own callback ends them.
 */
void
llr_coordinator_end_subtransaction(bool committed, SubTransactionId id)
{
	int level = GetCurrentTransactionNestLevel();

	if (!committed)
		llr_node_sessions_roll_back(id);

	/* A subtransaction that began while a statement was running on a node has sent nothing. */
	if (stage == STAGE_INACTIVE || llr_work_is_running())
		return;

	/*
	 * If an error has cut llr.prepare() short, some branches may be prepared and others not.  Even
	 * before the first PREPARE, we may have taken a connection from postgres_fdw, which then does
	 * not roll it back to the savepoint: its branch would commit work that has been undone here.
	 * So roll them all back, and the commit will then be refused.
	 */
	if (!committed && stage == STAGE_VOTING && transaction.commit.phase != LLR_PHASE_DECIDE &&
		transaction.commit.phase != LLR_PHASE_HELD)
		abandon();
	if (transaction.commit.phase != LLR_PHASE_ACTIVE)
		return;
	llr_waiter_reset(&llr_node_waiter);
	foreach_remote (each)
	{
		LlrConnection *connection = connection_of(each);

		if (committed)
			llr_pg_release(&connection->pg, level - 1);
		else if (connection->pg.branch.savepoints >= level - 1)
		{
			llr_pg_start_undo(&connection->pg, level - 1);
			llr_waiter_add(&llr_node_waiter, &connection->pg.node);
		}
	}
	llr_waiter_settle(&llr_node_waiter, llr_deadline(llr_finish_timeout_ms));
}

/* ---- The vote ---- */

/*
 * Run phase one: find out which nodes wrote, prepare those, and check that the others are still
 * there.  On return the local transaction may commit, and anything short of that raises an error.
 *
 * With "early", for llr.prepare(), the protocol stops at HELD.  The call at pre-commit then goes on
 * from there, and only checks the readers again.
 */
void
llr_coordinator_vote(bool early)
{
	LlrCommit *commit = &transaction.commit;
	LlrConnection *connection;
	ListCell *cell;

	if (stage == STAGE_INACTIVE)
		return;
	set_stage(STAGE_VOTING);

	/*
	 * Take the shared connections away from postgres_fdw.  PREPARE fires the node's deferred
	 * triggers, so the right settings must be in force first.  postgres_fdw would also have
	 * cleared, at its own commit, any prepared statements that it lost track of in an error.
	 */
	foreach_shared (connection, cell)
	{
		if (commit->phase != LLR_PHASE_ACTIVE || llr_share_is_taken(connection->share))
			continue;
		llr_foreign_settings_for_triggers(connection);
		if (llr_share_leaks_statements(connection->share))
			llr_work_run(connection, &(LlrPgWork){.sql = "DEALLOCATE ALL"}, LLR_NEVER);
		llr_share_take(connection);
	}

	/* Since llr.prepare(), the transaction may have changed the catalogs that recovery uses. */
	foreach_remote (each)
	{
		if (commit->phase == LLR_PHASE_HELD && llr_commit_is_branch(commit, each))
			llr_require_recoverable(connection_of(each));
	}
	transaction.deadline_ms = llr_deadline(llr_commit_timeout_ms);
	transaction.finish_timeout_ms = llr_finish_timeout_ms;
	llr_commit_start(commit, early);
	llr_transaction_drive(&transaction);
	llr_notices_deliver();
	if (commit->phase == (early ? LLR_PHASE_HELD : LLR_PHASE_DECIDE))
		return;
	if (!llr_error_is_set(&transaction.error))
		llr_error_set(&transaction.error, LLR_STATE_ROLLED_BACK,
					  "the transaction can only roll back, since llr.prepare() has failed");
	llr_raise(&transaction.error);
}

PG_FUNCTION_INFO_V1(llr_prepare_early);

/*
 * llr.prepare(): take the vote now, so that the local rows that are written afterwards are not
 * locked while the nodes prepare.  Returns the gid.
 */
Datum
llr_prepare_early(PG_FUNCTION_ARGS)
{
	refuse_nesting();
	llr_decision_refuse_doomed();
	llr_refuse_open_tables();
	llr_coordinator_settle();
	begin();
	llr_coordinator_vote(true);
	PG_RETURN_TEXT_P(cstring_to_text(llr_decision_gid()));
}

/* ---- After the decision ---- */

/*
 * The local transaction has committed: send phase two, without waiting for the replies.
 * "confirmed" says whether the synchronous standbys have the commit.  This raises no error.
 */
void
llr_coordinator_decided(bool confirmed)
{
	if (stage == STAGE_INACTIVE)
		return;

	/*
	 * No branch may commit until the synchronous standbys have the decision.  Our wait for them was
	 * cut short, so a failover could lose the record: a branch committed now would stand while
	 * recovery rolled back the rest.  Leave them all prepared for the resolver.  Disconnecting
	 * rolls back the readers.
	 */
	if (!confirmed)
	{
		foreach_remote (each)
			llr_pg_forget_server(&connection_of(each)->pg);
		llr_commit_leave_to_recovery(&transaction.commit);
		return;
	}
	strlcpy(local.gid, llr_decision_peek(), sizeof(local.gid));
	transaction.wait_until_visible = llr_wait_setting == LLR_WAIT_VISIBLE;
	if (!llr_yield_is_due())
		llr_transaction_decided(&transaction);
}

/*
 * Bring the transaction to its end on the nodes, and let the connections go.  This runs at the end
 * of every transaction, after its locks are released, with interrupts held.  It raises no error: a
 * branch that cannot be finished is left to the resolver, with a warning.
 */
void
llr_coordinator_finish(bool committed)
{
	if (stage == STAGE_INACTIVE)
	{
		llr_node_sessions_end(committed);
		return;
	}

	/* The protocol is still at DECIDE if llr_coordinator_decided() put phase two off to yield. */
	if (committed && transaction.commit.phase == LLR_PHASE_DECIDE)
		llr_transaction_decided(&transaction);
	if (committed)
		llr_transaction_drive(&transaction);
	else
		abandon();
	llr_node_sessions_end(committed);
	foreach_remote (each)
	{
		LlrConnection *connection = connection_of(each);

		llr_pg_leave(&connection->pg);
		connection->read_only = false;
		unsettled |= llr_node_is_busy(&connection->pg.node);
	}
	set_stage(STAGE_INACTIVE);
	llr_work_end_transaction();
	llr_notices_discard();
	llr_share_give_back_all();
	llr_connection_prune();
	llr_count(LLR_COUNT_UNFINISHED, transaction.unfinished_count);
	if (transaction.unfinished_count > 0)
		llr_warn_safely(&transaction.unfinished);

	/*
	 * A cancel request has come too late to stop the commit, and must not fail whatever the backend
	 * does next.  Keep it only if a statement is still running, as when a procedure commits.
	 */
	if (committed && ActivePortal == NULL)
		QueryCancelPending = false;
}
