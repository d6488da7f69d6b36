/*
 * recovery.h
 *	  Runs the shared sweeper inside the server, over the registered nodes.
 */
#ifndef LLR_RECOVERY_H
#define LLR_RECOVERY_H

#include "nodes/pg_list.h"

#include "maintenance/sweeper.h"
#include "recovery/local_log.h"

/* All zeroes is closed.  It must not move while it is open. */
typedef struct LlrRecovery
{
	LlrSweeper sweeper; /* one sweep for each node, and a last one for the log alone */
	LlrWaiter waiter;
	LlrLocalLog log;
	MemoryContext memory;
	struct LlrLogins *logins; /* one for each node */
	int node_count;
	List *refusals;
} LlrRecovery;

typedef struct LlrRecoveryTotals
{
	int64 committed;
	int64 rolled_back;
	int64 collected;
	int64 left;
} LlrRecoveryTotals;

/* For one node, or for all if that is NULL.  Needs a transaction.  Close it even if this fails. */
extern void llr_recovery_open(LlrRecovery *recovery, const char *only);
extern void llr_recovery_close(LlrRecovery *recovery);

/* Between turns: move the sweeper's totals to llr.stats, and choose better logins. */
extern void llr_recovery_publish(LlrRecovery *recovery);

/* Collect once, after resolving if asked to, within the caller's transaction. */
extern LlrRecoveryTotals llr_recovery_pass(const char *only, bool resolve);

#endif
