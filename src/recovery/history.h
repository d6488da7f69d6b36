/*
 * history.h
 *	  Issues gids, and later tells who issued one.  history.c explains logs, owners and runs.
 */
#ifndef LLR_HISTORY_H
#define LLR_HISTORY_H

#include "nodes/pg_list.h"
#include "utils/snapshot.h"

#include "protocol/gid.h"
#include "protocol/verdict.h"
#include "support/shared.h"

/* llr.identity and llr.runs, as one snapshot shows them, and where this copy stands. */
typedef struct LlrHistory
{
	List *logs;             /* the rows of llr.identity, as arrays of int64 */
	List *runs;             /* the rows of llr.runs, likewise */
	uint64 owner;           /* this copy of the database; 0 on a standby, which owns nothing */
	LlrBoot boot;           /* this life of the server; zeroes on a standby */
	TimestampTz adopted_at; /* we own every gid issued until then, by whichever copy */
} LlrHistory;

extern void llr_history_read(LlrHistory *history, Snapshot snapshot, bool standby);
extern void llr_history_explain(const LlrHistory *history, const LlrGid *gid,
								LlrEvidence *evidence);
extern bool llr_history_is_predecessor(const LlrHistory *history, const LlrGid *gid);
extern LlrGid llr_history_issue(void);

#endif
