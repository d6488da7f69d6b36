/*
 * status_json.c
 *	  llr status --json: the status as one JSON object, on one line.
 *
 * operations.c calls this with what library/status.c has gathered.  Unlike the text form, it cuts
 * no list short.  What is not known is null.  docs/command.md lists the members, on which programs
 * rely.
 */
#include "command/status.h"

#include <string.h>

#include "command/text.h"
#include "postgres/pg_activity.h"

/* The OIDs of these types in pg_type, which never change. */
#define BOOL_TYPE 16
#define INT8_TYPE 20
#define NUMERIC_TYPE 1700

/* ---- Writing ---- */

/*
 * Start a member of an object or, if the key is NULL, an element of an array.  A comma goes before
 * it unless it follows the opening bracket.
 */
static void
start_value(LlrBuffer *json, const char *key)
{
	if (json->length > 0 && strchr("[{", json->data[json->length - 1]) == NULL)
		llr_buffer_add(json, ", ");
	if (key != NULL)
		llr_buffer_printf(json, "\"%s\": ", key);
}

/* Write a number, a JSON keyword or an opening bracket, without quotes.  "" becomes null. */
static void
put_bare(LlrBuffer *json, const char *key, const char *text)
{
	start_value(json, key);
	llr_buffer_add(json, text[0] != '\0' ? text : "null");
}

static void
put_bool(LlrBuffer *json, const char *key, bool value)
{
	put_bare(json, key, value ? "true" : "false");
}

/* Write a string.  NULL and "" become null. */
static void
put_text(LlrBuffer *json, const char *key, const char *text)
{
	start_value(json, key);
	if (text != NULL && text[0] != '\0')
		text_add_json(json, text);
	else
		llr_buffer_add(json, "null");
}

/* Write a row of a query's result as members of the open object, named after the columns. */
static void
put_columns(LlrBuffer *json, const PGresult *rows, int row)
{
	for (int column = 0; column < PQnfields(rows); column++)
	{
		const char *key = PQfname(rows, column);
		const char *value = PQgetvalue(rows, row, column);
		Oid type = PQftype(rows, column);

		if (type == BOOL_TYPE && value[0] != '\0')
			put_bool(json, key, value[0] == 't');
		else if (type == INT8_TYPE || type == NUMERIC_TYPE)
			put_bare(json, key, value);
		else
			put_text(json, key, value);
	}
}

/* ---- The parts ---- */

static void
put_node(LlrBuffer *json, const LlrNodeStatus *node)
{
	const LlrError *error = node->problem != NULL ? node->problem : &node->log_problem;

	put_bare(json, NULL, "{");
	put_text(json, "name", node->name);
	put_bool(json, "reachable", node->problem == NULL);
	put_bool(json, "last_resource", node->is_log);
	put_text(json, "problem", llr_error_summary(error));
	put_text(json, "detail", llr_buffer_text(&error->detail));
	put_text(json, "hint", llr_buffer_text(&error->hint));
	put_bare(json, "log", node->figures != NULL ? "{" : "");
	if (node->figures != NULL)
	{
		put_columns(json, node->figures, 0);
		llr_buffer_add(json, "}");
	}
	llr_buffer_add(json, "}");
}

/*
 * Write what a branch holds up.  A node that answered the query always gives a row for the xid age,
 * so without one nothing is known.
 */
static void
put_impact(LlrBuffer *json, const PGresult *impact, const char *branch)
{
	int row = -1;

	if (!llr_pg_next_impact(impact, branch, LLR_IMPACT_XID_AGE, &row))
	{
		llr_buffer_add(json, ", \"xid_age\": null, \"locked_tables\": null, \"blocked\": null");
		return;
	}
	put_bare(json, "xid_age", PQgetvalue(impact, row, LLR_IMPACT_VALUE));
	put_bare(json, "locked_tables", "[");
	for (row = -1; llr_pg_next_impact(impact, branch, LLR_IMPACT_TABLE, &row);)
		put_text(json, NULL, PQgetvalue(impact, row, LLR_IMPACT_VALUE));
	llr_buffer_add(json, "]");
	put_bare(json, "blocked", "[");
	for (row = -1; llr_pg_next_impact(impact, branch, LLR_IMPACT_BLOCKED, &row);)
	{
		put_bare(json, NULL, "{");
		put_bare(json, "pid", PQgetvalue(impact, row, LLR_IMPACT_VALUE));
		put_text(json, "role", PQgetvalue(impact, row, LLR_IMPACT_ROLE));
		put_text(json, "application", PQgetvalue(impact, row, LLR_IMPACT_APPLICATION));
		put_bare(json, "wait_seconds", PQgetvalue(impact, row, LLR_IMPACT_WAIT_SECONDS));
		llr_buffer_add(json, "}");
	}
	llr_buffer_add(json, "]");
}

/* Write the branches in doubt, or else those that belong to other logs. */
static void
put_branches(LlrBuffer *json, const char *key, const LlrStatus *status, bool in_doubt)
{
	put_bare(json, key, "[");
	for (int i = 0; i < status->branch_count; i++)
	{
		const LlrBranchStatus *branch = &status->branches[i];

		if ((branch->remedy != LLR_REMEDY_IGNORE) != in_doubt)
			continue;
		put_bare(json, NULL, "{");
		put_text(json, "branch", branch->name);
		put_text(json, "node", branch->node->name);
		put_text(json, "last_resource", branch->log);
		put_text(json, "owner", branch->owner);
		start_value(json, "age_seconds");
		llr_buffer_printf(json, "%.3f", (double) branch->age_ms / 1000);
		put_text(json, "decision", llr_remedy_outcome(branch->remedy));
		put_text(json, "action", llr_remedy_name(branch->remedy));
		put_text(json, "reason", branch->reason);
		put_text(json, "hint", branch->hint);
		put_bool(json, "abandoned", branch->abandoned);
		put_impact(json, branch->node->impact, branch->name);
		llr_buffer_add(json, "}");
	}
	llr_buffer_add(json, "]");
}

static void
put_heuristics(LlrBuffer *json, const LlrNodeStatus *log)
{
	for (int row = 0; row < PQntuples(log->heuristics); row++)
	{
		put_bare(json, NULL, "{");
		put_columns(json, log->heuristics, row);
		put_text(json, "last_resource", log->name);
		llr_buffer_add(json, "}");
	}
}

/*
 * Write one node's part in a running transaction.  The parts of a transaction are adjacent, so the
 * first opens the transaction's object and the last closes it.
 */
static void
put_part(LlrBuffer *json, const LlrStatus *status, int index)
{
	const LlrPartStatus *part = &status->parts[index];

	if (llr_status_starts_transaction(status, index))
	{
		put_bare(json, NULL, "{");
		put_text(json, "coordinator", part->coordinator);
		put_bare(json, "parts", "[");
	}
	put_bare(json, NULL, "{");
	put_text(json, "node", part->node);
	put_bare(json, "pid", part->pid);
	put_text(json, "role", part->role);
	put_text(json, "state", part->state);
	put_bare(json, "age_seconds", part->age_seconds);
	llr_buffer_add(json, llr_status_starts_transaction(status, index + 1) ? "}]}" : "}");
}

void
status_as_json(const LlrStatus *status, LlrBuffer *text)
{
	put_bare(text, NULL, "{");
	put_bare(text, "nodes", "[");
	for (int i = 0; i < status->node_count; i++)
		put_node(text, &status->nodes[i]);
	llr_buffer_add(text, "]");
	put_branches(text, "in_doubt", status, true);
	put_branches(text, "other_logs", status, false);
	put_bare(text, "heuristics", "[");
	for (int i = 0; i < status->node_count; i++)
		put_heuristics(text, &status->nodes[i]);
	llr_buffer_add(text, "]");
	put_bare(text, "running", "[");
	for (int i = 0; i < status->part_count; i++)
		put_part(text, status, i);
	llr_buffer_add(text, "]}\n");
}
