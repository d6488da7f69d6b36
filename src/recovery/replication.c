/*
 * replication.c
 *	  Whether the synchronous standbys have a commit.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "replication/walsender.h"
#include "storage/lwlock.h"
#include "utils/wait_event.h"

#include "base/clock.h"
#include "recovery/replication.h"
#include "support/compat.h"
#include "support/table.h"

#define MAX_WAIT_MS 500
#define POLL_MS 2

static bool
standbys_have(XLogRecPtr position)
{
	bool have;

	if (max_wal_senders == 0 || !llr_sync_standbys_defined())
		return true;
	LWLockAcquire(SyncRepLock, LW_SHARED);
	have = WalSndCtl->lsn[SYNC_REP_WAIT_FLUSH] >= position;
	LWLockRelease(SyncRepLock);
	return have;
}

bool
llr_commit_is_replicated(void)
{
	return standbys_have(XactLastCommitEnd);
}

bool
llr_await_replication(void)
{
	/* Once they have kept us waiting, we do not wait again until they have got that far. */
	static XLogRecPtr stalled_at = InvalidXLogRecPtr;
	int64 deadline_ms = llr_deadline(MAX_WAIT_MS);
	XLogRecPtr position;

	/* We may not be the standby that will be promoted, and cannot see what the others have. */
	if (RecoveryInProgress())
		return SyncRepStandbyNames == NULL || SyncRepStandbyNames[0] == '\0';
	if (!standbys_have(stalled_at))
		return false;

	/* A decision is flushed before it becomes visible. */
	position = GetFlushRecPtr(NULL);
	while (!standbys_have(position))
	{
		if (llr_now_ms() >= deadline_ms)
		{
			stalled_at = position;
			return false;
		}
		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, POLL_MS,
						 PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
		CHECK_FOR_INTERRUPTS();
	}
	return true;
}

PG_FUNCTION_INFO_V1(llr_is_replicated);

/*
 * Every collector asks this before it deletes records.  It must not go on if the horizons, which
 * stand in for those records, might not be stored.
 */
Datum
llr_is_replicated(PG_FUNCTION_ARGS)
{
	(void) llr_tables_check();
	PG_RETURN_BOOL(llr_await_replication());
}
