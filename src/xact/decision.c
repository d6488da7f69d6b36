/*
 * decision.c
 *	  The local transaction as the last resource: its gid, and what its commit promises.
 *
 * A transaction can be the last resource for three coordinators, or for several of them at once:
 * this backend (coordinator.c), libllr, and an application that prepares branches by itself (both
 * through sql_functions.c).  They all share one gid and one record, whose contents are in record.c.
 *
 * Recovery rolls back a branch whose deciding transaction has ended and left no record.  So a
 * transaction that has branches must never commit without one.  The record is therefore inserted by
 * the pre-commit callback, at the top level.  No savepoint can undo it there, and it is written
 * whichever way the application commits.
 *
 * A transaction with no branches gets a record too, if the application was told its gid.  After a
 * restart the commit log cannot answer for it, since its transaction id might have been reused.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "commands/extension.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/resowner.h"
#include "utils/syscache.h"
#include "utils/timeout.h"

#include "recovery/history.h"
#include "recovery/replication.h"
#include "support/launcher.h"
#include "support/report.h"
#include "support/table.h"
#include "xact/decision.h"
#include "xact/drain.h"
#include "xact/gate.h"
#include "xact/record.h"
#include "xact/yield.h"

#define CONNECTION_CHECK_MS 250

/*
 * How much depends on the commit.  Each stage includes those before it.  A transaction may skip
 * stages, and never goes back, not even by rolling back to a savepoint.
 *
 *	1. NO_GID: an ordinary transaction.
 *	2. ISSUED: it has a gid, so its commit is made durable.  It may still be prepared, since libllr
 *	   may yet choose another last resource.
 *	3. RELIED_ON: somebody acts on its commit, so it cannot be prepared.
 *	4. RECORDED: the application has been told the gid, so the commit writes a record.
 *	5. BOUND: branches follow its commit.  It has been admitted (drain.c), and passes the gate.
 *	6. DOOMED: the subtransaction that bound it has rolled back, so it can only abort.
 */
typedef enum Stage
{
	STAGE_NO_GID,
	STAGE_ISSUED,
	STAGE_RELIED_ON,
	STAGE_RECORDED,
	STAGE_BOUND,
	STAGE_DOOMED
} Stage;

/* The current transaction.  All zeroes between transactions. */
static struct
{
	Stage stage;
	char gid[LLR_NAME_SIZE];
	Oid log;                       /* llr.log, as of when the gid was issued */
	int bound_level;               /* the deepest nesting level that must not roll back, or 0 */
	bool by_library;               /* libllr coordinates it, and will send the COMMIT */
	bool may_yield;                /* its coordinator permits a pause before phase two */
	bool wrote_wal;                /* so the commit waits for synchronous standbys */
	ErrorContextCallback *context; /* error_context_stack, while it is put aside */
} current;

/* Reach a stage, unless the transaction is past it. */
static void
advance_to(Stage stage)
{
	Assert(current.gid[0] != '\0' && (stage != STAGE_DOOMED || current.stage >= STAGE_BOUND));
	current.stage = Max(current.stage, stage);
}

/* ---- The gid ---- */

/* Raise an error in a parallel worker.  Its leader would commit without knowing of its branches. */
void
llr_decision_refuse_worker(void)
{
	if (IsParallelWorker())
		ereport(ERROR, errcode(ERRCODE_INVALID_TRANSACTION_STATE),
				errmsg("cannot use llr or a node's foreign table in a parallel worker"),
				errhint("Mark the function that does so PARALLEL UNSAFE."));
}

/* Give the transaction its gid, and with it a transaction id, unless it has one. */
static void
issue(void)
{
	ResourceOwner owner = CurrentResourceOwner;
	LlrGid gid;
	Oid log;

	if (current.stage >= STAGE_ISSUED)
		return;
	llr_decision_refuse_worker();
	if (RecoveryInProgress())
		ereport(ERROR, errcode(ERRCODE_READ_ONLY_SQL_TRANSACTION),
				errmsg("a standby cannot be the last resource"),
				errhint("Connect to the primary."));

	/*
	 * Lock the log now, and for the whole transaction.  DROP EXTENSION then waits for us.  If we
	 * locked it only to insert the record, we might wait for that command with branches prepared.
	 */
	log = llr_table_oid("log");
	CurrentResourceOwner = TopTransactionResourceOwner;
	LockRelationOid(log, RowExclusiveLock);
	CurrentResourceOwner = owner;

	gid = llr_history_issue();
	llr_resolver_request();
	current.log = log;
	llr_gid_format(&gid, current.gid);
	advance_to(STAGE_ISSUED);
}

/* Have the commit forced to disk and to the standbys, with no record.  Returns the gid. */
const char *
llr_decision_make_durable(void)
{
	issue();
	advance_to(STAGE_RELIED_ON);
	return current.gid;
}

/*
 * Return the gid, for the application.  From now on the transaction cannot be prepared, and its
 * commit writes a record, by which the gid can be looked up even if there are no branches.
 */
const char *
llr_decision_gid(void)
{
	issue();
	advance_to(STAGE_RECORDED);
	return current.gid;
}

/*
 * Return the gid for a coordinator outside this server, or NULL if this database is drained.  That
 * coordinator has not chosen its last resource yet, and so may still prepare this transaction.
 */
const char *
llr_decision_offer(void)
{
	if (!llr_drain_admit())
		return NULL;
	issue();
	current.by_library = true;
	return current.gid;
}

/* Return the gid if one has been issued, or else "".  This cannot fail. */
const char *
llr_decision_peek(void)
{
	return current.gid;
}

static void
set_local(const char *name, const char *value)
{
	(void) set_config_option(name, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_LOCAL, true, 0,
							 false);
}

/* ---- Deciding for branches ---- */

/*
 * Make this transaction's commit the decision for branches.  This must precede the first PREPARE of
 * any of them.  It raises an error if the database is drained, or the transaction is doomed.
 *
 * From now on the current subtransaction must not roll back, since a prepared branch could not
 * follow it.  llr_decision_end_subtransaction() dooms the transaction if it does.
 */
void
llr_decision_bind(void)
{
	llr_decision_refuse_doomed();
	llr_decision_gid();
	if (!llr_drain_admit())
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("the last resource is drained, and takes no new distributed commits"),
				errhint("When the maintenance is over, run \"llr resume\" or call llr.resume()."));
	advance_to(STAGE_BOUND);
	current.bound_level = GetCurrentTransactionNestLevel();

	/*
	 * Prepared branches hold their locks until this transaction ends.  A backend that is waiting
	 * for a lock does not notice that its client has died, unless it checks the connection.
	 */
	if (MyProcPort == NULL || client_connection_check_interval > 0)
		return;
	set_local("client_connection_check_interval", CppAsString2(CONNECTION_CHECK_MS));
	if (!get_timeout_active(CLIENT_CONNECTION_CHECK_TIMEOUT))
		enable_timeout_after(CLIENT_CONNECTION_CHECK_TIMEOUT, CONNECTION_CHECK_MS);
}

/* Whether the transaction's commit is the decision for branches. */
bool
llr_decision_is_bound(void)
{
	return current.stage >= STAGE_BOUND;
}

/* Let the commit pause for the next transaction on a hot row: see yield.c. */
void
llr_decision_permit_yield(void)
{
	current.may_yield = true;
}

/* Whether libllr is coordinating the transaction. */
bool
llr_decision_is_by_library(void)
{
	return current.by_library;
}

/*
 * Note that libllr will send the COMMIT of this bound transaction, and whether it permits a yield.
 */
void
llr_decision_hand_to_library(bool may_yield)
{
	Assert(current.stage == STAGE_BOUND);
	current.by_library = true;
	current.may_yield = may_yield;
}

/* ---- The end of the transaction ---- */

/*
 * If the subtransaction that is ending has bound the transaction, its parent takes that over.  If
 * it is rolling back, the transaction is doomed.  This raises no error.
 */
void
llr_decision_end_subtransaction(bool committed)
{
	int level = GetCurrentTransactionNestLevel();

	if (current.bound_level < level)
		return;
	current.bound_level = level - 1;
	if (!committed)
		advance_to(STAGE_DOOMED);
}

/* Refuse PREPARE TRANSACTION, if somebody relies on this transaction's own commit. */
void
llr_decision_refuse_prepare(void)
{
	if (current.stage >= STAGE_RELIED_ON)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot prepare a transaction that is a last resource"),
				errdetail("Its own commit is the decision for transaction %s.", current.gid));
}

/* Raise an error if the transaction can only abort. */
void
llr_decision_refuse_doomed(void)
{
	if (current.stage == STAGE_DOOMED)
		ereport(ERROR, errcode(ERRCODE_TRANSACTION_ROLLBACK),
				errmsg("transaction %s can only roll back", current.gid),
				errdetail("It went back to a savepoint from before a branch was named or "
						  "prepared, and a prepared branch cannot follow."));
}

/*
 * The last step before the commit: insert the record if one is due, and see that the commit will be
 * durable before anybody acts on it.  "used_node" says whether this backend has participants.  This
 * may wait at the gate, and may raise an error, which aborts the transaction.
 */
void
llr_decision_write(bool used_node)
{
	bool node_follows = used_node && TransactionIdIsValid(GetTopTransactionIdIfAny());
	MemoryContext caller;

	Assert(current.stage != STAGE_DOOMED && !IsSubTransaction());

	/*
	 * A node that only read commits after us, and may deliver a NOTIFY then.  So what we wrote
	 * must be as durable as a decision, and needs a gid in case its outcome turns out unknown.
	 * Without a transaction id we have written nothing, and there is nothing to force.  If we have
	 * dropped the extension, no log is left to issue a gid, but the commit is forced all the same.
	 */
	if (node_follows && current.stage == STAGE_NO_GID && OidIsValid(get_extension_oid("llr", true)))
		issue();
	if (current.stage == STAGE_NO_GID && !node_follows)
		return;
	llr_learn_standby_flag();
	caller = MemoryContextSwitchTo(TopTransactionContext);
	if (llr_decision_is_bound())
	{
		llr_gate_pass();
		llr_record_insert(current.gid);
		if (current.may_yield)
			llr_yield_consider();
	}
	else if (current.stage == STAGE_RECORDED &&
			 SearchSysCacheExists1(RELOID, ObjectIdGetDatum(current.log)))
		llr_record_insert(current.gid);
	MemoryContextSwitchTo(caller);

	/*
	 * Force the commit to disk and to the standbys, whatever the session has set.  No code of the
	 * application's runs after this, so none can turn that off again.  The server does not flush
	 * the commit of a transaction that has written no WAL, unless it is told to.
	 */
	if (synchronous_commit < SYNCHRONOUS_COMMIT_REMOTE_FLUSH)
		set_local("synchronous_commit", "on");
	current.wrote_wal = XactLastRecEnd != InvalidXLogRecPtr;
	if (!current.wrote_wal && current.stage >= STAGE_RELIED_ON)
		ForceSyncCommit();

	/*
	 * The server warns if its wait for a standby is cut short.  That is after the commit point,
	 * where failing to convert a context line to the client's encoding would turn the warning into
	 * a PANIC.  So put the context aside until llr_decision_confirm().
	 */
	if (pg_get_client_encoding() != GetDatabaseEncoding())
	{
		current.context = error_context_stack;
		error_context_stack = NULL;
	}
}

/*
 * Just after the commit, return whether it may be acted on.  It may not if a cancel or a
 * termination cut short the wait for the synchronous standbys, and they still lack it.
 *
 * A failover could then lose the commit, so the tag COMMIT would be a false promise, and an error
 * would be a false rollback.  The client gets a warning and no answer, and the session ends.
 *
 * This runs after the commit point, where an error would be a PANIC.
 */
bool
llr_decision_confirm(void)
{
	LlrError warning = {0};

	if (current.context != NULL)
		error_context_stack = current.context;
	if (!current.wrote_wal || llr_commit_is_replicated())
		return true;

	llr_error_set(&warning, LLR_STATE_OUTCOME_UNKNOWN, "the outcome of %s%s is unknown",
				  current.gid[0] != '\0' ? "transaction " : "this transaction", current.gid);
	llr_error_detail(&warning, "It has committed here, but may not have reached a synchronous "
							   "standby.  The connection will be closed.");
	if (current.gid[0] != '\0')
		llr_error_hint(&warning, "Ask llr.outcome() later.");
	llr_warn_safely(&warning);
	llr_error_free(&warning);
	whereToSendOutput = DestNone;
	ProcDiePending = true;
	InterruptPending = true;
	return false;
}

/* Forget the transaction, at its end.  This cannot fail. */
void
llr_decision_reset(void)
{
	llr_drain_end_transaction();
	llr_record_reset();
	memset(&current, 0, sizeof(current));
}
