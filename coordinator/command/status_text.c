/*
 * status_text.c
 *	  llr status: the status as text for people.
 *
 * operations.c calls this with what library/status.c has gathered.  The sections are the nodes, the
 * branches in doubt, those of other logs, those ended by hand, and the running transactions.  All
 * text that comes from a node goes through table.c, which makes it safe for a terminal.
 */
#include "command/status.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "command/table.h"
#include "postgres/pg_activity.h"

/* Each list stops after this many entries, so that its most important ones stay on the screen. */
#define MOST_SHOWN 10

/* A length of time in words.  It is a struct so that a function can return it by value. */
typedef struct Duration
{
	char text[32];
} Duration;

static Duration
duration(int64_t milliseconds)
{
	int64_t seconds = milliseconds / 1000;
	Duration result;

	if (seconds < 60)
		snprintf(result.text, sizeof(result.text), "%.1f s", (double) milliseconds / 1000);
	else if (seconds < 3600)
		snprintf(result.text, sizeof(result.text), "%d min %d s", (int) (seconds / 60),
				 (int) (seconds % 60));
	else if (seconds < 86400)
		snprintf(result.text, sizeof(result.text), "%d h %d min", (int) (seconds / 3600),
				 (int) (seconds / 60 % 60));
	else
		snprintf(result.text, sizeof(result.text), "%d d %d h", (int) (seconds / 86400),
				 (int) (seconds / 3600 % 24));
	return result;
}

/* The same for a number of seconds as a server prints it.  "" means unknown, and stays empty. */
static Duration
duration_of(const char *seconds)
{
	return seconds[0] != '\0' ? duration((int64_t) (strtod(seconds, NULL) * 1000)) : (Duration){""};
}

/* Start a section, saying how many entries it has. */
static void
add_title(LlrBuffer *text, const char *title, int count)
{
	Table table = {.columns = 1};

	llr_buffer_add(text, "\n");
	if (count > 0)
		table_add(&table, TONE_HEADING, "%s: %d", title, count);
	else
		table_add(&table, TONE_HEADING, "%s: none", title);
	table_finish(&table, text);
}

static void
add_headings(Table *table, const char *const *headings)
{
	for (int i = 0; i < table->columns; i++)
		table_add(table, TONE_HEADING, "%s", headings[i]);
}

/* End a section of so many entries, saying how many were left out. */
static void
add_remainder(LlrBuffer *text, int count)
{
	if (count > MOST_SHOWN)
		llr_buffer_printf(text, "  ... and %d more, which --json shows\n", count - MOST_SHOWN);
}

/* Add a row to a table of two columns. */
static void
add_field(Table *table, const char *label, Tone tone, const char *value)
{
	table_add(table, TONE_PLAIN, "%s", label);
	table_add(table, tone, "%s", value);
}

/*
 * Print a branch's name as a heading, and return the table for its fields, with the first filled
 * in.
 */
static Table
start_entry(const char *branch, const char *node, LlrBuffer *text)
{
	Table name = {.columns = 1, .indent = 2};
	Table fields = {.columns = 2, .indent = 4};

	table_add(&name, TONE_HEADING, "%s", branch);
	table_finish(&name, text);
	add_field(&fields, "node", TONE_PLAIN, node);
	return fields;
}

/* ---- Nodes ---- */

static bool
is_true(const LlrNodeStatus *log, const char *figure)
{
	return llr_status_figure(log, figure)[0] == 't';
}

/* Add a node's row to the table of nodes.  Its last two cells are empty unless it has a log. */
static void
add_node(Table *table, const LlrNodeStatus *node)
{
	bool drained = node->figures != NULL && is_true(node, "drained");

	table_add(table, TONE_PLAIN, "%s", node->name);
	if (node->problem != NULL)
		table_add(table, TONE_BAD, "down");
	else
		table_add(table, drained ? TONE_WARNING : TONE_GOOD, "%s", drained ? "drained" : "up");
	table_add(table, node->in_doubt > 0 ? TONE_WARNING : TONE_PLAIN, "%d", node->in_doubt);
	if (node->figures == NULL)
	{
		table_add(table, TONE_BAD, "%s", node->is_log ? "cannot be read" : "");
		table_add(table, TONE_PLAIN, "%s", "");
		return;
	}
	table_add(table, TONE_PLAIN, "%s record%s, %lld kB", llr_status_figure(node, "records"),
			  strcmp(llr_status_figure(node, "records"), "1") == 0 ? "" : "s",
			  strtoll(llr_status_figure(node, "bytes"), NULL, 10) / 1024);
	if (is_true(node, "resolver_running"))
		table_add(table, TONE_GOOD, "running");
	else
		table_add(table, TONE_BAD, "not running");
}

/* Add whatever is wrong with a node or its log, for the table that follows that of the nodes. */
static void
add_trouble(Table *table, const LlrNodeStatus *node)
{
	const LlrError *error = node->problem != NULL ? node->problem : &node->log_problem;

	if (llr_error_is_set(error))
		add_field(table, node->name, TONE_BAD, llr_error_summary(error));
	if (error->detail.length > 0)
		add_field(table, "", TONE_PLAIN, error->detail.data);
	if (error->hint.length > 0)
		add_field(table, "", TONE_PLAIN, error->hint.data);
	if (node->figures != NULL && strcmp(llr_status_figure(node, "unconfigured_nodes"), "0") != 0)
		add_field(table, node->name, TONE_WARNING,
				  "it has nodes that the configuration lacks: see llr.in_doubt there");
	if (node->figures == NULL || llr_status_figure(node, "unknown_nodes")[0] == '\0')
		return;
	table_add(table, TONE_PLAIN, "%s", node->name);
	table_add(table, TONE_WARNING,
			  "its records name nodes that are neither registered nor configured: %s",
			  llr_status_figure(node, "unknown_nodes"));
	add_field(table, "", TONE_PLAIN,
			  "Run \"llr recover\" with a configuration that has them, or \"llr retire NODE\".");
}

static void
add_nodes(const LlrStatus *status, LlrBuffer *text)
{
	Table nodes = {.columns = 5};
	Table troubles = {.columns = 2};

	add_headings(&nodes, (const char *const[]){"NODE", "STATE", "IN DOUBT", "LOG", "RESOLVER"});
	for (int i = 0; i < status->node_count; i++)
	{
		add_node(&nodes, &status->nodes[i]);
		add_trouble(&troubles, &status->nodes[i]);
	}
	table_finish(&nodes, text);
	if (troubles.count > 0)
		llr_buffer_add(text, "\n");
	table_finish(&troubles, text);
}

/* ---- Branches ---- */

/* Add a field that lists the tables which a branch locks, or the backends which it blocks. */
static void
add_impact_rows(Table *table, const LlrBranchStatus *branch, const char *label, LlrImpactKind kind)
{
	const PGresult *impact = branch->node->impact;
	int count = 0;

	for (int row = -1; llr_pg_next_impact(impact, branch->name, kind, &row);)
	{
		if (++count > MOST_SHOWN)
			continue;
		table_add(table, TONE_PLAIN, "%s", count == 1 ? label : "");
		if (kind == LLR_IMPACT_BLOCKED)
		{
			const char *application = PQgetvalue(impact, row, LLR_IMPACT_APPLICATION);
			Duration wait = duration_of(PQgetvalue(impact, row, LLR_IMPACT_WAIT_SECONDS));

			table_add(table, TONE_BAD, "backend %s (%s%s%s)%s%s",
					  PQgetvalue(impact, row, LLR_IMPACT_VALUE),
					  PQgetvalue(impact, row, LLR_IMPACT_ROLE), application[0] != '\0' ? ", " : "",
					  application, wait.text[0] != '\0' ? " for " : "", wait.text);
		}
		else
			table_add(table, TONE_PLAIN, "%s", PQgetvalue(impact, row, LLR_IMPACT_VALUE));
	}
	if (count == 0)
		add_field(table, label, TONE_PLAIN, kind == LLR_IMPACT_BLOCKED ? "nobody" : "no table");
	if (count <= MOST_SHOWN)
		return;
	table_add(table, TONE_PLAIN, "%s", "");
	table_add(table, TONE_PLAIN, "... and %d more", count - MOST_SHOWN);
}

static void
add_branch(const LlrBranchStatus *branch, LlrBuffer *text)
{
	Table fields = start_entry(branch->name, branch->node->name, text);
	int row = -1;

	table_add(&fields, TONE_PLAIN, "age");
	table_add(&fields, branch->abandoned ? TONE_BAD : TONE_PLAIN, "%s%s",
			  duration(branch->age_ms).text, branch->abandoned ? ", abandoned" : "");
	add_field(&fields, "decision", branch->remedy == LLR_REMEDY_HOLD ? TONE_BAD : TONE_PLAIN,
			  llr_remedy_outcome(branch->remedy));
	add_field(&fields, "why", TONE_PLAIN, branch->reason);
	if (llr_pg_next_impact(branch->node->impact, branch->name, LLR_IMPACT_XID_AGE, &row))
	{
		add_impact_rows(&fields, branch, "locks", LLR_IMPACT_TABLE);
		add_impact_rows(&fields, branch, "blocks", LLR_IMPACT_BLOCKED);
		table_add(&fields, TONE_PLAIN, "vacuum");
		table_add(&fields, TONE_PLAIN, "held back by %s transaction ids",
				  PQgetvalue(branch->node->impact, row, LLR_IMPACT_VALUE));
	}
	add_field(&fields, "fix", TONE_WARNING, branch->hint);
	table_finish(&fields, text);
}

/* Print the branches in doubt, or else those of other logs, whose section is left out if empty. */
static void
add_branches(const LlrStatus *status, bool in_doubt, LlrBuffer *text)
{
	int count = 0;
	int shown = 0;

	for (int i = 0; i < status->branch_count; i++)
		count += (status->branches[i].remedy != LLR_REMEDY_IGNORE) == in_doubt;
	if (in_doubt || count > 0)
		add_title(text, in_doubt ? "Branches in doubt" : "Branches of other logs", count);
	for (int i = 0; i < status->branch_count && shown < MOST_SHOWN; i++)
	{
		if ((status->branches[i].remedy != LLR_REMEDY_IGNORE) != in_doubt)
			continue;
		if (shown++ > 0)
			llr_buffer_add(text, "\n");
		add_branch(&status->branches[i], text);
	}
	add_remainder(text, count);
}

/* ---- Heuristics ---- */

static const char *
value(const PGresult *rows, int row, const char *column)
{
	return PQgetvalue(rows, row, PQfnumber(rows, column));
}

/*
 * Print a row of llr.heuristics: a branch that was forced, or was found to have been ended by hand.
 */
static void
add_heuristic(const PGresult *rows, int row, LlrBuffer *text)
{
	Table fields = start_entry(value(rows, row, "branch"), value(rows, row, "node"), text);
	bool mixed = value(rows, row, "mixed")[0] == 't';
	const char *role = value(rows, row, "forced_by");

	table_add(&fields, TONE_PLAIN, "ending");
	table_add(&fields, TONE_PLAIN, "%s, %s%s at %s", value(rows, row, "action"),
			  role[0] != '\0' ? "by " : "noticed", role, value(rows, row, "noted_at"));
	table_add(&fields, TONE_PLAIN, "decision");
	table_add(&fields, mixed ? TONE_BAD : TONE_PLAIN, "%s%s", value(rows, row, "decision"),
			  mixed ? ": the outcome is mixed" : "");
	if (value(rows, row, "reason")[0] != '\0')
		add_field(&fields, "why", TONE_PLAIN, value(rows, row, "reason"));
	if (mixed)
		add_field(&fields, "fix", TONE_WARNING,
				  "Mend the data, and then run \"llr forget BRANCH\".");
	table_finish(&fields, text);
}

static void
add_heuristics(const LlrNodeStatus *log, LlrBuffer *text)
{
	int count = PQntuples(log->heuristics);
	char title[128];

	if (count == 0)
		return;
	snprintf(title, sizeof(title), "Ended by hand, as noted on \"%s\"", log->name);
	add_title(text, title, count);
	for (int row = 0; row < count && row < MOST_SHOWN; row++)
	{
		if (row > 0)
			llr_buffer_add(text, "\n");
		add_heuristic(log->heuristics, row, text);
	}
	add_remainder(text, count);
}

/* ---- Running transactions ---- */

/* Print the running transactions, with a row for each node's part. */
static void
add_running(const LlrStatus *status, LlrBuffer *text)
{
	Table table = {.columns = 6, .indent = 2};
	int count = 0;

	if (status->part_count > 0)
		add_headings(&table,
					 (const char *const[]){"COORDINATOR", "NODE", "PID", "ROLE", "AGE", "STATE"});
	for (int i = 0; i < status->part_count; i++)
	{
		const LlrPartStatus *part = &status->parts[i];
		bool first = llr_status_starts_transaction(status, i);

		count += first;
		if (count > MOST_SHOWN)
			continue;
		table_add(&table, TONE_PLAIN, "%s", first ? part->coordinator : "");
		table_add(&table, TONE_PLAIN, "%s", part->node);
		table_add(&table, TONE_PLAIN, "%s", part->pid);
		table_add(&table, TONE_PLAIN, "%s", part->role);
		table_add(&table, TONE_PLAIN, "%s", duration_of(part->age_seconds).text);
		table_add(&table, TONE_PLAIN, "%s", part->state);
	}
	add_title(text, "Transactions running across nodes", count);
	table_finish(&table, text);
	add_remainder(text, count);
}

void
status_as_text(const LlrStatus *status, LlrBuffer *text)
{
	add_nodes(status, text);
	add_branches(status, true, text);
	add_branches(status, false, text);
	for (int i = 0; i < status->node_count; i++)
		add_heuristics(&status->nodes[i], text);
	add_running(status, text);
}
