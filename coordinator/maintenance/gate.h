/*
 * gate.h
 *	  Closing the gates of all logs, to get a moment at which no transaction is half visible.  See
 *	  gate.c.
 */
#ifndef LLR_GATE_H
#define LLR_GATE_H

#include "engine/waiter.h"
#include "postgres/pg_node.h"

/*
 * The longest that we hold commits up.  If the caller hangs, the log terminates its session after
 * twice that, or sooner if the gate has been closed for much of the last few seconds.
 */
#define LLR_GATE_LIMIT_MS 1000

typedef struct LlrGate
{
	/* Set by the caller, who zeroes the rest.  Every node is idle, and outside a transaction. */
	LlrWaiter *waiter; /* with room for all nodes */
	LlrNode **nodes;   /* every database that may have branches */
	int node_count;
	LlrNode **logs; /* on connections that the caller will not need while the gates are closed */
	int log_count;

	/*
	 * A backend's own database may be among the nodes and the logs, and is not an LlrPgNode.  These
	 * run a query there, like the functions of the same names in LlrSweepCaller.
	 */
	void (*ask)(LlrNode *log, const char *sql, const LlrPgParams *params);
	PGresult *(*answer)(LlrNode *log);

	/* For the caller to read. */
	int64_t deadline_ms; /* once the gates are closed, the caller's work must be done by then */
	LlrError error;      /* why a function returned false */

	/* Working storage. */
	bool is_patient;      /* no gate is closed yet, so nobody is held up */
	LlrListing *listings; /* one for each node */
	LlrBuffer names;
	PGresult *result; /* of the last query */
} LlrGate;

extern bool llr_gate_close(LlrGate *gate, int64_t patience_ms);
extern bool llr_gate_await_nodes(LlrGate *gate);
extern bool llr_gate_open(LlrGate *gate);
extern void llr_gate_free(LlrGate *gate);

#endif
