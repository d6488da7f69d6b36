/*
 * yield.c
 *	  Lets the next transaction on a hot row vote before our phase two goes out.
 *
 * A node forces one write at a time.  Were our phase two there first, the next vote would queue
 * behind it, with the row locked.  The other way round, it runs beside the next decision, and the
 * row is locked for two forced writes instead of three.
 */
#include "postgres.h"

#include "access/xact.h"
#include "storage/lock.h"
#include "utils/timestamp.h"

#include "xact/yield.h"

/* The pause is a part of what our own commit took, so it shrinks with what there is to gain. */
#define PART_OF_COMMIT 3
#define SHORTEST_US 100
#define LONGEST_US 2000

static TimestampTz commit_began_at; /* or 0, if there is nobody to yield to */

void
llr_yield_consider(void)
{
	LOCKTAG tag;

	/* A waiter for a row waits for this lock.  We are counted too. */
	SET_LOCKTAG_TRANSACTION(tag, GetTopTransactionId());
	if (LockWaiterCount(&tag) <= 1)
		return;
	elog(DEBUG1, "phase two yields to a transaction that waits for a row");
	commit_began_at = GetCurrentTimestamp();
}

bool
llr_yield_is_due(void)
{
	return commit_began_at != 0;
}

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
