/*
 * status_gather.c
 *	  Fills in an LlrStatus by asking the nodes and then the logs.  It changes nothing on them.
 *
 * The extension's view llr.in_doubt shows much the same, but is of no use while its last resource
 * is down.  So we ask each node for its branches ourselves, and ask the logs only for their
 * verdicts and figures.  Whatever does not answer is noted in the status, and the rest is still
 * shown.
 */
#include "library/status.h"

#include <stdlib.h>

#include "library/operation.h"
#include "postgres/pg_activity.h"

/* A log's size and counters. $1 is the array of the configured nodes. */
#define FIGURES_SQL                                                                                \
	"SELECT (SELECT pg_catalog.count(*) FROM llr.log) AS records,"                                 \
	" pg_catalog.pg_total_relation_size('llr.log') AS bytes, resolver_running,"                    \
	" EXTRACT(epoch FROM pg_catalog.clock_timestamp() - last_sweep) AS last_sweep_age_seconds,"    \
	" drained_since IS NOT NULL AS drained,"                                                       \
	" (EXTRACT(epoch FROM llr.duration('llr.abandon_after')) * 1000)::bigint AS abandon_after_ms," \
	" (SELECT pg_catalog.count(*) FROM llr.heuristics) AS forced,"                                 \
	" (SELECT pg_catalog.count(*) FROM llr.heuristics WHERE mixed) AS mixed,"                      \
	" (SELECT pg_catalog.count(*) FROM llr.nodes WHERE name <> ALL ($1)) AS unconfigured_nodes,"   \
	" (SELECT pg_catalog.string_agg(DISTINCT node, ', ' ORDER BY node) FROM llr.log,"              \
	"  pg_catalog.unnest(nodes) node WHERE node <> ALL ($1)"                                       \
	"  AND node NOT IN (SELECT name FROM llr.nodes)) AS unknown_nodes,"                            \
	" two_phase_commits, client_commits, one_phase_commits, rollbacks, unfinished,"                \
	" resolved_commits, resolved_rollbacks, collected FROM llr.stats"

#define HEURISTICS_SQL                                                                             \
	"SELECT branch, node, action, decision, mixed, forced_by, pg_catalog.to_char(noted_at"         \
	" AT TIME ZONE 'UTC', 'YYYY-MM-DD\"T\"HH24:MI:SS\"Z\"') AS noted_at, reason"                   \
	" FROM llr.heuristics ORDER BY mixed DESC NULLS LAST, noted_at"

/*
 * A row for each of the branches $2 on the database $1, in their order.  Where the verdict has no
 * hint, we make one. $3 is the log's name.
 */
#define VERDICTS_SQL                                                                               \
	"SELECT action, reason, COALESCE(NULLIF(hint, ''), (SELECT pg_catalog.format("                 \
	" 'Wait for it, or end it with pg_terminate_backend(%s) on \"%s\".', pid, "                    \
	"$3::pg_catalog.text)"                                                                         \
	" FROM pg_catalog.pg_stat_activity WHERE backend_xid = running LIMIT 1),"                      \
	" CASE action WHEN 'wait' THEN 'Wait for it.' ELSE 'Run \"llr recover\".' END)"                \
	" FROM llr.judge($1, $2) WITH ORDINALITY ORDER BY ordinality"

/*
 * The branches that records place on the node $1, and their ages.  If $2 is the identity of the
 * database that answers there, only those that another database is known to have prepared.
 */
#define UNCONFIRMED_SQL                                                                            \
	"SELECT branch, EXTRACT(epoch FROM pg_catalog.clock_timestamp() - decided_at) * 1000"          \
	" FROM llr.entries WHERE node = $1 AND ($2::pg_catalog.int8 IS NULL OR identity NOT IN ($2, "  \
	"0))"

/*
 * The parts of the transactions that backends of the log $1 coordinate.  The columns are those of
 * llr_pg_sessions_sql, and then the node.
 */
#define BACKENDS_SQL                                                                               \
	"SELECT pg_catalog.concat(coordinator, ' of ', $1::pg_catalog.text), p.*"                      \
	" FROM llr.coordinating c, LATERAL (SELECT c.pid, c.role, c.state, EXTRACT(epoch FROM c.age)," \
	" $1::pg_catalog.text UNION ALL SELECT NULL, NULL, NULL, NULL, pg_catalog.unnest(c.nodes)) p"

/* ---- The nodes ---- */

/*
 * Add the branches that a node has listed.  Each counts as another log's until one of ours claims
 * it.
 */
static void
add_listed(LlrStatus *status, const LlrNodeStatus *node, const LlrListing *listing)
{
	LlrBranchStatus *added = llr_status_add_branches(status, listing->count);

	for (int i = 0; added != NULL && i < listing->count; i++)
	{
		const LlrListed *each = &listing->branches[i];

		added[i] = (LlrBranchStatus){.name = each->name,
									 .node = node,
									 .owner = each->owner,
									 .age_ms = each->age_ms,
									 .remedy = LLR_REMEDY_IGNORE};
		for (int row = -1; llr_pg_next_impact(node->impact, each->name, LLR_IMPACT_BLOCKED, &row);)
			added[i].blocked++;
	}
}

/*
 * Fill in the nodes, their branches, and the library's sessions on them.  Fails only if canceled.
 */
static bool
ask_nodes(LlrSession *session, LlrStatus *status)
{
	if (!llr_roll_call_ask(session, status->answers, llr_pg_impact_sql, true))
		return false;
	for (int i = 0; i < status->node_count; i++)
	{
		const LlrRollCall *answer = &status->answers[i];

		status->nodes[i] = (LlrNodeStatus){
			.name = llr_node_name(session, i),
			.problem = llr_error_is_set(&answer->error) ? &answer->error : NULL,
			.is_log = session->nodes[i]->part.rank != LLR_NO_RANK,
			.impact = llr_status_keep_result(status, llr_roll_call_take(session, i))};
		add_listed(status, &status->nodes[i], &answer->listing);
	}
	if (!llr_roll_call_ask(session, status->answers, llr_pg_sessions_sql, false))
		return false;
	for (int i = 0; i < status->node_count; i++)
		llr_status_add_parts(status, llr_status_keep_result(status, llr_roll_call_take(session, i)),
							 status->nodes[i].name);
	return true;
}

/* ---- The logs ---- */

/*
 * Run a query on a log, and return a result that the status keeps, or NULL.
 *
 * A failure becomes the log's log_problem, and that log is asked nothing more, so a silent one
 * costs only one timeout.  A cancel also stays in the session's error, and then no log is asked
 * again.
 */
static PGresult *
ask_log(LlrSession *session, LlrStatus *status, LlrNodeStatus *log, const char *sql, int count,
		const char *const *values)
{
	LlrPgNode *pg = llr_session_pg(session, (int) (log - status->nodes));

	if (llr_error_is_set(&log->log_problem) || llr_error_is_set(&session->error))
		return NULL;
	if (llr_operation_ask(session, pg, sql, count, values))
		return llr_status_keep_result(status, llr_link_take(&pg->result));
	llr_operation_explain_log(session, pg, "llr_monitor");
	llr_error_copy(&log->log_problem, &session->error);
	llr_operation_carry_on(session);
	return NULL;
}

static bool
is_abandoned(const LlrNodeStatus *log, int64_t age_ms)
{
	int64_t limit_ms = strtoll(llr_status_figure(log, "abandon_after_ms"), NULL, 10);

	return limit_ms > 0 && age_ms >= limit_ms;
}

/*
 * Ask a log about the branches that one node listed, which start at "branches", and fill in those
 * that it claims.
 */
static void
add_verdicts(LlrSession *session, LlrStatus *status, LlrNodeStatus *log, const LlrRollCall *answer,
			 LlrBranchStatus *branches)
{
	LlrBuffer names = {0};
	const PGresult *verdicts;

	for (int i = 0; i < answer->listing.count; i++)
		llr_buffer_add_element(&names, branches[i].name);
	llr_buffer_end_array(&names);
	status->out_of_memory |= names.broken;
	verdicts = ask_log(session, status, log, VERDICTS_SQL, 3,
					   (const char *const[]){answer->identity, llr_buffer_text(&names), log->name});
	llr_buffer_free(&names);
	for (int i = 0; i < PQntuples(verdicts) && i < answer->listing.count; i++)
	{
		LlrRemedy remedy = llr_remedy_from_name(PQgetvalue(verdicts, i, 0));

		if (remedy == LLR_REMEDY_IGNORE)
			continue;
		branches[i].log = log->name;
		branches[i].remedy = remedy;
		branches[i].reason = PQgetvalue(verdicts, i, 1);
		branches[i].hint = PQgetvalue(verdicts, i, 2);
		branches[i].abandoned = is_abandoned(log, branches[i].age_ms);
	}
}

/*
 * Add the branches that a log's records place on a node which cannot confirm that they have
 * finished: it is down, or its address now leads to another database.  They have a record, so they
 * are to commit.
 */
static void
add_unconfirmed(LlrSession *session, LlrStatus *status, LlrNodeStatus *log,
				const LlrNodeStatus *node, const char *identity)
{
	bool down = node->problem != NULL;
	const PGresult *rows = ask_log(session, status, log, UNCONFIRMED_SQL, 2,
								   (const char *const[]){node->name, down ? NULL : identity});
	LlrBranchStatus *added = llr_status_add_branches(status, PQntuples(rows));
	const char *hint;

	if (added == NULL)
		return;
	hint = llr_status_keep_text(
		status, "%s the node back.  If the database is gone for good, run \"llr retire %s\".",
		down ? "Bring" : "Point", node->name);
	for (int row = 0; row < PQntuples(rows); row++)
	{
		int64_t age_ms = strtoll(PQgetvalue(rows, row, 1), NULL, 10);

		added[row] = (LlrBranchStatus){
			.name = PQgetvalue(rows, row, 0),
			.node = node,
			.log = log->name,
			.age_ms = age_ms,
			.remedy = LLR_REMEDY_COMMIT,
			.reason = down ? "it is not known to have finished, and its node does not answer"
						   : "its node is no longer the database that prepared it",
			.hint = hint,
			.abandoned = is_abandoned(log, age_ms)};
	}
}

/*
 * Ask one last resource everything that the status needs of it.  The figures come first, because
 * is_abandoned() uses them.
 */
static void
read_log(LlrSession *session, LlrStatus *status, LlrNodeStatus *log)
{
	LlrBuffer names = {0};
	int first = 0;

	if (log->problem != NULL)
		llr_error_copy(&log->log_problem, log->problem);
	llr_operation_node_names(session, &names);
	status->out_of_memory |= names.broken;
	log->figures = ask_log(session, status, log, FIGURES_SQL, 1,
						   (const char *const[]){llr_buffer_text(&names)});
	llr_buffer_free(&names);

	/*
	 * The listed branches are still at the start of the array, node by node, as ask_nodes() added
	 * them.  That does not hold if it ran out of memory.
	 */
	for (int i = 0; i < status->node_count && !status->out_of_memory; i++)
	{
		if (status->answers[i].listing.count > 0)
			add_verdicts(session, status, log, &status->answers[i], &status->branches[first]);
		first += status->answers[i].listing.count;
		add_unconfirmed(session, status, log, &status->nodes[i], status->answers[i].identity);
	}
	log->heuristics = ask_log(session, status, log, HEURISTICS_SQL, 0, NULL);
	llr_status_add_parts(status, ask_log(session, status, log, BACKENDS_SQL, 1, &log->name), NULL);
	if (llr_error_is_set(&log->log_problem))
		log->figures = log->heuristics = NULL;
}

/*
 * Fill in a zeroed status, outside a transaction.  A node or a log that is down is no failure, but
 * a cancel or a lack of memory is.  Call llr_status_free() whatever the result.
 */
bool
llr_status_gather(LlrSession *session, LlrStatus *status)
{
	status->answers = llr_operation_enter(session) ? llr_roll_call(session) : NULL;
	if (status->answers == NULL)
		return false;
	status->nodes = llr_session_calloc(session, session->config.node_count, sizeof(LlrNodeStatus));
	if (status->nodes == NULL)
		return false;
	status->node_count = session->config.node_count;
	if (ask_nodes(session, status))
	{
		for (int rank = 0; rank < session->config.last_resource_count; rank++)
			read_log(session, status, &status->nodes[session->config.last_resources[rank]]);
		llr_status_arrange_branches(status);
		llr_status_arrange_parts(status);
	}
	if (status->out_of_memory)
		llr_error_out_of_memory(&session->error);
	return !llr_error_is_set(&session->error);
}
