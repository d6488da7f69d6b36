/*
 * drain.c
 *	  Whether this last resource takes new distributed commits.
 *
 * llr.drain() stops them before maintenance, by putting a row in llr.drained.  Each backend
 * remembers whether that row is there, until a trigger on the table sends an invalidation.  A
 * transaction that has been admitted holds a weak lock on the table, by which the view llr.admitted
 * finds it, so that whoever drains can wait for it to end.  In the usual case, then, a commit reads
 * nothing, writes nothing and waits for nobody.
 */
#include "postgres.h"

#include "commands/trigger.h"
#include "storage/lmgr.h"
#include "utils/inval.h"
#include "utils/resowner.h"
#include "utils/snapmgr.h"

#include "support/table.h"
#include "xact/drain.h"

/* The view llr.admitted looks for this mode. */
#define ADMISSION_LOCK RowShareLock

static bool admitted;   /* the current transaction may decide for others */
static Oid known_table; /* llr.drained, when it was last read */
static uint64 changes;  /* counts its invalidations */

static void
note_change(Datum argument, Oid table)
{
	if (!OidIsValid(table) || table == known_table)
		changes++;
}

/*
 * Whether the table has a row.  It is read only after an invalidation, and again if another arrives
 * during the read.  Its oid changes if the extension is created anew.
 */
static bool
is_drained(Oid table)
{
	static uint64 changes_seen;
	static bool drained;

	if (!OidIsValid(known_table))
		CacheRegisterRelcacheCallback(note_change, (Datum) 0);
	if (table != known_table)
		changes++;
	known_table = table;
	while (changes_seen != changes)
	{
		uint64 before = changes;
		Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
		LlrScan scan;

		llr_scan_all(&scan, "drained", snapshot);
		drained = llr_scan_next(&scan);
		llr_scan_end(&scan);
		UnregisterSnapshot(snapshot);
		changes_seen = before;
	}
	return drained;
}

/*
 * Return whether this transaction may decide for others.  A yes holds until the transaction ends,
 * whatever happens to its savepoints, since the top transaction owns the lock.
 */
bool
llr_drain_admit(void)
{
	ResourceOwner owner = CurrentResourceOwner;
	Oid table;

	if (admitted)
		return true;

	/*
	 * Lock first, and look afterwards.  A drain commits its row first, and looks for locks
	 * afterwards.  So either we see the row or the drain sees our lock, and no transaction slips
	 * between the two.
	 */
	table = llr_table_oid("drained");
	CurrentResourceOwner = TopTransactionResourceOwner;
	LockRelationOid(table, ADMISSION_LOCK);
	admitted = !is_drained(table);
	if (!admitted)
		UnlockRelationOid(table, ADMISSION_LOCK);
	CurrentResourceOwner = owner;
	return admitted;
}

void
llr_drain_end_transaction(void)
{
	admitted = false;
}

PG_FUNCTION_INFO_V1(llr_drain_changed);

/* The trigger on llr.drained.  It makes every backend read the table again after the commit. */
Datum
llr_drain_changed(PG_FUNCTION_ARGS)
{
	if (!CALLED_AS_TRIGGER(fcinfo))
		elog(ERROR, "not called as a trigger");
	CacheInvalidateRelcache(((TriggerData *) fcinfo->context)->tg_relation);
	return PointerGetDatum(NULL);
}
