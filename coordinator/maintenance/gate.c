/*
 * gate.c
 *	  A moment at which no transaction is half visible.
 */
#include "maintenance/gate.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "postgres/pg_exchange.h"

#define LOCAL_LISTING_SQL                                                                          \
	"SELECT gid, EXTRACT(epoch FROM pg_catalog.clock_timestamp() - prepared) * "                   \
	"1000, " LLR_IDENTITY_SQL " FROM pg_catalog.pg_prepared_xacts"                                 \
	" WHERE database = pg_catalog.current_database() AND gid LIKE 'llr%'"

/* A decided branch that is older than this has lost its coordinator, or is about to. */
#define STUCK_MS 250
#define STUCK_POLL_MS 50

typedef enum Finding
{
	FOUND_NOTHING,
	FOUND_BRANCH,
	FOUND_ERROR
} Finding;

static bool
await(LlrGate *gate)
{
	LlrWaitResult result = llr_waiter_await(gate->waiter, gate->deadline_ms);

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
	if (!await(gate) || !check_reply(gate, log))
		return false;
	gate->result = remote ? llr_link_take(&((LlrPgNode *) log)->result) : gate->answer(log);
	return true;
}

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
		if (!check_reply(gate, gate->nodes[i]))
			return false;
	}
	return true;
}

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

/* It stops early enough for the last look to be answered, so that the error names a branch. */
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

bool
llr_gate_close(LlrGate *gate, int64_t patience_ms)
{
	gate->listings = calloc((size_t) gate->node_count + 1, sizeof(LlrListing));
	if (gate->listings == NULL)
	{
		llr_error_out_of_memory(&gate->error);
		return false;
	}

	/* Connect, and find any trouble, while it costs nobody else. */
	gate->deadline_ms = llr_deadline(patience_ms);
	if (!await_branches(gate, STUCK_MS, STUCK_POLL_MS) ||
		!ask_logs(gate, "BEGIN ISOLATION LEVEL READ COMMITTED", true))
		return false;

	/* Gates first: a branch that is listed before they close could be decided just after. */
	gate->deadline_ms = llr_deadline(LLR_GATE_LIMIT_MS);
	return ask_logs(gate, "SELECT llr.close_gate()", false) && await_branches(gate, INT64_MIN, 1);
}

bool
llr_gate_open(LlrGate *gate)
{
	gate->deadline_ms = llr_deadline(LLR_GATE_LIMIT_MS);
	return ask_logs(gate, "SELECT llr.open_gate()", false) && ask_logs(gate, "COMMIT", true);
}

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
