/*
 * resolver.c
 *	  The background worker that runs recovery for one database.
 *
 * The resolver finishes the branches that coordinators have left behind, collects old records, and
 * breaks deadlocks across nodes.  The work itself is set up by recovery.c; this file is the process
 * around it.  Its life is as follows; support/shared.h shows the same from the side of shared
 * memory.
 *
 * 1. The launcher (support/launcher.c) starts it.  It connects to its database, and overrides the
 *    settings that could get in its way.
 * 2. It exits at once if the database lacks the extension, or already has a resolver.  Otherwise it
 *    puts its pid in the database's slot in shared memory.
 * 3. It loops.  Each round catches up with the settings and the catalogs, and then gives the
 *    sweeper a turn, which sleeps for REFRESH_MS at most.  Each query to the log is a transaction
 *    of its own, so the resolver holds no lock and no snapshot while it waits for a node.
 * 4. It exits when it is turned off, when the extension is dropped, or when a command such as DROP
 *    DATABASE wants the database to itself.  An error outside a query to the log ends it too.
 * 5. On any exit it takes its pid out of the slot.  The postmaster does not restart it, but the
 *    launcher does, and the new process begins at step 1.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_authid.h"
#include "commands/extension.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "base/clock.h"
#include "maintenance/deadlock.h"
#include "recovery/recovery.h"
#include "support/launcher.h"
#include "support/settings.h"
#include "support/shared.h"

/* How soon we notice that we should exit.  DROP DATABASE waits only five seconds for that. */
#define REFRESH_MS 500

/* The pause before note_run() tries again after an error. */
#define NOTE_AGAIN_MS 10000

PGDLLEXPORT void llr_resolver_main(Datum argument);

static LlrRecovery recovery;
static LlrDetector detector;
static bool out_of_date = true; /* "recovery" must be opened afresh */

/* Syscache callback: a server, a user mapping or a role has changed, and so may our logins. */
static void
note_change(Datum argument, int cache_id, uint32 hash)
{
	out_of_date = true;
}

/*
 * Set a parameter so that no reload of the configuration changes it back.  One that this version of
 * the server lacks is passed over.
 */
static void
override(const char *name, const char *value)
{
	if (GetConfigOption(name, true, false) != NULL)
		SetConfigOption(name, value, PGC_SUSET, PGC_S_OVERRIDE);
}

/*
 * A worker starts with the settings of its database and of the bootstrap superuser, which were
 * meant for people's sessions and could stop recovery.  Override those.  The settings that change
 * the meaning of a query are dealt with in local_log.c, since a backend needs that too.
 */
static void
set_up_session(void)
{
	static const char *const settings[][2] = {
		{"search_path", "pg_catalog"},
		{"default_transaction_isolation", "read committed"},
		{"default_transaction_read_only", "off"},
		{"synchronous_commit", "off"}, /* a collection that a crash undoes is just repeated */
		{"lock_timeout", "1s"},
		{"statement_timeout", "0"},
		{"transaction_timeout", "0"},
		{"temp_file_limit", "-1"},
		{"session_replication_role", "origin"},
		{"exit_on_error", "off"}};

	for (size_t i = 0; i < lengthof(settings); i++)
		override(settings[i][0], settings[i][1]);

	/* Setting these needs the catalogs, and so a transaction. */
	StartTransactionCommand();
	override("client_encoding", GetDatabaseEncodingName());
	override("session_authorization", GetUserNameFromId(BOOTSTRAP_SUPERUSERID, false));
	override("role", "none");
	CommitTransactionCommand();
	CacheRegisterSyscacheCallback(FOREIGNSERVEROID, note_change, (Datum) 0);
	CacheRegisterSyscacheCallback(USERMAPPINGOID, note_change, (Datum) 0);
	CacheRegisterSyscacheCallback(AUTHOID, note_change, (Datum) 0);
}

static bool
has_extension(void)
{
	return OidIsValid(get_extension_oid("llr", true));
}

static void
clear_resolver_pid(int code, Datum argument)
{
	LlrSlot *slot = (LlrSlot *) DatumGetPointer(argument);

	Assert(pg_atomic_read_u32(&slot->resolver_pid) == (uint32) MyProcPid);
	pg_atomic_write_u32(&slot->resolver_pid, 0);
}

/*
 * Register this process as the database's resolver.  Returns false if none is needed, another is
 * running, or no slot is free.
 */
static bool
become_resolver(void)
{
	LlrSlot *slot = llr_slot_find(MyDatabaseId);
	uint32 nobody = 0;
	bool needed;

	/*
	 * Clear the request before looking for the extension.  If CREATE EXTENSION commits just after
	 * we have looked, its backend asks again, and clearing the flag later would wipe that request
	 * out.
	 */
	if (slot != NULL)
		pg_atomic_exchange_u32(&slot->wants_resolver, 0);
	StartTransactionCommand();
	needed = has_extension();
	CommitTransactionCommand();
	slot = needed ? llr_slot_claim() : NULL;
	if (needed && slot == NULL)
		ereport(WARNING,
				errmsg("more than %d databases use llr, so database %u has no resolver",
					   LLR_MAX_DATABASES, MyDatabaseId),
				errhint("Run \"llr recover --watch\" for it."));
	if (slot == NULL)
		return false;

	/* This stays set while we run, so that the launcher replaces us however we exit. */
	pg_atomic_write_u32(&slot->wants_resolver, 1);
	if (!pg_atomic_compare_exchange_u32(&slot->resolver_pid, &nobody, (uint32) MyProcPid))
		return false;
	before_shmem_exit(clear_resolver_pid, PointerGetDatum(slot));

	/* The launcher tries one new database at a time, and can go on to the next. */
	llr_launcher_wake();
	return true;
}

/*
 * Catch up with the configuration and the catalogs, and reopen the sweeper if the nodes, their
 * logins or the interval may have changed.  Returns false if it is time to exit.
 */
static bool
refresh(void)
{
	bool stay;

	if (ConfigReloadPending)
	{
		ConfigReloadPending = false;
		ProcessConfigFile(PGC_SIGHUP);
	}
	StartTransactionCommand();
	stay = llr_recovery_interval_ms > 0 && has_extension() && !llr_database_is_locked(MyDatabaseId);
	if (stay && (out_of_date || recovery.sweeper.interval_ms != llr_recovery_interval_ms))
	{
		out_of_date = false;
		llr_recovery_close(&recovery);
		llr_recovery_open(&recovery, NULL);
		recovery.sweeper.interval_ms = llr_recovery_interval_ms;
	}
	recovery.sweeper.step_timeout_ms = llr_finish_timeout_ms;
	CommitTransactionCommand();
	return stay;
}

/*
 * Add this run's row to llr.runs (see history.c), without waiting for the first gid to do so.
 *
 * The run's first transaction id shows which ids of the previous run a crash undid, and only the
 * row keeps that knowledge past another restart.  A log that has never been used, or a copy that
 * has neither been used nor adopted, has no gid of its own to answer for, and is left as it is.
 */
static void
note_run(void)
{
	static int64 due_ms;
	LlrNode *log = &recovery.log.node;

	Assert(!IsTransactionState());
	if (llr_now_ms() < due_ms)
		return;
	llr_local_log_ask(log,
					  "SELECT llr.current_run() FROM llr.ownership() us"
					  " WHERE EXISTS (SELECT FROM llr.identity) AND (us.adopted_at > '-infinity'"
					  " OR us.owner IN (SELECT r.owner FROM llr.runs r))",
					  &(LlrPgParams){0});
	due_ms = log->reply == LLR_REPLY_YES ? LLR_NEVER : llr_deadline(NOTE_AGAIN_MS);
}

/* The worker's entry point.  The argument is the oid of its database. */
void
llr_resolver_main(Datum argument)
{
	MemoryContext scratch =
		AllocSetContextCreate(TopMemoryContext, "llr resolver", ALLOCSET_DEFAULT_SIZES);

	pqsignal(SIGHUP, SignalHandlerForConfigReload);
	pqsignal(SIGTERM, die);
	BackgroundWorkerUnblockSignals();

	/* A database that is closed to sessions may still have branches holding locks on its nodes. */
	BackgroundWorkerInitializeConnectionByOid(DatumGetObjectId(argument), InvalidOid,
											  BGWORKER_BYPASS_ALLOWCONN);
	set_up_session();
	if (!become_resolver())
		proc_exit(0);
	while (refresh())
	{
		MemoryContextSwitchTo(scratch);
		note_run();

		/* This sweeps, with llr_sweeper_turn(), and looks for deadlocks in between. */
		llr_detector_turn(&detector, &recovery.sweeper, llr_deadline(REFRESH_MS));
		llr_recovery_publish(&recovery);
		MemoryContextReset(scratch);

		/* Autovacuum learns from this how many records we have deleted. */
		pgstat_report_stat(false);
	}
	llr_recovery_close(&recovery);
	proc_exit(0);
}
