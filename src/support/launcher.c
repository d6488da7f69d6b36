/*
 * launcher.c
 *	  The background worker that keeps one resolver running in each database that has llr.
 *
 * A resolver (recovery/resolver.c) is connected to one database, so something else has to start
 * them.  There is one launcher for the server.  If llr is preloaded, the postmaster starts it;
 * otherwise the first backend that needs a resolver does.
 *
 * The launcher is connected to no database, and so cannot see which of them have the extension.  It
 * starts a resolver once in each database that is not a template, and that process exits if it is
 * not needed.  From then on the launcher starts one only where the database's slot in shared memory
 * asks for it.  The life cycle of a slot is in shared.h.
 *
 * The first half of this file is what other processes call, and the second is the launcher itself.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/htup_details.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_database.h"
#include "miscadmin.h"
#include "postmaster/bgworker.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/lmgr.h"
#include "tcop/tcopprot.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/wait_event.h"

#include "base/clock.h"
#include "support/launcher.h"
#include "support/report.h"
#include "support/settings.h"
#include "support/shared.h"

/* Between two rounds of the launcher, and between two starts of the same worker. */
#define PAUSE_MS 1000

#define REPEAT_WARNING_MS 60000

/*
 * The connection limit that marks a database whose DROP was interrupted.  The server has a name and
 * a test for it only from 15.4 on, and the module must load into the releases before that too.
 */
#define HALF_DROPPED (-2)

/* What the launcher remembers of a database, in its own memory. */
typedef struct Database
{
	Oid oid;
	BackgroundWorkerHandle *worker; /* the resolver that we started, until we see it stopped */
	int64 started_ms;               /* when we last started one, or 0 if never */
} Database;

PGDLLEXPORT void llr_launcher_main(Datum argument);

static bool preloaded; /* so the postmaster looks after the launcher */
static bool requested; /* the current transaction has asked for a resolver */

static BackgroundWorker launcher = {.bgw_name = "llr launcher",
									.bgw_type = "llr launcher",
									.bgw_flags = BGWORKER_SHMEM_ACCESS |
												 BGWORKER_BACKEND_DATABASE_CONNECTION,
									.bgw_start_time = BgWorkerStart_RecoveryFinished,
									.bgw_restart_time = 1,
									.bgw_library_name = "llr",
									.bgw_function_name = "llr_launcher_main"};

/*
 * Ask the postmaster to start a worker.  If none is free, log that, at most once a minute.  A
 * backend comes here after its commit too, so the report must not be able to raise an error.
 */
static void
start_worker(BackgroundWorker *worker, BackgroundWorkerHandle **handle)
{
	static int64 quiet_until_ms;
	LlrError error = {0};

	if (RegisterDynamicBackgroundWorker(worker, handle) || llr_now_ms() < quiet_until_ms)
		return;
	quiet_until_ms = llr_deadline(REPEAT_WARNING_MS);

	llr_error_set(&error, unpack_sql_state(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
				  "could not start the %s: no background worker is free", worker->bgw_type);
	llr_error_hint(&error, "Raise max_worker_processes, or run \"llr recover --watch\".");
	llr_report_safely(LOG, &error);
	llr_error_free(&error);
}

/* ---- In other processes ---- */

/* Have the postmaster start the launcher.  Called only while llr is being preloaded. */
void
llr_launcher_register(void)
{
	preloaded = true;
	if (!IsBinaryUpgrade)
		RegisterBackgroundWorker(&launcher);
}

/*
 * Have the launcher make its next round now.  We take no lock, so the launcher may just have exited
 * and its latch be another process's.  Setting that does no harm.
 */
void
llr_launcher_wake(void)
{
	LlrShared *shared = llr_shared();

	if (pg_atomic_read_u32(&shared->launcher_pid) != 0 && shared->launcher_latch != NULL)
		SetLatch(shared->launcher_latch);
}

/*
 * Flag this database's slot unless its resolver is running, and start the launcher if nobody else
 * will.
 */
static void
ask_for_resolver(void)
{
	LlrShared *shared = llr_shared();
	LlrSlot *slot = llr_slot_claim();
	uint64 asked_ms;

	if (slot == NULL || pg_atomic_read_u32(&slot->resolver_pid) != 0)
		return;
	if (pg_atomic_exchange_u32(&slot->wants_resolver, 1) == 0)
		llr_launcher_wake();
	if (preloaded || llr_recovery_interval_ms == 0 || IsBinaryUpgrade ||
		pg_atomic_read_u32(&shared->launcher_pid) != 0)
		return;

	/* A launcher takes a while to set its pid.  Let only one backend a second ask for one. */
	asked_ms = pg_atomic_read_u64(&shared->launcher_asked_at);
	if ((int64) asked_ms + PAUSE_MS <= llr_now_ms() &&
		pg_atomic_compare_exchange_u64(&shared->launcher_asked_at, &asked_ms, llr_now_ms()))
		start_worker(&launcher, NULL);
}

/*
 * See to it that this database gets a resolver, without waiting for one.  This is cheap if it has
 * one, so it is called whenever a transaction uses a node or gets a gid.  It does nothing on a
 * standby.
 */
void
llr_resolver_request(void)
{
	if (RecoveryInProgress())
		return;
	ask_for_resolver();
	requested = true;
}

/*
 * At the end of a transaction that asked for a resolver, ask again if it has committed.  The
 * transaction may have created the extension, and a resolver that started before the commit would
 * have found none and exited.
 *
 * This raises no error, since the first request has already attached the shared memory.
 */
void
llr_resolver_end_transaction(bool committed)
{
	if (requested && committed)
		ask_for_resolver();
	requested = false;
}

PG_FUNCTION_INFO_V1(llr_start_resolver);

/* llr.start_resolver() */
Datum
llr_start_resolver(PG_FUNCTION_ARGS)
{
	llr_resolver_request();
	PG_RETURN_VOID();
}

/*
 * Whether a command such as DROP DATABASE, or CREATE DATABASE with this as its template, wants a
 * database to itself.  Such a command takes a lock for which new connections wait, and then fails
 * unless the existing ones go away.  So a resolver has to exit, and none should be started.  We
 * test for the lock in the mode that a new connection asks for.
 */
bool
llr_database_is_locked(Oid database)
{
	LOCKTAG tag;

	Assert(IsTransactionState());
	SET_LOCKTAG_OBJECT(tag, InvalidOid, DatabaseRelationId, database, 0);
	if (LockAcquire(&tag, RowExclusiveLock, false, true) == LOCKACQUIRE_NOT_AVAIL)
		return true;
	LockRelease(&tag, RowExclusiveLock, false);
	return false;
}

/* ---- The launcher itself ---- */

/*
 * Start a resolver.  Its handle outlives the transaction, and the postmaster wakes us when the
 * process starts or stops.
 */
static void
start_resolver(Database *database)
{
	BackgroundWorker resolver = {.bgw_name = "llr resolver",
								 .bgw_type = "llr resolver",
								 .bgw_flags = launcher.bgw_flags,
								 .bgw_start_time = BgWorkerStart_RecoveryFinished,
								 .bgw_restart_time = BGW_NEVER_RESTART,
								 .bgw_library_name = "llr",
								 .bgw_function_name = "llr_resolver_main",
								 .bgw_main_arg = ObjectIdGetDatum(database->oid),
								 .bgw_notify_pid = MyProcPid};
	MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);

	start_worker(&resolver, &database->worker);
	if (database->worker != NULL)
		database->started_ms = llr_now_ms();
	MemoryContextSwitchTo(caller);
}

/*
 * Start a resolver in the database if one is due: because its slot asks for one, or because it has
 * never been tried and "may_try" allows that now.  Returns whether a worker is on its way there
 * that has yet to find out if the database has the extension.
 */
static bool
ensure_resolver(Database *database, bool may_try)
{
	LlrSlot *slot = llr_slot_find(database->oid);
	bool wanted = slot != NULL && pg_atomic_read_u32(&slot->wants_resolver) != 0;
	bool due = database->started_ms == 0
				   ? wanted || may_try
				   : wanted && llr_now_ms() >= database->started_ms + PAUSE_MS;
	pid_t pid;

	if (slot != NULL && pg_atomic_read_u32(&slot->resolver_pid) != 0)
		return false;
	if (database->worker != NULL && GetBackgroundWorkerPid(database->worker, &pid) == BGWH_STOPPED)
	{
		pfree(database->worker);
		database->worker = NULL;
	}
	if (database->worker == NULL && due && !llr_database_is_locked(database->oid))
		start_resolver(database);
	return database->worker != NULL;
}

/*
 * Make one round of all the databases.  Those that have never been tried take turns, so that a
 * server with many databases does not run out of background workers.
 */
static void
ensure_resolvers(HTAB *databases)
{
	Relation catalog = table_open(DatabaseRelationId, AccessShareLock);
	TableScanDesc scan = table_beginscan_catalog(catalog, 0, NULL);
	bool trying = false;
	HeapTuple row;

	while ((row = heap_getnext(scan, ForwardScanDirection)) != NULL)
	{
		Form_pg_database form = (Form_pg_database) GETSTRUCT(row);
		Database *database;
		bool found;

		if (form->datistemplate || form->datconnlimit == HALF_DROPPED)
			continue;
		database = hash_search(databases, &form->oid, HASH_ENTER, &found);
		if (!found)
			*database = (Database){.oid = form->oid};
		trying |= ensure_resolver(database, !trying);
	}
	table_endscan(scan);
	table_close(catalog, AccessShareLock);
}

/* Scan pg_database for an oid.  With no database of our own, we cannot rely on its indexes. */
static bool
database_exists(Oid database)
{
	Relation catalog = table_open(DatabaseRelationId, AccessShareLock);
	ScanKeyData key;
	TableScanDesc scan;
	bool exists;

	ScanKeyInit(&key, Anum_pg_database_oid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(database));
	scan = table_beginscan_catalog(catalog, 1, &key);
	exists = heap_getnext(scan, ForwardScanDirection) != NULL;
	table_endscan(scan);
	table_close(catalog, AccessShareLock);
	return exists;
}

/*
 * Free the slots of the databases that have been dropped.  Nobody else frees a slot, so one that we
 * see in use keeps its database, and we can read that without the mutex.
 */
static void
release_slots_of_dropped(LlrShared *shared)
{
	for (LlrSlot *slot = shared->slots; slot < shared->slots + LLR_MAX_DATABASES; slot++)
	{
		Oid database = slot->database;

		if (OidIsValid(database) && pg_atomic_read_u32(&slot->resolver_pid) == 0 &&
			!database_exists(database))
			llr_slot_release(slot);
	}
}

static void
clear_launcher_pid(int code, Datum argument)
{
	pg_atomic_write_u32(&llr_shared()->launcher_pid, 0);
}

/* The worker's entry point.  If another launcher is running, this one exits for good. */
void
llr_launcher_main(Datum argument)
{
	LlrShared *shared = llr_shared();
	HASHCTL layout = {.keysize = sizeof(Oid), .entrysize = sizeof(Database)};
	HTAB *databases = hash_create("llr databases", 16, &layout, HASH_ELEM | HASH_BLOBS);
	uint32 nobody = 0;

	pqsignal(SIGHUP, SignalHandlerForConfigReload);
	pqsignal(SIGTERM, die);
	BackgroundWorkerUnblockSignals();
	if (!pg_atomic_compare_exchange_u32(&shared->launcher_pid, &nobody, (uint32) MyProcPid))
		proc_exit(0);
	before_shmem_exit(clear_launcher_pid, (Datum) 0);
	shared->launcher_latch = MyLatch;
	BackgroundWorkerInitializeConnection(NULL, NULL, 0);

	/*
	 * Note the transaction id at which this life of the server began, before a checkpoint replaces
	 * it in the control file.  See find_first_xid() in shared.c.
	 */
	if (!RecoveryInProgress())
		(void) llr_boot();
	for (;;)
	{
		CHECK_FOR_INTERRUPTS();
		if (ConfigReloadPending)
		{
			ConfigReloadPending = false;
			ProcessConfigFile(PGC_SIGHUP);
		}
		StartTransactionCommand();
		(void) GetTransactionSnapshot();
		if (llr_recovery_interval_ms > 0)
			ensure_resolvers(databases);
		release_slots_of_dropped(shared);
		CommitTransactionCommand();
		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, PAUSE_MS,
						 PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
	}
}
