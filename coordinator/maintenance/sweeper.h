/*
 * sweeper.h
 *	  The sweeper, which finishes the branches that coordinators left prepared and deletes the
 *	  records that are no longer needed.  sweeper.c explains how it works.
 */
#ifndef LLR_SWEEPER_H
#define LLR_SWEEPER_H

#include "engine/waiter.h"
#include "postgres/pg_link.h"
#include "protocol/sweep.h"

/* How many distinct warnings a sweep remembers, so as not to repeat them. */
#define LLR_RECENT_WARNINGS 32

typedef struct LlrSweeper LlrSweeper;

/*
 * The recovery of one node against one log.  The caller sets "log" and "node", and zeroes the rest.
 * A sweep then goes round this cycle:
 *
 *	1. It rests until due_ms.  "step" is REST, and "reporting" is false.
 *	2. It goes through the steps of protocol/sweep.h, until they run out or one fails.
 *	3. If the node's identity or error is not what the log was last told, the sweep tells the log.
 *	   "step" is REST again, and "reporting" is true.
 *
 * Each step, and the report, first waits until no other sweep is using the connection that it
 * needs.  From then until the reply, "held" points to that node, and the node's "holder" back here.
 */
typedef struct LlrSweep
{
	LlrNode *log;
	LlrNode *node; /* NULL for the sweep that collects the records with no branches */

	/* Where it is in its cycle. */
	LlrSweepStep step;
	LlrSweepFacts facts;
	bool reporting;
	LlrNode *held;
	int64_t started_ms; /* when the current step began */
	int64_t due_ms;     /* when the next sweep begins */
	int64_t collect_ms; /* sweeps that begin before this time do not collect */

	/* The node's health. */
	int failures;        /* how many sweeps in a row have failed */
	LlrError node_error; /* why the node last failed a step; cleared by a sweep that succeeds */
	uint64_t reported;   /* a hash of what the log was last told, or 0 */
	bool replaced;       /* the log knows another database by this node's name */

	/* What the steps have found. */
	LlrListing listing;              /* from LIST, and later from VERIFY */
	int64_t listed_ms;               /* when that listing was asked for */
	PGresult *verdicts;              /* from JUDGE: a row for each branch of the listing */
	int64_t judged_ms;               /* when the verdicts arrived */
	int next_verdict;                /* the branch that FINISH is working on */
	PGresult *records;               /* from READ: a row for each recorded branch */
	char last_record[LLR_NAME_SIZE]; /* the next READ starts after this gid; empty at first */

	/* The parameters of the query on the log, which must last until the reply. */
	LlrBuffer arrays[3];
	char identity[24]; /* listing.identity, as text */
	const char *values[5];
	LlrPgParams params;

	/* What this sweep could not settle. */
	int problems;  /* failures, and branches that need a person */
	int waiting;   /* branches that are not decided yet; only a single pass counts them */
	int following; /* branches that wait for another node's to commit first */
	bool patient;  /* the pass has time to look again at those that are waiting */
	bool stuck;    /* a branch could not be finished, and no listing has been empty since */

	struct
	{
		uint64_t hash;    /* of the message */
		int64_t until_ms; /* the slot is free from then on */
	} warnings[LLR_RECENT_WARNINGS];
} LlrSweep;

/* What the library, a backend and the simulator each do in their own way. */
typedef struct LlrSweepCaller
{
	/*
	 * "ask" starts a query on the log, as an action of that node.  After the reply YES, "answer"
	 * hands over the result, which the sweeper frees.
	 */
	void (*ask)(LlrNode *log, const char *sql, const LlrPgParams *params);
	PGresult *(*answer)(LlrNode *log);

	/*
	 * Get a connection to the same database that can act as the given role.  If this is NULL, or
	 * returns NULL, the node's usual connection is used.
	 */
	LlrNode *(*as_role)(LlrSweeper *sweeper, LlrNode *node, const char *role);

	/* Tell the user of a problem, or of work done. */
	void (*report)(LlrSweeper *sweeper, bool warning, const LlrError *report);
} LlrSweepCaller;

struct LlrSweeper
{
	/* Set by the caller, who zeroes the rest. */
	const LlrSweepCaller *caller;
	void *owner;       /* for the caller's own use */
	LlrWaiter *waiter; /* with room for as many nodes as there are sweeps */
	LlrSweep *sweeps;
	int count;
	bool resolve;    /* finish branches? */
	bool collect;    /* delete records? */
	int interval_ms; /* between two sweeps of a node, or 0 for a single pass */
	int64_t step_timeout_ms;

	/* Totals, which the caller may reset. */
	int64_t committed;
	int64_t rolled_back;
	int64_t collected;
	int64_t sweeps_done;

	int64_t pass_started_ms;
	LlrError report; /* where each message for caller->report is put together */
};

extern void llr_sweeper_turn(LlrSweeper *sweeper, int64_t deadline_ms);
extern int llr_sweeper_pass(LlrSweeper *sweeper);
extern void llr_sweeper_free(LlrSweeper *sweeper);

#endif
