/*
 * decision.c
 *	  The local transaction as the last resource.
 *
 * The record is inserted just before the commit, at the top level.  So no savepoint can undo it,
 * and it is written however the application commits.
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

typedef enum Stage
{
	STAGE_NO_GID,
	STAGE_ISSUED,
	STAGE_RELIED_ON,
	STAGE_RECORDED,
	STAGE_BOUND,
	STAGE_DOOMED
} Stage;

/* All zeroes between transactions.  The pointers are into TopTransactionContext. */
static struct
{
	Stage stage;
	char gid[LLR_NAME_SIZE];
	Oid log;         /* the table, as of when the gid was issued */
	int bound_level; /* the deepest subtransaction that must not roll back; 0 if no record is due */
	bool by_library; /* which is to send the COMMIT itself */
	bool may_yield;
	bool wrote_wal;
	ErrorContextCallback *context; /* the callers', while it is put aside */
} current;

static void
advance_to(Stage stage)
{
	Assert(current.gid[0] != '\0' && (stage != STAGE_DOOMED || current.stage >= STAGE_BOUND));
	current.stage = Max(current.stage, stage);
}

/* ---- The gid ---- */

void
llr_decision_refuse_worker(void)
{
	if (IsParallelWorker())
		ereport(ERROR, errcode(ERRCODE_INVALID_TRANSACTION_STATE),
				errmsg("cannot use llr or a node's foreign table in a parallel worker"),
				errhint("Mark the function that does so PARALLEL UNSAFE."));
}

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

	/* Now, so that DROP EXTENSION waits for us, and not we for it with branches prepared. */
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

const char *
llr_decision_make_durable(void)
{
	issue();
	advance_to(STAGE_RELIED_ON);
	return current.gid;
}

const char *
llr_decision_gid(void)
{
	issue();
	advance_to(STAGE_RECORDED);
	return current.gid;
}

const char *
llr_decision_offer(void)
{
	if (!llr_drain_admit())
		return NULL;
	issue();
	current.by_library = true;
	return current.gid;
}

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

/* ---- Branches ---- */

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

	/* In a lock wait. */
	if (MyProcPort == NULL || client_connection_check_interval > 0)
		return;
	set_local("client_connection_check_interval", CppAsString2(CONNECTION_CHECK_MS));
	if (!get_timeout_active(CLIENT_CONNECTION_CHECK_TIMEOUT))
		enable_timeout_after(CLIENT_CONNECTION_CHECK_TIMEOUT, CONNECTION_CHECK_MS);
}

bool
llr_decision_is_bound(void)
{
	return current.stage >= STAGE_BOUND;
}

void
llr_decision_permit_yield(void)
{
	current.may_yield = true;
}

bool
llr_decision_is_by_library(void)
{
	return current.by_library;
}

void
llr_decision_hand_to_library(bool may_yield)
{
	Assert(current.stage == STAGE_BOUND);
	current.by_library = true;
	current.may_yield = may_yield;
}

/* ---- The end of the transaction ---- */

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

void
llr_decision_refuse_prepare(void)
{
	if (current.stage >= STAGE_RELIED_ON)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot prepare a transaction that is a last resource"),
				errdetail("Its own commit is the decision for transaction %s.", current.gid));
}

void
llr_decision_refuse_doomed(void)
{
	if (current.stage == STAGE_DOOMED)
		ereport(ERROR, errcode(ERRCODE_TRANSACTION_ROLLBACK),
				errmsg("transaction %s can only roll back", current.gid),
				errdetail("It went back to a savepoint from before a branch was named or "
						  "prepared, and a prepared branch cannot follow."));
}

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

	/* No code of the application's runs after this, so none can turn it off again. */
	if (synchronous_commit < SYNCHRONOUS_COMMIT_REMOTE_FLUSH)
		set_local("synchronous_commit", "on");
	current.wrote_wal = XactLastRecEnd != InvalidXLogRecPtr;
	if (!current.wrote_wal && current.stage >= STAGE_RELIED_ON)
		ForceSyncCommit();

	/*
	 * The server warns if its wait for a standby is cut short.  That is after the commit point, so
	 * a context line that does not fit the client's encoding would turn the warning into a PANIC.
	 */
	if (pg_get_client_encoding() != GetDatabaseEncoding())
	{
		current.context = error_context_stack;
		error_context_stack = NULL;
	}
}

/* This runs after the commit point, where an error would be a PANIC. */
bool
llr_decision_confirm(void)
{
	LlrError warning = {0};

	if (current.context != NULL)
		error_context_stack = current.context;
	if (!current.wrote_wal || llr_commit_is_replicated())
		return true;

	/* The tag COMMIT would be a promise that a failover can break.  No answer is the true one. */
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

void
llr_decision_reset(void)
{
	llr_drain_end_transaction();
	llr_record_reset();
	memset(&current, 0, sizeof(current));
}
