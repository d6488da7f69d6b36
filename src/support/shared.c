/*
 * shared.c
 *	  What llr keeps in shared memory, and the source of the view llr.stats.
 *
 * There is one LlrShared for the server.  It identifies the present life of the server, for
 * recovery/history.c, and has a slot for each database, through which backends, the launcher and
 * the resolvers find each other.  shared.h describes both.
 *
 * llr need not be preloaded, so the first process that needs the struct creates it, wherever
 * shared_memory.c finds room.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/xlog.h"
#include "catalog/pg_control.h"
#include "common/controldata_utils.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"
#include "utils/timestamp.h"

#include "support/shared.h"
#include "support/shared_memory.h"

static shmem_request_hook_type next_request_hook;
static void *attached; /* the LlrShared, once this process has found it */

static void
request_memory(void)
{
	if (next_request_hook != NULL)
		next_request_hook();
	RequestAddinShmemSpace(sizeof(LlrShared));
}

/* Have the server set room aside for the struct.  Called only while llr is being preloaded. */
void
llr_shared_reserve(void)
{
	next_request_hook = shmem_request_hook;
	shmem_request_hook = request_memory;
}

static void
initialize(void *memory)
{
	LlrShared *shared = memory;

	memset(shared, 0, sizeof(LlrShared));
	SpinLockInit(&shared->mutex);
	pg_atomic_init_u32(&shared->launcher_pid, 0);
	pg_atomic_init_u64(&shared->launcher_asked_at, 0);
	for (LlrSlot *slot = shared->slots; slot < shared->slots + LLR_MAX_DATABASES; slot++)
	{
		pg_atomic_init_u32(&slot->wants_resolver, 0);
		pg_atomic_init_u32(&slot->resolver_pid, 0);
		pg_atomic_init_u64(&slot->last_sweep, 0);
		for (int i = 0; i < LLR_COUNTERS; i++)
			pg_atomic_init_u64(&slot->counters[i], 0);
	}
}

/*
 * Return the shared struct, attaching to it or creating it if need be.  Once a call has succeeded,
 * later calls in the process cannot fail, so code that needs the struct after a commit calls this
 * beforehand.
 *
 * The postmaster never calls this, so no process inherits a pointer from before a crash.
 */
LlrShared *
llr_shared(void)
{
	if (attached == NULL)
		llr_shared_memory_attach("llr", sizeof(LlrShared), initialize, &attached);
	return attached;
}

/* Whether llr_shared() can be called with no risk of an error. */
bool
llr_shared_is_attached(void)
{
	return attached != NULL;
}

/* ---- This life of the server ---- */

/*
 * Find a transaction id such that no earlier life of the server got it, or any higher one, to disk.
 *
 * Any id at or above the one at which WAL recovery ended will do.  The lower it is, the more gids
 * of the previous life can be proved to have rolled back.  The last checkpoint gives the exact id
 * until this life makes a checkpoint of its own, and a weaker bound after that.
 */
static uint64
find_first_xid(void)
{
	uint64 xid = U64FromFullTransactionId(ReadNextFullTransactionId());
	ControlFileData *control;
	bool intact;

	LWLockAcquire(ControlFileLock, LW_SHARED);
	control = get_controlfile(DataDir, &intact);
	LWLockRelease(ControlFileLock);

	/* Just after a promotion, the last checkpoint is from the middle of recovery, and too low. */
	if (intact && control->checkPointCopy.ThisTimeLineID == GetWALInsertionTimeLine())
		xid = Min(xid, U64FromFullTransactionId(control->checkPointCopy.nextXid));
	pfree(control);
	return xid;
}

/*
 * Store a description of this life unless there is one, and return the one that stands.  Offering
 * all zeroes just reads it.
 */
static LlrBoot
offer_boot(LlrBoot boot)
{
	LlrShared *shared = llr_shared();

	SpinLockAcquire(&shared->mutex);
	if (shared->boot.id == 0)
		shared->boot = boot;
	boot = shared->boot;
	SpinLockRelease(&shared->mutex);
	return boot;
}

/*
 * Describe this life of the server.  The first caller makes the description up, which may raise an
 * error, and every process gets the same one until shared memory is initialised again.  Must not be
 * called on a standby, whose life as a primary has not begun.
 */
LlrBoot
llr_boot(void)
{
	LlrBoot boot = offer_boot((LlrBoot){0});

	Assert(!RecoveryInProgress());
	if (boot.id != 0)
		return boot;
	if (!pg_strong_random(&boot.id, sizeof(boot.id)))
		ereport(ERROR, errmsg("could not generate a random id for this run of the server"));
	boot.id |= 1; /* 0 means that there is none */
	boot.started_at = GetCurrentTimestamp();
	boot.first_xid = find_first_xid();
	return offer_boot(boot);
}

/* ---- Slots ---- */

/*
 * The slot of a database, or with InvalidOid a free slot; else NULL.  The caller holds the mutex.
 */
static LlrSlot *
search(LlrShared *shared, Oid database)
{
	for (int i = 0; i < LLR_MAX_DATABASES; i++)
	{
		if (shared->slots[i].database == database)
			return &shared->slots[i];
	}
	return NULL;
}

/* A database's slot, or NULL if it has none. */
LlrSlot *
llr_slot_find(Oid database)
{
	LlrShared *shared = llr_shared();
	LlrSlot *slot;

	SpinLockAcquire(&shared->mutex);
	slot = search(shared, database);
	SpinLockRelease(&shared->mutex);
	return slot;
}

/*
 * Return the slot of our own database, taking a free one if it has none, or NULL if all are in use.
 * A slot is freed only after its database is dropped, so the result stays good while we are
 * connected.
 */
LlrSlot *
llr_slot_claim(void)
{
	static LlrSlot *slot;
	LlrShared *shared = llr_shared();

	Assert(OidIsValid(MyDatabaseId));
	if (slot != NULL && slot->database == MyDatabaseId)
		return slot;
	SpinLockAcquire(&shared->mutex);
	slot = search(shared, MyDatabaseId);
	if (slot == NULL)
		slot = search(shared, InvalidOid);
	if (slot != NULL)
		slot->database = MyDatabaseId;
	SpinLockRelease(&shared->mutex);
	return slot;
}

/*
 * Free the slot of a dropped database.  Only the launcher may call this.  The slot is cleared
 * before it is marked free, since another database can claim it from that moment.
 */
void
llr_slot_release(LlrSlot *slot)
{
	LlrShared *shared = llr_shared();

	Assert(pg_atomic_read_u32(&shared->launcher_pid) == (uint32) MyProcPid);
	Assert(OidIsValid(slot->database));
	pg_atomic_write_u32(&slot->wants_resolver, 0);
	pg_atomic_write_u64(&slot->last_sweep, 0);
	for (int i = 0; i < LLR_COUNTERS; i++)
		pg_atomic_write_u64(&slot->counters[i], 0);
	SpinLockAcquire(&shared->mutex);
	slot->database = InvalidOid;
	SpinLockRelease(&shared->mutex);
}

/*
 * Add to one of this database's counters.  This cannot fail, so it may follow a commit.  The price
 * is that it counts nothing in a process that has not yet called llr_shared().
 */
void
llr_count(LlrCounter counter, int64 amount)
{
	LlrSlot *slot = attached != NULL ? llr_slot_claim() : NULL;

	if (slot != NULL && amount != 0)
		pg_atomic_fetch_add_u64(&slot->counters[counter], amount);
}

PG_FUNCTION_INFO_V1(llr_read_stats);

/* llr.read_stats(): this database's slot, as a row. */
Datum
llr_read_stats(PG_FUNCTION_ARGS)
{
	LlrSlot *slot = llr_slot_claim();
	Datum values[LLR_COUNTERS + 2] = {0};
	bool nulls[LLR_COUNTERS + 2] = {0};
	TupleDesc columns;

	if (slot == NULL)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("this database has no resolver and no statistics"),
				errdetail("More than %d databases of this server use llr.", LLR_MAX_DATABASES),
				errhint("Run \"llr recover --watch\" for it."));
	if (get_call_result_type(fcinfo, NULL, &columns) != TYPEFUNC_COMPOSITE)
		elog(ERROR, "return type must be a row type");
	values[0] = Int32GetDatum((int32) pg_atomic_read_u32(&slot->resolver_pid));
	values[1] = TimestampTzGetDatum((TimestampTz) pg_atomic_read_u64(&slot->last_sweep));
	nulls[0] = DatumGetInt32(values[0]) == 0;
	nulls[1] = DatumGetTimestampTz(values[1]) == 0;
	for (int i = 0; i < LLR_COUNTERS; i++)
		values[2 + i] = Int64GetDatum((int64) pg_atomic_read_u64(&slot->counters[i]));
	PG_RETURN_DATUM(HeapTupleGetDatum(heap_form_tuple(columns, values, nulls)));
}
