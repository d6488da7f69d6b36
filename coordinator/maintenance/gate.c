/*
 * gate.c
 *	  Brings about a moment at which no transaction is visible on some nodes and not on others.
 *
 * A transaction becomes visible on its last resource at the decision, and on the other nodes only
 * when their branches commit.  Each log has a "gate", a lock that every decision must pass (see
 * src/xact/gate.c).  Snapshots and restore points, in library/snapshot.c and src/snapshot.c, use
 * the gates like this:
 *
 *	1. llr_gate_close() closes every gate, so that nothing more is decided, and waits until no
 *	   node has a prepared branch whose transaction may have committed.
 *	2. The caller takes its snapshot, or makes its restore point, on every node.
 *	3. llr_gate_open() checks that the gates were closed all along, and opens them.
 *
 * Branches that are prepared but not decided do no harm, because they are visible nowhere.
 * Distributed commits wait from step 1 to step 3, so all of it runs against a short deadline.
 */
#include "maintenance/gate.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "postgres/pg_exchange.h"

/*
 * The prepared branches of a backend's own database, with their ages and the database's identity.
 */
#define LOCAL_LISTING_SQL                                                                          \
	"SELECT gid, EXTRACT(epoch FROM pg_catalog.clock_timestamp() - prepared) * "                   \
	"1000, " LLR_IDENTITY_SQL " FROM pg_catalog.pg_prepared_xacts"                                 \
	" WHERE database = pg_catalog.current_database() AND gid LIKE 'llr%'"

/* A decided branch that is older than this has probably lost its coordinator. */
#define STUCK_MS 250
#define STUCK_POLL_MS 50

typedef enum Finding
{
	FOUND_NOTHING,
	FOUND_BRANCH,
	FOUND_ERROR
} Finding;

/* While no gate is closed, the time that goes on a node's silent hosts moves the deadline. */
static LlrWaitResult
await_patiently(LlrGate *gate)
{
	int64_t left_ms = gate->deadline_ms - llr_now_ms();
	LlrWaitResult result = llr_waiter_await_patiently(gate->waiter, gate->deadline_ms);

	for (int i = 0; i < gate->node_count; i++)
		gate->deadline_ms = llr_node_deadline(gate->nodes[i], gate->deadline_ms, left_ms);
	for (int i = 0; i < gate->log_count; i++)
		gate->deadline_ms = llr_node_deadline(gate->logs[i], gate->deadline_ms, left_ms);
	return result;
}

/*
 * Wait for the nodes in the waiter.  On a cancel request or at the deadline, set the error and give
 * up on those that are still busy.
 */
static bool
await(LlrGate *gate)
{
	LlrWaitResult result = gate->is_patient ? await_patiently(gate)
											: llr_waiter_await(gate->waiter, gate->deadline_ms);

	if (result == LLR_WAIT_CANCELLED)
		llr_error_set(&gate->error, LLR_STATE_CANCELED, "canceling snapshot due to user request");
	else if (result == LLR_WAIT_TIMED_OUT)
		llr_error_set(&gate->error, LLR_STATE_LOCK_NOT_AVAILABLE,
					  "node \"%s\" did not answer in time", gate->waiter->nodes[0]->name);
	llr_waiter_settle(gate->waiter, 0);
	return result == LLR_WAIT_DONE;
}

static bool
check_reply(LlrGate *gate, const LlrNode *node)
{
	if (node->reply != LLR_REPLY_YES)
		llr_error_copy(&gate->error, &node->error);
	return node->reply == LLR_REPLY_YES;
}

/* Run a query on one database, and leave its rows in gate->result. */
static bool
ask(LlrGate *gate, LlrNode *log, const char *sql, int count, const char *const *values)
{
	LlrPgParams params = {.count = count, .values = values};
	bool remote = llr_node_is_pg(log);

	PQclear(llr_link_take(&gate->result));
	if (remote)
		llr_pg_start_query((LlrPgNode *) log, sql, &params);
	else
		gate->ask(log, sql, &params);
	llr_waiter_reset(gate->waiter);
	llr_waiter_add(gate->waiter, log);
	if (!await(gate))
		return false;

	/* A log terminates a session that keeps its gate closed too long.  The reader may try again. */
	if (log->reply == LLR_REPLY_LOST && llr_error_is(&log->error, LLR_STATE_TERMINATED))
		llr_error_set(&log->error, LLR_STATE_LOCK_NOT_AVAILABLE,
					  "decisions were not held back for as long as the snapshot took");
	if (!check_reply(gate, log))
		return false;
	gate->result = remote ? llr_link_take(&((LlrPgNode *) log)->result) : gate->answer(log);
	return true;
}

/* Run a statement on each log in turn.  "remote_only" leaves out a backend's own database. */
static bool
ask_logs(LlrGate *gate, const char *sql, bool remote_only)
{
	for (int i = 0; i < gate->log_count; i++)
	{
		if ((!remote_only || llr_node_is_pg(gate->logs[i])) &&
			!ask(gate, gate->logs[i], sql, 0, NULL))
			return false;
	}
	return true;
}

/* ---- Branches that are decided, and not yet visible ---- */

/*
 * Work that has lost its connection is repeated on a new one, which may be to a standby.  That can
 * lack a transaction which the gate has seen finish.
 */
static bool
check_primary(LlrGate *gate, const LlrNode *node)
{
	const LlrPgNode *pg = (const LlrPgNode *) node;

	if (!llr_node_is_pg(node) || !pg->link.search.is_second_best)
		return true;
	llr_error_set(&gate->error, LLR_STATE_CANNOT_CONNECT,
				  "could not take a snapshot on node \"%s\"", node->name);
	llr_pg_explain_standby(pg, &gate->error);
	return false;
}

/*
 * Wait, until the gate's deadline, for the actions that have been started on the nodes.  Returns
 * true only if every node replied YES, and no standby has stood in for one.
 */
bool
llr_gate_await_nodes(LlrGate *gate)
{
	llr_waiter_reset(gate->waiter);
	for (int i = 0; i < gate->node_count; i++)
		llr_waiter_add(gate->waiter, gate->nodes[i]);
	if (!await(gate))
		return false;
	for (int i = 0; i < gate->node_count; i++)
	{
		if (!check_reply(gate, gate->nodes[i]) || !check_primary(gate, gate->nodes[i]))
			return false;
	}
	return true;
}

/* List the branches of a backend's own database, which cannot perform the action LIST. */
static bool
list_local(LlrGate *gate, LlrNode *node, LlrListing *listing)
{
	bool good = ask(gate, node, LOCAL_LISTING_SQL, 0, NULL);

	llr_listing_clear(listing);
	for (int row = 0; good && row < PQntuples(gate->result); row++)
	{
		listing->identity = llr_hash(PQgetvalue(gate->result, row, 2));
		good = llr_listing_add(listing, PQgetvalue(gate->result, row, 0), "",
							   strtoll(PQgetvalue(gate->result, row, 1), NULL, 10));
		if (!good)
			llr_error_out_of_memory(&gate->error);
	}
	return good;
}

static bool
list_nodes(LlrGate *gate)
{
	for (int i = 0; i < gate->node_count; i++)
	{
		if (!llr_node_is_pg(gate->nodes[i]) &&
			!list_local(gate, gate->nodes[i], &gate->listings[i]))
			return false;
	}
	for (int i = 0; i < gate->node_count; i++)
	{
		gate->nodes[i]->listing = &gate->listings[i];
		if (llr_node_is_pg(gate->nodes[i]))
			llr_node_start(gate->nodes[i], LLR_ACTION_LIST);
	}
	return llr_gate_await_nodes(gate);
}

/*
 * Ask each log whether one of a node's listed branches belongs to a transaction that may have
 * committed.  Branches younger than minimum_age_ms are left out.  Unless nothing is found, the
 * gate's error is set, ready for the caller to give up with.
 */
static Finding
judge_node(LlrGate *gate, int index, int64_t minimum_age_ms)
{
	const LlrListing *listing = &gate->listings[index];
	char identity[24];

	llr_buffer_reset(&gate->names);
	for (int i = 0; i < listing->count; i++)
	{
		if (listing->branches[i].age_ms >= minimum_age_ms)
			llr_buffer_add_element(&gate->names, listing->branches[i].name);
	}
	if (gate->names.length == 0 && !gate->names.broken)
		return FOUND_NOTHING;
	llr_buffer_end_array(&gate->names);
	if (gate->names.broken)
	{
		llr_error_out_of_memory(&gate->error);
		return FOUND_ERROR;
	}
	snprintf(identity, sizeof(identity), "%" PRId64, (int64_t) listing->identity);
	for (int i = 0; i < gate->log_count; i++)
	{
		if (!ask(gate, gate->logs[i], "SELECT branch, reason FROM llr.unsettled($1, $2) LIMIT 1", 2,
				 (const char *const[]){identity, gate->names.data}))
			return FOUND_ERROR;
		if (PQntuples(gate->result) == 0)
			continue;
		llr_error_set(&gate->error, LLR_STATE_LOCK_NOT_AVAILABLE,
					  "branch %s on node \"%s\" has not finished", PQgetvalue(gate->result, 0, 0),
					  gate->nodes[index]->name);
		llr_error_detail(&gate->error, "A snapshot could show half of its transaction: %s.",
						 PQgetvalue(gate->result, 0, 1));
		llr_error_hint(&gate->error, "See \"llr status\", or llr.in_doubt.");
		return FOUND_BRANCH;
	}
	return FOUND_NOTHING;
}

/*
 * Poll until judge_node() finds nothing on any node.  We stop with a quarter of the time left, so
 * that the last poll can still be answered, and the error names a branch instead of blaming a node
 * for being slow.
 */
static bool
await_branches(LlrGate *gate, int64_t minimum_age_ms, int poll_ms)
{
	int64_t last_look_ms = gate->deadline_ms - (gate->deadline_ms - llr_now_ms()) / 4;

	while (list_nodes(gate))
	{
		Finding finding = FOUND_NOTHING;

		for (int i = 0; finding == FOUND_NOTHING && i < gate->node_count; i++)
			finding = judge_node(gate, i, minimum_age_ms);
		if (finding != FOUND_BRANCH || llr_now_ms() >= last_look_ms)
			return finding == FOUND_NOTHING;
		llr_waiter_reset(gate->waiter);
		llr_waiter_turn(gate->waiter, llr_deadline(poll_ms));
	}
	return false;
}

/* ---- Closing and opening ---- */

/*
 * Close the gates, and wait until every decided transaction is visible on all its nodes.  Before
 * holding anybody up, wait up to patience_ms for branches that are stuck.  On success the caller
 * has until gate->deadline_ms for its work.  Call llr_gate_free() whatever the result.
 */
bool
llr_gate_close(LlrGate *gate, int64_t patience_ms)
{
	gate->listings = calloc((size_t) gate->node_count + 1, sizeof(LlrListing));
	if (gate->listings == NULL)
	{
		llr_error_out_of_memory(&gate->error);
		return false;
	}

	/*
	 * Connect, and wait for recovery to finish any stuck branch, while nobody is held up.  A gate
	 * stays closed only within a transaction, so begin one on each log; a backend is already in one
	 * on its own.
	 */
	gate->deadline_ms = llr_deadline(patience_ms);
	gate->is_patient = true;
	if (!await_branches(gate, STUCK_MS, STUCK_POLL_MS) ||
		!ask_logs(gate, "BEGIN ISOLATION LEVEL READ COMMITTED", true))
		return false;

	/*
	 * Close the gates before listing again.  In the other order, a branch that we had seen
	 * undecided could be decided just before its gate closed.  This time branches of any age count.
	 */
	gate->deadline_ms = llr_deadline(LLR_GATE_LIMIT_MS);
	gate->is_patient = false;
	return ask_logs(gate, "SELECT llr.close_gate()", false) && await_branches(gate, INT64_MIN, 1);
}

/*
 * Open the gates.  Returns true only if all of them were closed the whole time.  Otherwise a
 * decision may have slipped through, and the caller must discard its work.
 */
bool
llr_gate_open(LlrGate *gate)
{
	gate->deadline_ms = llr_deadline(LLR_GATE_LIMIT_MS);
	return ask_logs(gate, "SELECT llr.open_gate()", false) && ask_logs(gate, "COMMIT", true);
}

/*
 * Free the gate's memory.  This opens no gate: after a failure, the caller must also disconnect
 * from the logs.
 */
void
llr_gate_free(LlrGate *gate)
{
	for (int i = 0; gate->listings != NULL && i < gate->node_count; i++)
		llr_listing_clear(&gate->listings[i]);
	free(gate->listings);
	gate->listings = NULL;
	PQclear(llr_link_take(&gate->result));
	llr_buffer_free(&gate->names);
	llr_error_free(&gate->error);
}
