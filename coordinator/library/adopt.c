/*
 * adopt.c
 *	  Making the last resources the owners of their logs.
 */
#include "library/operation.h"

#include "protocol/limits.h"

static bool
adopt(LlrSession *session, LlrPgNode *log, void *unused)
{
	(void) unused;
	if (!llr_operation_ask_as_admin(session, log, "SELECT llr.adopt()", 0, NULL))
		return false;
	llr_operation_tell(session, "all branches issued so far now belong to \"%s\"", log->node.name);
	return true;
}

/* Two copies of one log would each roll back what the other has committed. */
static bool
note_log_id(LlrSession *session, LlrPgNode *log, void *argument)
{
	uint64_t *ids = argument;
	LlrGid gid;

	/* One that cannot answer will not adopt either, and says why then. */
	if (!llr_operation_ask(session, log, "SELECT llr.gid()", 0, NULL) ||
		!llr_gid_parse(PQgetvalue(log->result, 0, 0), &gid))
		return llr_operation_carry_on(session);
	ids[log->node.part.rank] = gid.log_id;
	for (int rank = 0; rank < log->node.part.rank; rank++)
	{
		if (ids[rank] != gid.log_id)
			continue;
		llr_error_set(&session->error, LLR_STATE_WRONG_STATE,
					  "nodes \"%s\" and \"%s\" are copies of one log, so neither can adopt",
					  llr_session_log(session, rank)->node.name, log->node.name);
		llr_error_hint(&session->error, "Drop the extension on the copy, and run \"llr init\".");
		return false;
	}
	return true;
}

bool
llr_adopt(LlrSession *session)
{
	uint64_t ids[LLR_MAX_NODES] = {0};

	return llr_operation_enter(session) && llr_operation_each_log(session, note_log_id, ids) &&
		   llr_operation_each_log(session, adopt, NULL);
}
