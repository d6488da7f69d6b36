/*
 * status.h
 *	  The state of the nodes and the logs, as far as they answer: for llr status and llr metrics.
 */
#ifndef LLR_STATUS_H
#define LLR_STATUS_H

#include <stdint.h>

#include "base/error.h"
#include "llr.h"
#include "protocol/verdict.h"

typedef struct LlrNodeStatus
{
	const char *name;
	const LlrError *problem; /* NULL if it answers */
	bool is_log;
	int in_doubt;
	PGresult *impact; /* see pg_activity.h; NULL if it has no branches, or would not say */

	/* Of a last resource.  The results are NULL, and the error is set, if it cannot be read. */
	LlrError log_problem;
	PGresult *figures; /* one row, whose columns go by name */
	PGresult *heuristics;
} LlrNodeStatus;

typedef struct LlrBranchStatus
{
	const char *name;
	const LlrNodeStatus *node;
	const char *log;   /* the last resource that owns it, or NULL if none does or can say */
	const char *owner; /* NULL if its node is down, and only its record tells of it */
	int64_t age_ms;
	LlrRemedy remedy; /* IGNORE if it is another log's */
	const char *reason;
	const char *hint;
	bool abandoned;
	int blocked; /* backends */
} LlrBranchStatus;

/* One node's share of a running transaction.  The texts are "" where they are not known. */
typedef struct LlrPartStatus
{
	const char *coordinator;
	const char *node;
	const char *pid;
	const char *role;
	const char *state;
	const char *age_seconds;
} LlrPartStatus;

typedef struct LlrStatus
{
	LlrNodeStatus *nodes;
	int node_count;
	LlrBranchStatus *branches; /* those that block most first, then the oldest */
	int branch_count;
	LlrPartStatus *parts; /* those of one transaction are together */
	int part_count;

	/* What the above point into. */
	struct LlrRollCall *answers;
	struct LlrKept *kept;
	bool out_of_memory;
} LlrStatus;

/* status_gather.c */
extern bool llr_status_gather(LlrSession *session, LlrStatus *status);

/* status.c: for those who read a status */
extern const char *llr_status_figure(const LlrNodeStatus *log, const char *name);
extern bool llr_status_starts_transaction(const LlrStatus *status, int part);
extern void llr_status_free(LlrSession *session, LlrStatus *status);

/* status.c: for status_gather.c */
extern PGresult *llr_status_keep_result(LlrStatus *status, PGresult *result);
extern const char *llr_status_keep_text(LlrStatus *status, const char *format, ...)
	LLR_PRINTF(2, 3);
extern LlrBranchStatus *llr_status_add_branches(LlrStatus *status, int count);
extern void llr_status_add_parts(LlrStatus *status, const PGresult *rows, const char *node);
extern void llr_status_arrange_branches(LlrStatus *status);
extern void llr_status_arrange_parts(LlrStatus *status);

#endif
