/*
 * retire.c
 *	  llr_forget() and llr_retire(): letting go of what a log keeps until a person says otherwise.
 *
 * A branch that was forced stays in llr.heuristics until it is forgotten.  The records that name a
 * database which is gone for good stay until it is retired, since it can never show that its
 * branches have finished.  We do not know which log has them, so every last resource is asked, and
 * it is an error only if none knows the name.
 */
#include "library/operation.h"

#include <string.h>

#include "maintenance/forcing.h"

typedef struct Request
{
	const char *name;      /* of the branch or the node */
	const char *answering; /* the identity of the database now at that node; NULL if it is down */
	bool found;            /* some log knew the name */
} Request;

/* ---- llr_forget ---- */

static bool
forget(LlrSession *session, LlrPgNode *log, void *argument)
{
	Request *request = argument;

	if (!llr_operation_ask_as_admin(
			session, log, "SELECT llr.forget(branch) FROM llr.heuristics WHERE branch = $1", 1,
			&request->name))
		return false;
	if (PQntuples(log->result) == 0)
		return true;
	request->found = true;
	llr_operation_tell(session, "\"%s\" has forgotten branch %s", log->node.name, request->name);
	return true;
}

bool
llr_forget(LlrSession *session, const char *branch)
{
	Request request = {.name = branch};

	if (!llr_operation_enter(session) || !llr_forcing_check_name(branch, &session->error) ||
		!llr_operation_each_log(session, forget, &request))
		return false;
	if (!request.found)
		llr_error_set(&session->error, LLR_STATE_UNDEFINED, "branch %s is not in llr.heuristics",
					  branch);
	return request.found;
}

/* ---- llr_retire ---- */

/*
 * Retire the node on one log.  A database that answers under the node's name is not gone, so we
 * pass its identity, and the log keeps its records.  Otherwise the log tries the node itself, which
 * can take a while.
 */
static bool
retire(LlrSession *session, LlrPgNode *log, void *argument)
{
	Request *request = argument;
	const char *const values[] = {request->name,
								  request->answering != NULL ? request->answering : "0"};

	if (strcmp(log->node.name, request->name) == 0)
		return true;
	if (!llr_operation_ask_patiently(session, log, "SELECT llr.retire_node($1, $2)", 2, values))
	{
		llr_operation_explain_log(session, log, "llr_admin");
		if (!llr_error_is(&session->error, LLR_STATE_UNDEFINED))
			return false;
		llr_error_clear(&session->error);
		return true;
	}
	request->found = true;
	llr_operation_tell(session, "branches of node \"%s\" that \"%s\" has given up: %s",
					   request->name, log->node.name, PQgetvalue(log->result, 0, 0));
	return true;
}

bool
llr_retire(LlrSession *session, const char *node)
{
	Request request = {.name = node != NULL ? node : ""};
	int index = llr_node_index(session, node);
	LlrRollCall *answers = llr_operation_enter(session) ? llr_roll_call(session) : NULL;

	if (answers == NULL)
		return false;
	if (index >= 0)
		request.name = llr_node_name(session, index);
	if (index >= 0 && !llr_error_is_set(&answers[index].error))
		request.answering = answers[index].identity;
	if (llr_operation_each_log(session, retire, &request) && !request.found)
		llr_error_set(&session->error, LLR_STATE_UNDEFINED, "no last resource knows a node \"%s\"",
					  request.name);
	else if (request.found && request.answering != NULL)
		llr_operation_tell(session,
						   "node \"%s\" answers, so the records of the database that is there now "
						   "were kept",
						   request.name);
	llr_roll_call_free(session, answers);
	return !llr_error_is_set(&session->error);
}
