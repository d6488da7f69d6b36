/*
 * status.c
 *	  Gathers the state of the nodes and the logs, and changes nothing.
 */
#include "library/status.h"

#include <stdlib.h>
#include <string.h>

#include "library/operation.h"
#include "postgres/pg_activity.h"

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

#define VERDICTS_SQL                                                                               \
	"SELECT action, reason, COALESCE(NULLIF(hint, ''), (SELECT pg_catalog.format("                 \
	" 'Wait for it, or end it with pg_terminate_backend(%s) on \"%s\".', pid, "                    \
	"$3::pg_catalog.text)"                                                                         \
	" FROM pg_catalog.pg_stat_activity WHERE backend_xid = running LIMIT 1),"                      \
	" CASE action WHEN 'wait' THEN 'Wait for it.' ELSE 'Run \"llr recover\".' END)"                \
	" FROM llr.judge($1, $2) WITH ORDINALITY ORDER BY ordinality"

#define UNCONFIRMED_SQL                                                                            \
	"SELECT branch, EXTRACT(epoch FROM pg_catalog.clock_timestamp() - decided_at) * 1000"          \
	" FROM llr.entries WHERE node = $1 AND ($2::pg_catalog.int8 IS NULL OR identity NOT IN ($2, "  \
	"0))"

/* As llr_pg_sessions_sql, and then the node. */
#define BACKENDS_SQL                                                                               \
	"SELECT pg_catalog.concat(coordinator, ' of ', $1::pg_catalog.text), p.*"                      \
	" FROM llr.coordinating c, LATERAL (SELECT c.pid, c.role, c.state, EXTRACT(epoch FROM c.age)," \
	" $1::pg_catalog.text UNION ALL SELECT NULL, NULL, NULL, NULL, pg_catalog.unnest(c.nodes)) p"

typedef struct LlrKept
{
	struct LlrKept *next;
	PGresult *result;
	LlrBuffer text;
} LlrKept;

/* ---- Memory ---- */

static LlrKept *
keep(LlrStatus *status, PGresult *result)
{
	LlrKept *kept = calloc(1, sizeof(LlrKept));

	if (kept == NULL)
	{
		PQclear(result);
		status->out_of_memory = true;
		return NULL;
	}
	*kept = (LlrKept){.next = status->kept, .result = result};
	status->kept = kept;
	return kept;
}

static PGresult *
keep_result(LlrStatus *status, PGresult *result)
{
	return result != NULL && keep(status, result) != NULL ? result : NULL;
}

static const char *keep_text(LlrStatus *status, const char *format, ...) LLR_PRINTF(2, 3);

static const char *
keep_text(LlrStatus *status, const char *format, ...)
{
	LlrKept *kept = keep(status, NULL);
	va_list arguments;

	if (kept == NULL)
		return "";
	va_start(arguments, format);
	llr_buffer_vprintf(&kept->text, format, arguments);
	va_end(arguments);
	status->out_of_memory |= kept->text.broken;
	return llr_buffer_text(&kept->text);
}

static LlrBranchStatus *
add_branches(LlrStatus *status, int count)
{
	LlrBranchStatus *branches;

	if (count == 0)
		return NULL;
	branches =
		realloc(status->branches, ((size_t) status->branch_count + count) * sizeof(*branches));
	status->out_of_memory |= branches == NULL;
	if (branches == NULL)
		return NULL;
	status->branches = branches;
	status->branch_count += count;
	return &branches[status->branch_count - count];
}

/* The node is NULL if the rows have it. */
static void
add_parts(LlrStatus *status, const PGresult *rows, const char *node)
{
	LlrPartStatus *parts;

	if (PQntuples(rows) == 0)
		return;
	parts =
		realloc(status->parts, ((size_t) status->part_count + PQntuples(rows)) * sizeof(*parts));
	status->out_of_memory |= parts == NULL;
	if (parts == NULL)
		return;
	status->parts = parts;
	for (int row = 0; row < PQntuples(rows); row++)
		parts[status->part_count++] = (LlrPartStatus){
			.coordinator = PQgetvalue(rows, row, LLR_SESSION_COORDINATOR),
			.node = node != NULL ? node : PQgetvalue(rows, row, LLR_SESSION_COLUMNS),
			.pid = PQgetvalue(rows, row, LLR_SESSION_PID),
			.role = PQgetvalue(rows, row, LLR_SESSION_ROLE),
			.state = PQgetvalue(rows, row, LLR_SESSION_STATE),
			.age_seconds = PQgetvalue(rows, row, LLR_SESSION_AGE_SECONDS)};
}

/* ---- The nodes ---- */

static void
add_listed(LlrStatus *status, const LlrNodeStatus *node, const LlrListing *listing)
{
	LlrBranchStatus *added = add_branches(status, listing->count);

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

static bool
ask_nodes(LlrSession *session, LlrStatus *status)
{
	if (!llr_roll_call_ask(session, status->answers, llr_pg_impact_sql, true))
		return false;
	for (int i = 0; i < status->node_count; i++)
	{
		const LlrRollCall *answer = &status->answers[i];

		status->nodes[i] =
			(LlrNodeStatus){.name = llr_node_name(session, i),
							.problem = llr_error_is_set(&answer->error) ? &answer->error : NULL,
							.is_log = session->nodes[i]->part.rank != LLR_NO_RANK,
							.impact = keep_result(status, llr_roll_call_take(session, i))};
		add_listed(status, &status->nodes[i], &answer->listing);
	}
	if (!llr_roll_call_ask(session, status->answers, llr_pg_sessions_sql, false))
		return false;
	for (int i = 0; i < status->node_count; i++)
		add_parts(status, keep_result(status, llr_roll_call_take(session, i)),
				  status->nodes[i].name);
	return true;
}

/* ---- The logs ---- */

/* After one failure, a log is asked nothing more. */
static PGresult *
ask_log(LlrSession *session, LlrStatus *status, LlrNodeStatus *log, const char *sql, int count,
		const char *const *values)
{
	LlrPgNode *pg = llr_session_pg(session, (int) (log - status->nodes));

	if (llr_error_is_set(&log->log_problem) || llr_error_is_set(&session->error))
		return NULL;
	if (llr_operation_ask(session, pg, sql, count, values))
		return keep_result(status, llr_link_take(&pg->result));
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

static void
judge(LlrSession *session, LlrStatus *status, LlrNodeStatus *log, const LlrRollCall *answer,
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

/* The records of a database that is down, or is no longer the one at the node's address. */
static void
add_unconfirmed(LlrSession *session, LlrStatus *status, LlrNodeStatus *log,
				const LlrNodeStatus *node, const char *identity)
{
	bool down = node->problem != NULL;
	const PGresult *rows = ask_log(session, status, log, UNCONFIRMED_SQL, 2,
								   (const char *const[]){node->name, down ? NULL : identity});
	LlrBranchStatus *added = add_branches(status, PQntuples(rows));
	const char *hint;

	if (added == NULL)
		return;
	hint = keep_text(status,
					 "%s the node back.  If the database is gone for good, run \"llr retire %s\".",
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
	for (int i = 0; i < status->node_count && !status->out_of_memory; i++)
	{
		if (status->answers[i].listing.count > 0)
			judge(session, status, log, &status->answers[i], &status->branches[first]);
		first += status->answers[i].listing.count;
		add_unconfirmed(session, status, log, &status->nodes[i], status->answers[i].identity);
	}
	log->heuristics = ask_log(session, status, log, HEURISTICS_SQL, 0, NULL);
	add_parts(status, ask_log(session, status, log, BACKENDS_SQL, 1, &log->name), NULL);
	if (llr_error_is_set(&log->log_problem))
		log->figures = log->heuristics = NULL;
}

/* ---- Putting it together ---- */

static void
explain_unowned(LlrStatus *status, LlrBranchStatus *branch, const LlrNodeStatus *silent_log)
{
	if (silent_log == NULL)
	{
		branch->reason = llr_verdict_reason(LLR_VERDICT_OTHER_LOG);
		branch->hint =
			"Recover with that log.  If it is gone for good, use \"llr force --override\".";
		return;
	}
	branch->remedy = LLR_REMEDY_HOLD;
	branch->reason = keep_text(
		status, "it waits for the last resource \"%s\", which cannot be asked", silent_log->name);
	branch->hint = "Bring that back.  If you cannot, find out how the transaction ended, "
				   "and run \"llr force commit|rollback BRANCH\".";
}

static int
compare_branches(const void *left, const void *right)
{
	const LlrBranchStatus *one = left;
	const LlrBranchStatus *other = right;

	if (one->blocked != other->blocked)
		return other->blocked - one->blocked;
	if ((one->owner == NULL) != (other->owner == NULL))
		return one->owner == NULL ? 1 : -1;
	if (one->age_ms != other->age_ms)
		return one->age_ms > other->age_ms ? -1 : 1;
	return strcmp(one->name, other->name);
}

static void
arrange_branches(LlrStatus *status)
{
	const LlrNodeStatus *silent_log = NULL;

	for (int i = status->node_count - 1; i >= 0; i--)
	{
		if (llr_error_is_set(&status->nodes[i].log_problem))
			silent_log = &status->nodes[i];
	}
	for (int i = 0; i < status->branch_count; i++)
	{
		LlrBranchStatus *branch = &status->branches[i];

		if (branch->log == NULL)
			explain_unowned(status, branch, silent_log);
		if (branch->remedy != LLR_REMEDY_IGNORE)
			status->nodes[branch->node - status->nodes].in_doubt++;
	}
	if (status->branch_count > 1)
		qsort(status->branches, (size_t) status->branch_count, sizeof(LlrBranchStatus),
			  compare_branches);
}

static int
compare_parts(const void *left, const void *right)
{
	const LlrPartStatus *one = left;
	const LlrPartStatus *other = right;
	int order = strcmp(one->coordinator, other->coordinator);

	return order != 0 ? order : strcmp(one->node, other->node);
}

bool
llr_status_starts_transaction(const LlrStatus *status, int part)
{
	return part == 0 || part == status->part_count ||
		   strcmp(status->parts[part].coordinator, status->parts[part - 1].coordinator) != 0;
}

/* A transaction on one node alone is not ours to show. */
static void
arrange_parts(LlrStatus *status)
{
	int kept = 0;

	if (status->part_count > 1)
		qsort(status->parts, (size_t) status->part_count, sizeof(LlrPartStatus), compare_parts);
	for (int first = 0, end = 1; first < status->part_count; first = end++)
	{
		while (!llr_status_starts_transaction(status, end))
			end++;
		for (int i = first; end - first > 1 && i < end; i++)
			status->parts[kept++] = status->parts[i];
	}
	status->part_count = kept;
}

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
		arrange_branches(status);
		arrange_parts(status);
	}
	if (status->out_of_memory)
		llr_error_out_of_memory(&session->error);
	return !llr_error_is_set(&session->error);
}

void
llr_status_free(LlrSession *session, LlrStatus *status)
{
	while (status->kept != NULL)
	{
		LlrKept *kept = status->kept;

		status->kept = kept->next;
		PQclear(kept->result);
		llr_buffer_free(&kept->text);
		free(kept);
	}
	for (int i = 0; i < status->node_count; i++)
		llr_error_free(&status->nodes[i].log_problem);
	llr_roll_call_free(session, status->answers);
	free(status->nodes);
	free(status->branches);
	free(status->parts);
	*status = (LlrStatus){0};
}

const char *
llr_status_figure(const LlrNodeStatus *log, const char *name)
{
	return PQgetvalue(log->figures, 0, PQfnumber(log->figures, name));
}
