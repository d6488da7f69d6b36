/*
 * history.h
 *	  Which log this is, which runs of which servers have issued its gids, and which of those runs
 *	  are ours to roll back.
 */
#ifndef LLR_HISTORY_H
#define LLR_HISTORY_H

#include "nodes/pg_list.h"
#include "utils/snapshot.h"

#include "protocol/gid.h"
#include "protocol/verdict.h"
#include "support/shared.h"

/* llr.identity and llr.runs, as one snapshot shows them. */
typedef struct LlrHistory
{
	List *logs;
	List *runs;
	uint64 owner;           /* this copy of the database; 0 on a standby, which owns nothing */
	LlrBoot boot;           /* zeroes on a standby */
	TimestampTz adopted_at; /* all that was issued until then is ours */
} LlrHistory;

/* Whether this is a standby must be asked before the snapshot is taken, or a promotion would give
 * stale evidence an owner's authority. */
extern void llr_history_read(LlrHistory *history, Snapshot snapshot, bool standby);

/* Fill in the issuer and what is known of its run.  Hide an xid_state that does not apply. */
extern void llr_history_explain(const LlrHistory *history, const LlrGid *gid,
								LlrEvidence *evidence);

/* Whether it comes from a log that was here before the extension was created again. */
extern bool llr_history_is_predecessor(const LlrHistory *history, const LlrGid *gid);

/* A gid for the current transaction.  Its log and its run are on disk by then. */
extern LlrGid llr_history_issue(void);

#endif
