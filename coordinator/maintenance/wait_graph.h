/*
 * wait_graph.h
 *	  Who waits for whom, across nodes; and the cycles in that which no single server can see.
 */
#ifndef LLR_WAIT_GRAPH_H
#define LLR_WAIT_GRAPH_H

#include "engine/node.h"

typedef struct LlrParty
{
	uint64_t transaction; /* the same on every node */
	uint64_t backend;     /* 0 for a prepared branch */
	int64_t age_ms;       /* of the transaction, at least */
} LlrParty;

typedef struct LlrWait
{
	LlrParty waiter;
	LlrParty holder;
	uint64_t fingerprint; /* the same in a later survey only if the wait has lasted until then */
	bool ignored;

	/* The caller's. */
	LlrNode *node;
	const void *source;
	int row;

	/* The search's. */
	struct LlrWait *before;
	struct LlrWait *next;
	bool reached;
} LlrWait;

/* All zeroes is empty. */
typedef struct LlrWaitGraph
{
	LlrWait *waits;
	int count;
	int capacity;
} LlrWaitGraph;

/* NULL if out of memory. */
extern LlrWait *llr_graph_add(LlrWaitGraph *graph);
extern void llr_graph_free(LlrWaitGraph *graph);

/* Ignore the waits that were not in an earlier survey too.  Reorders that one. */
extern void llr_graph_confirm(LlrWaitGraph *graph, LlrWaitGraph *earlier);

/*
 * Find the youngest transaction that waits in one backend for a lock which it holds, in the end,
 * through another.  Returns the last wait of that cycle, from which "before" leads back to the
 * transaction's own; or NULL.
 */
extern LlrWait *llr_graph_find_cycle(LlrWaitGraph *graph);

extern void llr_graph_ignore(LlrWaitGraph *graph, uint64_t transaction);

#endif
