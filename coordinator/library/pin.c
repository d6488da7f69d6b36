/*
 * pin.c
 *	  Pinning the last resource.
 */
#include "library/other_nodes.h"

#include <assert.h>
#include <stdio.h>

/*
 * llr.gid() makes the commit write a record, which naming a branch does not need.  So we ask as the
 * probe does, and fall back on llr.gid() only if a drained log gives no gid that way.
 */
#define GID_SQL                                                                                    \
	"SELECT CASE WHEN pg_catalog.starts_with(gid, 'llr') THEN gid ELSE llr.gid() END"              \
	" FROM (SELECT llr.gid_if_assigned() FROM pg_catalog.pg_current_xact_id()) offer (gid)"

static bool
ask_for_gid(LlrSession *session, LlrPgNode *pg)
{
	LlrPgWork work = {.sql = GID_SQL,
					  .savepoints = session->savepoint_count,
					  .uses_log = true,
					  .own_savepoints = true,
					  .may_lend = true};
	PGresult *result;
	LlrGid gid;
	bool issued;

	llr_pg_start_work(pg, &work);
	issued = llr_session_await_node(session, &pg->node, session->transaction.deadline_ms);
	result = llr_link_take(&pg->result);
	if (issued && (PQntuples(result) != 1 || !llr_gid_parse(PQgetvalue(result, 0, 0), &gid)))
	{
		llr_error_set(&session->error, LLR_STATE_NOT_SUPPORTED,
					  "node \"%s\" issued a gid that this version of llr cannot read",
					  pg->node.name);
		issued = false;
	}
	if (issued)
		llr_gid_format(&gid, session->pinned_gid);
	PQclear(result);
	return issued;
}

bool
llr_session_pin_last_resource(LlrSession *session, const LlrOther *other)
{
	LlrCommit *commit = &session->transaction.commit;
	LlrParticipant *candidate = llr_commit_next_to_pin(commit, NULL);
	LlrError error = {0};

	if (commit->pinned != NULL)
		return true;
	assert(commit->phase == LLR_PHASE_ACTIVE);

	/* One that has written has told us its gid already. */
	if (candidate != NULL && candidate->has_gid)
	{
		llr_commit_pin_decider(commit, candidate);
		snprintf(session->pinned_gid, sizeof(session->pinned_gid), "%s",
				 llr_node_of(candidate)->gid);
		return true;
	}
	llr_session_join_last_resources(session);
	for (candidate = llr_commit_next_to_pin(commit, NULL); candidate != NULL;
		 candidate = llr_commit_next_to_pin(commit, candidate))
	{
		LlrPgNode *pg = llr_as_pg(llr_node_of(candidate));
		bool untouched = !llr_pg_has_begun(pg);

		if (ask_for_gid(session, pg))
		{
			llr_commit_pin_decider(commit, candidate);
			session->pinned_is_idle = untouched;
			llr_error_clear(&session->error);
			break;
		}
		if (!llr_error_is_set(&error))
			llr_error_set(&error, session->error.sqlstate,
						  "node \"%s\" needs a last resource, and none is available",
						  other->node.name);
		llr_error_cause(&error, &session->error);

		/* Trying another is safe as long as none of the application's work was harmed. */
		if (!untouched || pg->node.interrupted)
			break;
		llr_pg_forget_server(pg);
		pg->branch = (LlrPgBranch){0};
		llr_commit_drop_branch(candidate);
		llr_error_clear(&pg->failure);
	}
	if (commit->pinned == NULL && !llr_error_is(&session->error, LLR_STATE_CANCELED))
	{
		llr_error_hint(&error, "A last resource must be running, and be set up with \"llr init\".");
		llr_error_copy(&session->error, &error);
	}
	llr_error_free(&error);
	return commit->pinned != NULL;
}

void
llr_session_drop_idle_pin(LlrSession *session)
{
	LlrParticipant *pinned = session->transaction.commit.pinned;

	if (!session->pinned_is_idle)
		return;
	llr_commit_drop_branch(pinned);
	llr_node_start(llr_node_of(pinned), LLR_ACTION_ROLLBACK);
	llr_session_settle(session, llr_node_of(pinned));
}
