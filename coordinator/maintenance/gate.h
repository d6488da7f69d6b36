/*
 * gate.h
 *	  A moment at which no transaction is half visible, for the library and for a backend alike.
 *
 * Every decision passes a log's gate.  Once the gates are closed and the decided transactions have
 * finished phase two, a snapshot on any node shows the same ones, until the gates open again.
 */
#ifndef LLR_GATE_H
#define LLR_GATE_H

#include "engine/waiter.h"
#include "postgres/pg_node.h"

/*
 * The longest that commits are held up.  If the caller hangs, its log ends it after twice that, or
 * sooner if the gate has been closed for much of the last few seconds.
 */
#define LLR_GATE_LIMIT_MS 1000

/* The host sets the first part, and zeroes the rest.  Every node is idle, outside a transaction. */
typedef struct LlrGate
{
	LlrWaiter *waiter; /* with room for all nodes */
	LlrNode **nodes;   /* that may have branches */
	int node_count;
	LlrNode **logs; /* on connections that the caller will not need while the gates are closed */
	int log_count;

	/* For the host's own database, which is no node of the PostgreSQL kind; as LlrSweepCaller has
	 * them. */
	void (*ask)(LlrNode *log, const char *sql, const LlrPgParams *params);
	PGresult *(*answer)(LlrNode *log);

	int64_t deadline_ms; /* once closed: the caller's work must be done by then */
	LlrError error;
	LlrListing *listings;
	LlrBuffer names;
	PGresult *result;
} LlrGate;

/* Waits up to patience_ms for a stuck branch to end, before it holds anybody up. */
extern bool llr_gate_close(LlrGate *gate, int64_t patience_ms);

/* Wait, until the deadline, for whatever the caller has started on every node. */
extern bool llr_gate_await_nodes(LlrGate *gate);

/* False unless all were closed the whole time, in which case the caller's work is void. */
extern bool llr_gate_open(LlrGate *gate);

/* After a failure, the caller must also disconnect the logs, to open their gates. */
extern void llr_gate_free(LlrGate *gate);

#endif
