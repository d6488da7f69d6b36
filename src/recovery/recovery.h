/*
 * recovery.h
 *	  Runs recovery inside the server, over the registered nodes.
 */
#ifndef LLR_RECOVERY_H
#define LLR_RECOVERY_H

#include "nodes/pg_list.h"

#include "maintenance/sweeper.h"
#include "recovery/local_log.h"

/*
 * A sweeper with all that it needs.  All zeroes is the closed state.  The parts point to each
 * other, so the struct must not move while it is open.
 */
typedef struct LlrRecovery
{
	LlrSweeper sweeper; /* a sweep for each node, and a last one whose node is NULL */
	LlrWaiter waiter;
	LlrLocalLog log;
	MemoryContext memory;     /* lasts until llr_recovery_close() */
	struct LlrLogins *logins; /* one for each node, in the order of the sweeps */
	int node_count;
	List *refusals;    /* the stand-ins for unusable nodes, to be freed */
	bool uses_session; /* set before opening: the session's own credentials may stand in */
} LlrRecovery;

/* What a single pass did. */
typedef struct LlrRecoveryTotals
{
	int64 committed;   /* branches */
	int64 rolled_back; /* branches */
	int64 collected;   /* records */
	int64 left;        /* branches and nodes that it could not settle */
} LlrRecoveryTotals;

extern void llr_recovery_open(LlrRecovery *recovery, const char *only);
extern void llr_recovery_close(LlrRecovery *recovery);
extern void llr_recovery_publish(LlrRecovery *recovery);
extern LlrRecoveryTotals llr_recovery_pass(const char *only, bool resolve);

#endif
