/*
 * yield.c
 *	  Lets the next transaction on a hot row vote before our phase two goes out.
 *
 * Suppose that another transaction waits for a local row that we have locked.  As soon as we commit
 * it takes the row, and sends its PREPARE to the same nodes that we send COMMIT PREPARED to.  A
 * node forces one write at a time.  If our phase two were there first, that vote would queue behind
 * it with the row locked.  So we "yield": we pause briefly after releasing our locks.  Our phase
 * two then runs beside the other's decision, and the row is locked for two forced writes instead of
 * three.
 *
 * When libllr coordinates, the pause delays the reply to its COMMIT, and so its phase two.
 */
#include "postgres.h"

#include "access/xact.h"
#include "storage/lock.h"
#include "utils/timestamp.h"

#include "xact/yield.h"

/* The pause is a third of what our own commit took, so it shrinks with what there is to gain. */
#define PART_OF_COMMIT 3
#define SHORTEST_US 100
#define LONGEST_US 2000

static TimestampTz commit_began_at; /* or 0, if there is nobody to yield to */

/*
 * Just before the commit of a transaction that may yield, see whether anybody waits for its rows.
 */
void
llr_yield_consider(void)
{
	LOCKTAG tag;

	/* Whoever waits for one of our rows waits for this lock.  The count includes its holder. */
	SET_LOCKTAG_TRANSACTION(tag, GetTopTransactionId());
	if (LockWaiterCount(&tag) <= 1)
		return;
	elog(DEBUG1, "phase two yields to a transaction that waits for a row");
	commit_began_at = GetCurrentTimestamp();
}

/* Whether phase two is to be sent only after llr_yield(). */
bool
llr_yield_is_due(void)
{
	return commit_began_at != 0;
}

/* Pause, if that is due.  This ends every transaction, after its locks, and cannot fail. */
void
llr_yield(bool committed)
{
	int64 pause_us;

	if (!llr_yield_is_due())
		return;
	pause_us = (GetCurrentTimestamp() - commit_began_at) / PART_OF_COMMIT;
	commit_began_at = 0;
	if (committed && pause_us >= SHORTEST_US)
		pg_usleep(Min(pause_us, LONGEST_US));
}
