/*
 * drain.c
 *	  Whether this last resource takes new distributed commits.
 *
 * The state is a row in llr.drained, which each backend remembers until a trigger there says
 * otherwise.  An admitted transaction holds a weak lock on that table, by which llr.admitted
 * finds it.  So a commit reads nothing, writes nothing and waits for nobody.
 */
#include "postgres.h"

#include "commands/trigger.h"
#include "storage/lmgr.h"
#include "utils/inval.h"
#include "utils/resowner.h"
#include "utils/snapmgr.h"

#include "support/table.h"
#include "xact/drain.h"

#define ADMISSION_LOCK RowShareLock

static bool admitted; /* the current transaction */
static Oid known_table;
static uint64 changes;

static void
note_change(Datum argument, Oid table)
{
	if (!OidIsValid(table) || table == known_table)
		changes++;
}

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

bool
llr_drain_admit(void)
{
	ResourceOwner owner = CurrentResourceOwner;
	Oid table;

	if (admitted)
		return true;

	/* Lock, then look: a drain that has committed is either seen here, or sees the lock. */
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

Datum
llr_drain_changed(PG_FUNCTION_ARGS)
{
	if (!CALLED_AS_TRIGGER(fcinfo))
		elog(ERROR, "not called as a trigger");
	CacheInvalidateRelcache(((TriggerData *) fcinfo->context)->tg_relation);
	return PointerGetDatum(NULL);
}
