/*
 * pin.c
 *	  Chooses the last resource ahead of the commit, for a transaction that has XA branches.
 *
 * A branch is named after the gid, which holds the id of the deciding transaction on the last
 * resource.  PostgreSQL needs that name only at PREPARE TRANSACTION, when we know who wrote.  XA
 * needs it when the branch begins.  So before the first node of another kind joins, other_nodes.c
 * has a last resource issue its gid here.
 *
 * That last resource is then pinned: no other may decide a two-phase commit.  Recovery looks for
 * the record in the log that the branch's name points to, and would roll the branch back if another
 * log had it.
 */
#include "library/other_nodes.h"

#include <assert.h>
#include <stdio.h>

/*
 * Take a transaction id, and get the gid that goes with it.  llr.gid() would oblige the commit to
 * write a record, even if it turned out to need only one phase.  So we ask llr.gid_if_assigned(),
 * as the protocol's PROBE does, and fall back on llr.gid() only if the log is drained and gives no
 * gid that way.
 */
#define GID_SQL                                                                                    \
	"SELECT CASE WHEN pg_catalog.starts_with(gid, 'llr') THEN gid ELSE llr.gid() END"              \
	" FROM (SELECT llr.gid_if_assigned() FROM pg_catalog.pg_current_xact_id()) offer (gid)"

/* Begin the node's branch if need be, and put its gid in session->pinned_gid. */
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

/*
 * Make sure that a last resource is pinned, and that session->pinned_gid is its gid.  "other" is
 * the node that needs it, and is only named in the error.  The candidates are tried best first.
 */
bool
llr_session_pin_last_resource(LlrSession *session, const LlrOther *other)
{
	LlrCommit *commit = &session->transaction.commit;
	LlrParticipant *candidate = llr_commit_next_to_pin(commit, NULL);
	LlrError error = {0};

	if (commit->pinned != NULL)
		return true;
	assert(commit->phase == LLR_PHASE_ACTIVE);

	/* A last resource that has written has told us its gid already, which saves a round trip. */
	if (candidate != NULL && candidate->has_gid)
	{
		llr_commit_pin_decider(commit, candidate);
		snprintf(session->pinned_gid, sizeof(session->pinned_gid), "%s",
				 llr_node_of(candidate)->gid);
		return true;
	}

	/*
	 * Bring them in one at a time.  Joining waits for a node's earlier phase two, and one that we
	 * do not need must not hold us up.
	 */
	candidate = NULL;
	for (int rank = 0; rank < session->config.last_resource_count; rank++)
	{
		LlrPgNode *pg;
		bool untouched;

		llr_session_join(session, llr_session_log(session, rank));
		candidate = llr_commit_next_to_pin(commit, candidate);
		pg = llr_as_pg(llr_node_of(candidate));
		untouched = !llr_pg_has_begun(pg);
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

		/*
		 * Try the next one only if this one had none of the application's work, and we were not
		 * told to stop.  Disconnect it, and forget its failure, which would otherwise keep the
		 * transaction from committing.
		 */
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

/*
 * Roll back the pinned last resource's transaction, if it has done nothing but issue the gid.  Call
 * this just before the commit, and only if at most one other branch is open.
 *
 * Having a transaction id, the last resource would count as a writer, and force two phases on a
 * transaction that used one node.  Without it, that node commits in one phase.  It never prepares,
 * so recovery never sees the name that points to the transaction which we roll back here.
 */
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
