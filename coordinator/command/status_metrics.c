/*
 * status_metrics.c
 *	  llr metrics: the status in Prometheus's text format.
 *
 * operations.c calls this with what library/status.c has gathered.  The format wants all samples of
 * a metric together, so we go through the nodes once for each metric.  What is not known is left
 * out, so that it cannot pass for a healthy zero.  The only label values that come from outside are
 * the names of the configured nodes, which need no escaping.
 */
#include "command/status.h"

#include <stdlib.h>
#include <string.h>

#include "postgres/pg_activity.h"

/* The metrics of each log.  A row with no help adds a sample to the metric above it. */
static const struct
{
	const char *name;
	const char *labels; /* besides the node's name */
	const char *figure; /* the column of LlrNodeStatus.figures that has the value */
	const char *help;
} log_metrics[] = {
	{"log_records", "", "records", "Records in the log."},
	{"log_size_bytes", "", "bytes", "Size of the log, with its index."},
	{"resolver_running", "", "resolver_running", "Whether the background resolver is running."},
	{"last_sweep_age_seconds", "", "last_sweep_age_seconds", "Time since the last sweep ended."},
	{"drained", "", "drained", "Whether new distributed commits are refused."},
	{"heuristics", "", "forced", "Branches in llr.heuristics."},
	{"mixed_outcomes", "", "mixed",
	 "Branches in llr.heuristics that ended against their decision."},
	{"commits_total", ",kind=\"two_phase\"", "two_phase_commits", "Commits that had a gid."},
	{"commits_total", ",kind=\"client\"", "client_commits", NULL},
	{"commits_total", ",kind=\"one_phase\"", "one_phase_commits", NULL},
	{"rollbacks_total", "", "rollbacks", "Rollbacks of transactions that had branches."},
	{"unfinished_total", "", "unfinished", "Branches that a backend left to the resolver."},
	{"resolved_total", ",action=\"commit\"", "resolved_commits",
	 "Branches that recovery in the server has ended."},
	{"resolved_total", ",action=\"rollback\"", "resolved_rollbacks", NULL},
	{"collected_total", "", "collected", "Records that recovery in the server has deleted."},
};

/* The metrics that sum up the branches in doubt on one node. */
typedef enum Measure
{
	MEASURE_ABANDONED,
	MEASURE_AGE,
	MEASURE_BLOCKED,
	MEASURE_XID_AGE,
	MEASURES
} Measure;

static const struct
{
	const char *name;
	bool is_maximum; /* over the branches, and not their sum */
	bool needs_node; /* known only if the node says what its branches hold up */
	const char *help;
} measures[] = {
	[MEASURE_ABANDONED] = {"branches_abandoned", false, false,
						   "Branches in doubt that are older than llr.abandon_after."},
	[MEASURE_AGE] = {"oldest_branch_age_seconds", true, false,
					 "Age of the oldest branch in doubt."},
	[MEASURE_BLOCKED] = {"blocked_backends", false, true,
						 "Backends that wait for a branch in doubt, counted for each branch."},
	[MEASURE_XID_AGE] = {"oldest_branch_xid_age", true, true,
						 "Transaction ids by which branches in doubt hold vacuum back."},
};

/* Write the lines that come before the samples of a metric. */
static void
describe(LlrBuffer *text, const char *name, const char *help)
{
	llr_buffer_printf(text, "# HELP llr_%s %s\n# TYPE llr_%s %s\n", name, help, name,
					  strstr(name, "_total") != NULL ? "counter" : "gauge");
}

/* Write one sample. */
static void
put(LlrBuffer *text, const char *name, const LlrNodeStatus *node, const char *labels, double value)
{
	llr_buffer_printf(text, "llr_%s{node=\"%s\"%s} %.15g\n", name, node->name, labels, value);
}

/* Is this a branch in doubt on this node?  The branches of other logs do not count. */
static bool
counts_for(const LlrBranchStatus *branch, const LlrNodeStatus *node)
{
	return branch->node == node && branch->remedy != LLR_REMEDY_IGNORE;
}

static double
measure_branch(const LlrBranchStatus *branch, Measure measure)
{
	int row = -1;

	if (measure == MEASURE_ABANDONED)
		return branch->abandoned;
	if (measure == MEASURE_AGE)
		return (double) branch->age_ms / 1000;
	if (measure == MEASURE_BLOCKED)
		return branch->blocked;
	if (!llr_pg_next_impact(branch->node->impact, branch->name, LLR_IMPACT_XID_AGE, &row))
		return 0;
	return strtod(PQgetvalue(branch->node->impact, row, LLR_IMPACT_VALUE), NULL);
}

static void
put_measure(LlrBuffer *text, const LlrStatus *status, const LlrNodeStatus *node, Measure measure)
{
	double total = 0;

	if (measures[measure].needs_node &&
		(node->problem != NULL || (node->impact == NULL && node->in_doubt > 0)))
		return;
	for (int i = 0; i < status->branch_count; i++)
	{
		double value = counts_for(&status->branches[i], node)
						   ? measure_branch(&status->branches[i], measure)
						   : 0;

		if (!measures[measure].is_maximum)
			total += value;
		else if (value > total)
			total = value;
	}
	put(text, measures[measure].name, node, "", total);
}

/* Write how many branches on a node are in doubt, for each state of their decision. */
static void
put_decisions(LlrBuffer *text, const LlrStatus *status, const LlrNodeStatus *node)
{
	static const char *const labels[] = {[LLR_REMEDY_COMMIT] = ",decision=\"committed\"",
										 [LLR_REMEDY_ROLLBACK] = ",decision=\"rolled_back\"",
										 [LLR_REMEDY_WAIT] = ",decision=\"in_progress\"",
										 [LLR_REMEDY_HOLD] = ",decision=\"unknown\""};
	int counts[LLR_LENGTH(labels)] = {0};

	for (int i = 0; i < status->branch_count; i++)
	{
		if (counts_for(&status->branches[i], node))
			counts[status->branches[i].remedy]++;
	}
	for (int i = 0; i < LLR_LENGTH(labels); i++)
		put(text, "branches_in_doubt", node, labels[i], counts[i]);
}

void
status_as_metrics(const LlrStatus *status, LlrBuffer *text)
{
	const LlrNodeStatus *end = status->nodes + status->node_count;
	const LlrNodeStatus *node;
	int running = 0;

	describe(text, "node_up", "Whether the node answers, and is a primary.");
	for (node = status->nodes; node < end; node++)
		put(text, "node_up", node, "", node->problem == NULL);
	describe(text, "branches_in_doubt", "Branches that are not known to have ended.");
	for (node = status->nodes; node < end; node++)
		put_decisions(text, status, node);
	for (Measure measure = 0; measure < MEASURES; measure++)
	{
		describe(text, measures[measure].name, measures[measure].help);
		for (node = status->nodes; node < end; node++)
			put_measure(text, status, node, measure);
	}

	for (int i = 0; i < status->part_count; i++)
		running += llr_status_starts_transaction(status, i);
	describe(text, "running_transactions", "Transactions that are open on several nodes.");
	llr_buffer_printf(text, "llr_running_transactions %d\n", running);

	describe(text, "log_up", "Whether the log of the last resource can be read.");
	for (node = status->nodes; node < end; node++)
	{
		if (node->is_log)
			put(text, "log_up", node, "", node->figures != NULL);
	}
	for (int metric = 0; metric < LLR_LENGTH(log_metrics); metric++)
	{
		if (log_metrics[metric].help != NULL)
			describe(text, log_metrics[metric].name, log_metrics[metric].help);
		for (node = status->nodes; node < end; node++)
		{
			const char *value =
				node->figures != NULL ? llr_status_figure(node, log_metrics[metric].figure) : "";

			if (value[0] != '\0')
				put(text, log_metrics[metric].name, node, log_metrics[metric].labels,
					value[0] == 't' ? 1 : strtod(value, NULL));
		}
	}
}
