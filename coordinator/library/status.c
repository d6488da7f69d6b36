/*
 * status.c
 *	  Gathers the state of the nodes and the logs, and changes nothing.
 */
#include "library/status.h"

#include <stdlib.h>
#include <string.h>

#include "library/operation.h"
#include "postgres/pg_activity.h"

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

PGresult *
llr_status_keep_result(LlrStatus *status, PGresult *result)
{
	return result != NULL && keep(status, result) != NULL ? result : NULL;
}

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

/* The node is NULL if the rows have it. */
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

bool
llr_status_starts_transaction(const LlrStatus *status, int part)
{
	return part == 0 || part == status->part_count ||
		   strcmp(status->parts[part].coordinator, status->parts[part - 1].coordinator) != 0;
}

/* A transaction on one node alone is not ours to show. */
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
