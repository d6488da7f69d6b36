/*
 * status.c
 *	  The memory and the order of an LlrStatus, which status_gather.c fills in.
 *
 * A status copies few strings.  Most point into the results that the servers gave, so it keeps
 * those results until it is freed.  A function here that runs out of memory sets
 * status->out_of_memory and leaves the status consistent, so that the gathering need check only at
 * its end.
 */
#include "library/status.h"

#include <stdlib.h>
#include <string.h>

#include "library/operation.h"
#include "postgres/pg_activity.h"

/* A result or a string that lasts as long as its status. */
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

/*
 * Hand a result over to the status, and return it.  Returns NULL if it is NULL, or if there is no
 * memory, in which case it has been cleared.
 */
PGresult *
llr_status_keep_result(LlrStatus *status, PGresult *result)
{
	return result != NULL && keep(status, result) != NULL ? result : NULL;
}

/* Format a string that lasts as long as the status.  Never NULL. */
const char *
llr_status_keep_text(LlrStatus *status, const char *format, ...)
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

/*
 * Add "count" branches, which the caller must all fill in, and return the first.  Returns NULL if
 * count is 0, or if there is no memory.  Earlier branches may move.
 */
LlrBranchStatus *
llr_status_add_branches(LlrStatus *status, int count)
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

/*
 * Add a part for each row of a result that the status keeps, which may be NULL.  Its columns are
 * those of llr_pg_sessions_sql.  If "node" is NULL, one more column names the node of each row.
 */
void
llr_status_add_parts(LlrStatus *status, const PGresult *rows, const char *node)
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

/* ---- Putting it together ---- */

/*
 * Explain a branch that no log has claimed.  If all were asked, it belongs to a log that is not in
 * our configuration.  Otherwise it may belong to silent_log, and has to count as in doubt.
 */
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
	branch->reason = llr_status_keep_text(
		status, "it waits for the last resource \"%s\", which cannot be asked", silent_log->name);
	branch->hint = "Bring that back.  If you cannot, find out how the transaction ended, "
				   "and run \"llr force commit|rollback BRANCH\".";
}

/* Those that block the most backends come first, then those that a node lists, then the oldest. */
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

/* Once every log has been asked, explain the unclaimed branches, count those in doubt, and sort. */
void
llr_status_arrange_branches(LlrStatus *status)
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

/*
 * Whether a part is the first of its transaction.  It is also true of the index just past the last
 * part, so that part + 1 shows where a transaction ends.
 */
bool
llr_status_starts_transaction(const LlrStatus *status, int part)
{
	return part == 0 || part == status->part_count ||
		   strcmp(status->parts[part].coordinator, status->parts[part - 1].coordinator) != 0;
}

/* Group the parts by transaction, and drop the transactions that are on one node only. */
void
llr_status_arrange_parts(LlrStatus *status)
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

/* Free a status, complete or not, and leave it zeroed.  The session is the one that gathered it. */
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

/*
 * One of a log's figures, by its column's name in FIGURES_SQL of status_gather.c; "" if it is null.
 * The log must have been read.
 */
const char *
llr_status_figure(const LlrNodeStatus *log, const char *name)
{
	return PQgetvalue(log->figures, 0, PQfnumber(log->figures, name));
}
