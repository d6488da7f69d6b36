/*
 * sweeper.h
 *	  The resolver and the collector, for the library and for a backend alike.
 *
 * Each pair of a log and a node has a sweep, which moves at its own pace, so that a node which
 * never answers delays no other.  The log is reached through its llr.sweep_* functions.
 */
#ifndef LLR_SWEEPER_H
#define LLR_SWEEPER_H

#include "engine/waiter.h"
#include "postgres/pg_link.h"
#include "protocol/sweep.h"

#define LLR_RECENT_WARNINGS 32

typedef struct LlrSweeper LlrSweeper;

/* All zeroes, but for the first two. */
typedef struct LlrSweep
{
	LlrNode *log;
	LlrNode *node; /* NULL for the sweep that collects the records with no branches */

	LlrSweepStep step;
	LlrSweepFacts facts;
	bool reporting;      /* telling the log how the node is, between two sweeps */
	LlrNode *held;       /* doing the step for us */
	int64_t started_ms;  /* of the step */
	int64_t due_ms;      /* of the next sweep */
	int64_t collect_ms;  /* of the next collection */
	int failures;        /* sweeps in a row */
	LlrError node_error; /* why the node failed the last one */
	uint64_t reported;   /* a hash of what the log was last told, or 0 */
	bool replaced;       /* the log knows another database by this name */

	LlrListing listing;
	int64_t listed_ms; /* when it began */
	PGresult *verdicts;
	int64_t judged_ms;
	int next_verdict;
	PGresult *records;
	char last_record[LLR_NAME_SIZE]; /* where the next batch starts */

	/* The parameters of the question to the log. */
	LlrBuffer arrays[3];
	char identity[24];
	const char *values[5];
	LlrPgParams params;

	/* What this sweep could not settle. */
	int problems;
	int waiting;
	int following; /* branches that wait for another node's to commit first */
	bool patient;  /* it will look again at those that are waiting */
	bool stuck;    /* a branch would not end, in this sweep or the last */

	struct
	{
		uint64_t hash;
		int64_t until_ms;
	} warnings[LLR_RECENT_WARNINGS];
} LlrSweep;

typedef struct LlrSweepCaller
{
	/* Start a query on the log, as an action; then hand over the result of one that succeeded. */
	void (*ask)(LlrNode *log, const char *sql, const LlrPgParams *params);
	PGresult *(*answer)(LlrNode *log);

	/* The same node, reached as the role that prepared a branch.  May be NULL, or return NULL. */
	LlrNode *(*as_role)(LlrSweeper *sweeper, LlrNode *node, const char *role);

	void (*report)(LlrSweeper *sweeper, bool warning, const LlrError *report);
} LlrSweepCaller;

struct LlrSweeper
{
	/* Set by the host.  The waiter needs room for one node a sweep. */
	const LlrSweepCaller *caller;
	void *owner;
	LlrWaiter *waiter;
	LlrSweep *sweeps;
	int count;
	bool resolve;
	bool collect;
	int interval_ms; /* 0 for a single pass */
	int64_t step_timeout_ms;

	/* Totals, which the host may reset. */
	int64_t committed;
	int64_t rolled_back;
	int64_t collected;
	int64_t sweeps_done;

	int64_t pass_started_ms;
	LlrError report;
};

/* Move every sweep as far as it goes, and sleep once, until the deadline at the latest. */
extern void llr_sweeper_turn(LlrSweeper *sweeper, int64_t deadline_ms);

/* Make a single pass.  Returns how many things it left in doubt, or -1 if cancelled. */
extern int llr_sweeper_pass(LlrSweeper *sweeper);

/* Stop whatever is under way, and free what the sweeps hold. */
extern void llr_sweeper_free(LlrSweeper *sweeper);

#endif
