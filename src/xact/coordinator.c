/*
 * coordinator.c
 *	  A backend as coordinator.
 *
 *	1. Pre-commit	 The writers prepare.  Any error still aborts the transaction.
 *	2. The commit	 is the decision.
 *	3. Commit		 Phase two is sent, unless it yields.  From here on nothing may raise an error.
 *	4. After locks	 Phase two is awaited, or else the rollback is sent and awaited.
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

typedef enum Stage
{
	STAGE_INACTIVE,
	STAGE_JOINING,
	STAGE_SEALED
} Stage;

static Stage stage;
static LlrTransaction transaction = {
	.waiter = &llr_node_waiter, .timeout_name = "llr.commit_timeout", .caller_decides = true};
static LlrNode local; /* the first participant */
static int joined;
static bool wrote_here_first; /* before some of the nodes' work */
static bool unsettled;        /* a node may still be busy with an earlier commit */

#define foreach_remote(each)                                                                       \
	for (LlrParticipant *each = local.part.next; (each) != NULL; (each) = (each)->next)

static LlrConnection *
connection_of(LlrParticipant *participant)
{
	return (LlrConnection *) participant;
}

static void
set_stage(Stage next)
{
	Assert(next == STAGE_INACTIVE ? stage != STAGE_INACTIVE : next == stage + 1);
	stage = next;
}

/* ---- The local transaction as a participant ---- */

/* The server does the rest by itself, before or after the machine asks. */
static void
start_local(LlrNode *self, LlrAction action)
{
	/* Idle, and saying no, should enlisting jump out. */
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
		if (!wrote_here_first && !transaction.commit.early && llr_wait_setting == LLR_WAIT_VISIBLE)
			llr_decision_permit_yield();
	}
	self->reply = LLR_REPLY_YES;
}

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

bool
llr_coordinator_is_active(void)
{
	return stage != STAGE_INACTIVE;
}

bool
llr_coordinator_has_writers(void)
{
	bool any = false;

	if (stage == STAGE_INACTIVE)
		return false;
	foreach_remote (each)
		any |= each->wrote;
	return any;
}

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

/* ---- Work ---- */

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

static void
refuse_nesting(void)
{
	if (llr_work_is_running())
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot use a node while the rows of llr.query() are being read"));
}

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
	connection->pg.tag = llr_own_tag();
	llr_pg_join(&connection->pg, &transaction.commit, connection->begin_sql);
}

void
llr_coordinator_seal(void)
{
	begin();
	set_stage(STAGE_SEALED);
}

/* ---- Savepoints ---- */

static void
abandon(void)
{
	transaction.finish_timeout_ms = llr_finish_timeout_ms;
	llr_transaction_abandon(&transaction);
}

void
llr_coordinator_end_subtransaction(bool committed, SubTransactionId id)
{
	int level = GetCurrentTransactionNestLevel();

	if (!committed)
		llr_node_sessions_roll_back(id);

	/* One that began while a statement was running has sent nothing. */
	if (stage == STAGE_INACTIVE || llr_work_is_running())
		return;

	/* An error cut llr.prepare() short. */
	if (!committed && !llr_commit_is_resting(&transaction.commit) &&
		transaction.commit.phase != LLR_PHASE_DECIDE)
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

void
llr_coordinator_vote(bool early)
{
	LlrCommit *commit = &transaction.commit;
	LlrConnection *connection;
	ListCell *cell;

	if (stage == STAGE_INACTIVE)
		return;
	foreach_shared (connection, cell)
	{
		if (commit->phase != LLR_PHASE_ACTIVE || llr_share_is_taken(connection->share))
			continue;
		llr_foreign_settings_for_triggers(connection);
		if (llr_fdw_leaks_statements(connection->share->entry))
			llr_work_run(connection, &(LlrPgWork){.sql = "DEALLOCATE ALL"}, LLR_NEVER);
		llr_share_take(connection);
	}

	/* Since llr.prepare(), the transaction may have changed what recovery will rely on. */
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

void
llr_coordinator_decided(bool confirmed)
{
	if (stage == STAGE_INACTIVE)
		return;

	/* Nobody may act on it yet.  What is prepared stays so, for the resolver. */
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

void
llr_coordinator_finish(bool committed)
{
	if (stage == STAGE_INACTIVE)
	{
		llr_node_sessions_end(committed);
		return;
	}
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
	llr_notices_discard();
	llr_share_give_back_all();
	llr_connection_prune();
	llr_count(LLR_COUNT_UNFINISHED, transaction.unfinished_count);
	if (transaction.unfinished_count > 0)
		llr_warn_safely(&transaction.unfinished);

	/* A cancel request has come too late, unless the statement that commits has more to do. */
	if (committed && ActivePortal == NULL)
		QueryCancelPending = false;
}
