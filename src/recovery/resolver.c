/*
 * resolver.c
 *	  The background worker that sweeps the nodes of one database.  Between two questions to the log
 *	  it holds no lock and no snapshot.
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

/* DROP DATABASE waits five seconds for us to leave. */
#define REFRESH_MS 500

#define NOTE_AGAIN_MS 10000

PGDLLEXPORT void llr_resolver_main(Datum argument);

static LlrRecovery recovery;
static LlrDetector detector;
static bool out_of_date = true;

static void
note_change(Datum argument, int cache_id, uint32 hash)
{
	out_of_date = true;
}

/* No reload of the configuration changes it back.  A setting that this server lacks is passed over.
 */
static void
override(const char *name, const char *value)
{
	if (GetConfigOption(name, true, false) != NULL)
		SetConfigOption(name, value, PGC_SUSET, PGC_S_OVERRIDE);
}

/*
 * A worker starts with the settings of its database and of the bootstrap superuser, which were
 * meant for people's sessions.  local_log.c sees to those that change the meaning of a statement.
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

	/* These look at the catalogs. */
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

static bool
become_resolver(void)
{
	LlrSlot *slot = llr_slot_find(MyDatabaseId);
	uint32 nobody = 0;
	bool needed;

	/* Before we look: a request that comes after that must not be wiped out. */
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
	pg_atomic_write_u32(&slot->wants_resolver, 1);
	if (!pg_atomic_compare_exchange_u32(&slot->resolver_pid, &nobody, (uint32) MyProcPid))
		return false;
	before_shmem_exit(clear_resolver_pid, PointerGetDatum(slot));
	llr_launcher_wake();
	return true;
}

/* Catch up with settings and catalogs.  Returns false if it is time to leave. */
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
 * This run's first transaction id shows which ids of the last run a crash undid, and only its row
 * keeps that past another restart.  A log that is unused, or a copy that is neither used nor
 * adopted, has no gid of its own to answer for, and is left as it is.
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
		llr_detector_turn(&detector, &recovery.sweeper, llr_deadline(REFRESH_MS));
		llr_recovery_publish(&recovery);
		MemoryContextReset(scratch);

		/* Autovacuum learns from this how many records we have deleted. */
		pgstat_report_stat(false);
	}
	llr_recovery_close(&recovery);
	proc_exit(0);
}
