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
#include "support/compat.h"
#include "support/table.h"

#define MAX_WAIT_MS 500
#define POLL_MS 2

/*
 * The byte of WalSndCtlData in which the checkpointer says whether commits wait.  Its name depends
 * on the minor release, so we go by its place, which is just after the positions.
 */
#define FLAG_OFFSET (offsetof(WalSndCtlData, lsn) + sizeof(WalSndCtl->lsn))

/* What that byte holds on this server.  The two are equal until they have been learned. */
static uint8 flag_with_standbys;
static uint8 flag_without_standbys;

static uint8
read_flag(void)
{
	return ((volatile uint8 *) WalSndCtl)[FLAG_OFFSET];
}

/*
 * The flag that the checkpointer would store for a value of synchronous_standby_names.  We run its
 * own routine, with this process's pointer turned to a blank struct, so that nothing shared
 * changes.  Nothing in between can raise an error or serve an interrupt.
 */
static uint8
flag_for(char *names)
{
	WalSndCtlData *shared = WalSndCtl;
	char *own_names = SyncRepStandbyNames;
	PGAlignedBlock blank = {0}; /* with room for a struct that has grown */
	uint8 flag;

	HOLD_INTERRUPTS();
	WalSndCtl = (WalSndCtlData *) blank.data;
	SyncRepStandbyNames = names;
	SyncRepUpdateSyncStandbysDefined();
	flag = read_flag();
	SyncRepStandbyNames = own_names;
	WalSndCtl = shared;
	RESUME_INTERRUPTS();
	return flag;
}

/*
 * Find out how this server says that commits wait for standbys, or raise an error.  This must come
 * before a commit about which llr_commit_is_replicated() will be asked.
 *
 * The flag is a bool in some minor releases and a set of bits in others, and the value 1 means yes
 * in the first and no in the second.  Neither the headers that we were built with nor the server's
 * version number tells which this is, since a distribution may have back-ported the change.  A flag
 * that is where we expect it also shows that the positions before it have not moved.
 */
void
llr_learn_standby_flag(void)
{
	if (flag_with_standbys != flag_without_standbys)
		return;
	flag_with_standbys = flag_for("*");
	flag_without_standbys = flag_for("");
	if (flag_with_standbys == flag_without_standbys)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("llr cannot tell whether this server has synchronous standbys"),
				errdetail("The server keeps the state of replication in a form that this build of "
						  "llr does not know."),
				errhint("Rebuild llr against this server's headers, or upgrade llr."));
}

/* Whether this process's copy of the setting, which may be out of date, names any standby. */
static bool
setting_names_standbys(void)
{
	return SyncRepStandbyNames != NULL && SyncRepStandbyNames[0] != '\0';
}

/*
 * Whether commits wait for synchronous standbys.
 *
 * The flag decides, as it does for the server, because a process takes in a reload only between
 * statements.  But the flag is zero until the checkpointer first sets it, which can be after the
 * server has opened, and until then the setting is all there is.  Where the flag is a bool, zero is
 * also its "no", and so we ask whether the checkpointer has started.  That must be asked first, or
 * it could set the flag and finish starting after we had read the zero.
 */
static bool
sync_standbys_defined(void)
{
	bool is_set = flag_without_standbys == 0 && llr_checkpointer_has_started();
	uint8 flag;

	Assert(flag_with_standbys != flag_without_standbys);
	pg_read_barrier();
	flag = read_flag();
	if (flag == 0 && !is_set)
		return setting_names_standbys();
	return flag != flag_without_standbys;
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

	/*
	 * When the last name is withdrawn, the checkpointer wakes the waiting commits before it clears
	 * the flag, all under this lock.  So we may have just read a flag that was about to change.
	 */
	LWLockAcquire(SyncRepLock, LW_SHARED);
	have = WalSndCtl->lsn[SYNC_REP_WAIT_FLUSH] >= position || !sync_standbys_defined();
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
		return !setting_names_standbys();
	llr_learn_standby_flag();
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
