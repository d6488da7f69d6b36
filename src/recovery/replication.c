/*
 * replication.c
 *	  Tells whether the synchronous standbys have a commit.
 *
 * PostgreSQL makes a commit visible after its wait for the standbys, but that wait can be cut short
 * by a cancel request or a restart.  A commit that is visible here may therefore still be lost in a
 * failover.  Nobody may act on such a decision: a branch that was committed on its word would
 * stand, while the new primary rolled back the rest.
 *
 * A backend checks its own commit before phase two (xact/decision.c).  Recovery checks before it
 * commits a branch (fence.c), and before it collects records.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "replication/syncrep.h"
#include "replication/walsender.h"
#include "replication/walsender_private.h"
#include "storage/latch.h"
#include "storage/lwlock.h"
#include "utils/wait_event.h"

#include "base/clock.h"
#include "recovery/replication.h"
#include "support/table.h"

#define MAX_WAIT_MS 500
#define POLL_MS 2

/*
 * Whether commits wait for synchronous standbys.  The server's flag changed its form in minor
 * releases, so the test is for a macro and not for a version.
 */
static bool
sync_standbys_defined(void)
{
#ifdef SYNC_STANDBY_DEFINED
	if ((WalSndCtl->sync_standbys_status & SYNC_STANDBY_INIT) == 0)
		return SyncRepStandbyNames != NULL && SyncRepStandbyNames[0] != '\0';
	return (WalSndCtl->sync_standbys_status & SYNC_STANDBY_DEFINED) != 0;
#else
	return WalSndCtl->sync_standbys_defined;
#endif
}

/*
 * Whether the synchronous standbys have flushed the WAL up to a position.  True if commits do not
 * wait for any standby.
 */
static bool
standbys_have(XLogRecPtr position)
{
	bool have;

	if (max_wal_senders == 0 || !sync_standbys_defined())
		return true;
	LWLockAcquire(SyncRepLock, LW_SHARED);
	have = WalSndCtl->lsn[SYNC_REP_WAIT_FLUSH] >= position;
	LWLockRelease(SyncRepLock);
	return have;
}

/*
 * Whether the standbys have the commit that this backend has just made.  This neither waits nor
 * raises an error, so it may be called after the commit record is written.
 */
bool
llr_commit_is_replicated(void)
{
	return standbys_have(XactLastCommitEnd);
}

/*
 * Whether the standbys have every commit that is visible now.  Waits up to MAX_WAIT_MS for them,
 * and can be interrupted.
 *
 * After one wait has timed out, later calls return false at once until the standbys have reached
 * the position for which it waited.  A standby that is down thus does not slow every question to
 * the log.
 */
bool
llr_await_replication(void)
{
	static XLogRecPtr stalled_at = InvalidXLogRecPtr;
	int64 deadline_ms = llr_deadline(MAX_WAIT_MS);
	XLogRecPtr position;

	/*
	 * A standby cannot see what the other standbys have, and may not be the one that is promoted.
	 * It goes by its own synchronous_standby_names, and says yes only if that is empty.
	 */
	if (RecoveryInProgress())
		return SyncRepStandbyNames == NULL || SyncRepStandbyNames[0] == '\0';
	if (!standbys_have(stalled_at))
		return false;

	/* A decision is flushed before it becomes visible, so this position covers them all. */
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
 * llr.is_replicated().
 *
 * Every collector calls this before it deletes records, so llr's tables are checked here too.  The
 * horizons stand in for the deleted records (see fence.c), and a collector must not go on if they
 * might not be stored.
 */
Datum
llr_is_replicated(PG_FUNCTION_ARGS)
{
	(void) llr_tables_check();
	PG_RETURN_BOOL(llr_await_replication());
}
