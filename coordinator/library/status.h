/*
 * status.h
 *	  The state of the nodes and the logs, as far as they answer.
 *
 * status_gather.c fills in an LlrStatus, and the command prints it for "llr status" and "llr
 * metrics".  It is no part of the public interface.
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
	const LlrError *problem; /* why it did not list its branches, or NULL if it did */
	bool is_log;             /* it is a possible last resource */
	int in_doubt;            /* the number of its branches, except those of other logs */

	/* What its branches hold up, if it has any and would say: see postgres/pg_activity.h. */
	PGresult *impact;

	/* For a last resource.  If it cannot be read, the error is set and the results are NULL. */
	LlrError log_problem;
	PGresult *figures;    /* one row: see llr_status_figure() */
	PGresult *heuristics; /* the rows of llr.heuristics */
} LlrNodeStatus;

/* A branch that a node lists as prepared, or that a record names and no node can vouch for. */
typedef struct LlrBranchStatus
{
	const char *name;
	const LlrNodeStatus *node;
	const char *log;   /* the last resource that issued it, or NULL if none has claimed it */
	const char *owner; /* the role that prepared it, or NULL if only its record tells of it */
	int64_t age_ms;
	LlrRemedy remedy;   /* what recovery is to do; IGNORE if it is another log's */
	const char *reason; /* why */
	const char *hint;   /* what a person can do */
	bool abandoned;     /* it is older than llr.abandon_after */
	int blocked;        /* how many backends wait for it */
} LlrBranchStatus;

/* One node's part in a running transaction.  The texts are "" where they are not known. */
typedef struct LlrPartStatus
{
	const char *coordinator; /* the same for all parts of one transaction */
	const char *node;
	const char *pid;
	const char *role;
	const char *state;
	const char *age_seconds;
} LlrPartStatus;

typedef struct LlrStatus
{
	LlrNodeStatus *nodes; /* in the order of the configuration */
	int node_count;
	LlrBranchStatus *branches; /* those that block most first, then the oldest */
	int branch_count;
	LlrPartStatus *parts; /* those of one transaction are together */
	int part_count;

	/* Private.  The strings and results above point into these two. */
	struct LlrRollCall *answers;
	struct LlrKept *kept;
	bool out_of_memory; /* something is missing, so llr_status_gather() will fail */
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
