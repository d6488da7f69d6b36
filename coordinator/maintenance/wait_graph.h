/*
 * wait_graph.h
 *	  Who waits for whom, across nodes.  deadlock.c fills the graph, and wait_graph.c searches it.
 */
#ifndef LLR_WAIT_GRAPH_H
#define LLR_WAIT_GRAPH_H

#include "engine/node.h"

/* One side of a lock wait. */
typedef struct LlrParty
{
	uint64_t transaction; /* the same on every node */
	uint64_t backend;     /* unique across nodes; 0 for a prepared branch */
	int64_t age_ms;       /* the transaction is at least this old */
} LlrParty;

/* An edge of the graph.  A backend that is blocked by several others has an edge to each. */
typedef struct LlrWait
{
	LlrParty waiter;
	LlrParty holder;
	uint64_t fingerprint; /* the same in a later sample only if the wait has lasted until then */
	bool ignored;         /* the search is to leave it out */

	/* For the caller: where the wait is, and the row of a result that describes it. */
	LlrNode *node;
	const void *source;
	int row;

	/* Set by the search. */
	struct LlrWait *before; /* the wait whose holder is this one's waiter */
	struct LlrWait *next;   /* in the search's queue, and finally in the cycle that it returns */
	bool reached;
} LlrWait;

/* All zeroes is empty. */
typedef struct LlrWaitGraph
{
	LlrWait *waits;
	int count;
	int capacity;
} LlrWaitGraph;

extern LlrWait *llr_graph_add(LlrWaitGraph *graph);
extern void llr_graph_free(LlrWaitGraph *graph);
extern void llr_graph_confirm(LlrWaitGraph *graph, LlrWaitGraph *earlier);
extern LlrWait *llr_graph_find_cycle(LlrWaitGraph *graph);
extern void llr_graph_ignore(LlrWaitGraph *graph, uint64_t transaction);

#endif
