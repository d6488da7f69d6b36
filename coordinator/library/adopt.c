/*
 * adopt.c
 *	  llr_adopt(): makes each last resource the owner of all branches that its log has issued.
 *
 * A copy of a last resource, such as a restored backup, cannot take a missing record for a
 * rollback: the original may still be running, and have the record.  So a copy leaves such branches
 * prepared until a person calls llr.adopt() there, which vouches that the original is gone.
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

/*
 * Learn a log's id from a gid that it issues, and refuse it if a better-ranked last resource has
 * the same.  Those two are copies of one log, and if both adopted, each would roll back branches
 * that the other has committed.  The argument is the array of ids, by rank.
 */
static bool
note_log_id(LlrSession *session, LlrPgNode *log, void *argument)
{
	uint64_t *ids = argument;
	LlrGid gid;

	/* A log that cannot answer this will fail to adopt as well, and the reason is reported then. */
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

/* No log adopts until all have been compared. */
bool
llr_adopt(LlrSession *session)
{
	uint64_t ids[LLR_MAX_NODES] = {0};

	return llr_operation_enter(session) && llr_operation_each_log(session, note_log_id, ids) &&
		   llr_operation_each_log(session, adopt, NULL);
}
