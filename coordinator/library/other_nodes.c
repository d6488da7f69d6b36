/*
 * other_nodes.c
 *	  The application's work on nodes of other kinds than PostgreSQL.
 *
 * XA fixes a branch's name when it begins, and the name has the id of the deciding transaction.  So
 * before the first such node joins, a last resource issues its gid.  That one is pinned, and
 * no other may then decide a two-phase commit.
 */
#include "library/other_nodes.h"

#include <stdio.h>

#include "base/clock.h"

/* ---- The nodes ---- */

static void
pass_on_warning(LlrOther *other, const LlrError *warning)
{
	LlrSession *session = other->owner;
	LlrBuffer text = {0};

	if (session->reporter == NULL)
		return;
	llr_buffer_printf(&text, "WARNING:  %s", llr_error_format(warning, &session->report_text));
	session->reporter(session->reporter_argument, LLR_NOTICE, llr_buffer_text(&text));
	llr_buffer_free(&text);
}

LlrNode *
llr_session_make_other(LlrSession *session, const LlrConfigNode *configured)
{
	static const LlrOtherCaller caller = {pass_on_warning, llr_session_note_heuristic};
	LlrOther *other = llr_other_create(configured->name, configured->conninfo, &session->error);

	if (other == NULL)
		return NULL;
	other->caller = &caller;
	other->owner = session;
	other->timeout_ms = session->config.timeout_ms;
	other->lock_timeout_ms = session->config.lock_timeout_ms;
	return &other->node;
}

LlrKind
llr_node_kind(LlrSession *session, int index)
{
	if (index < 0 || index >= llr_node_count(session))
		return LLR_KIND_NONE;
	return llr_address_kind(session->config.nodes[index].conninfo);
}

/* ---- Pinning the last resource ---- */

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
	issued = llr_session_await_node(session, pg, session->transaction.deadline_ms);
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

/* Leave a candidate as it was before we asked it, which was untouched. */
static void
pass_over(LlrPgNode *pg)
{
	llr_pg_forget_server(pg);
	pg->branch = (LlrPgBranch){0};
	llr_commit_drop_branch(&pg->node.part);
	llr_error_clear(&pg->failure);
}

static bool
pin_last_resource(LlrSession *session, const LlrOther *other)
{
	LlrCommit *commit = &session->transaction.commit;
	LlrParticipant *candidate = llr_commit_next_to_pin(commit, NULL);
	LlrError error = {0};

	if (commit->pinned != NULL)
		return true;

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
		pass_over(pg);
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
	int open = 0;

	for (LlrParticipant *each = session->transaction.commit.participants; each != NULL;
		 each = each->next)
		open += each != pinned && each->state == LLR_BRANCH_OPEN;
	if (!session->pinned_is_idle || open > 1)
		return;

	/* A lone node commits in one phase and never prepares, so nobody judges the name. */
	llr_commit_drop_branch(pinned);
	llr_node_start(llr_node_of(pinned), LLR_ACTION_ROLLBACK);
	llr_session_settle_any(session, llr_node_of(pinned));
}

void
llr_session_check_undone(LlrSession *session)
{
	LlrTransaction *transaction = &session->transaction;

	if (llr_commit_outcome(&transaction->commit) != LLR_DECISION_ROLLBACK)
		return;
	for (LlrParticipant *each = transaction->commit.participants; each != NULL; each = each->next)
	{
		const LlrOther *other = llr_as_other(llr_node_of(each));

		if (other == NULL || !other->branch.irrevocable)
			continue;

		/* "Rolled back" would invite a retry of something that has partly happened. */
		llr_error_set(
			&session->error, LLR_STATE_WRONG_STATE,
			"it was rolled back, except for a write to a table on node \"%s\" that cannot "
			"roll back",
			other->node.name);
		if (llr_error_is_set(&transaction->error))
			llr_error_cause(&session->error, &transaction->error);
		llr_error_copy(&transaction->error, &session->error);
		llr_commit_note_escape(&transaction->commit);
		return;
	}
}

/* ---- Working ---- */

static bool
run(LlrSession *session, LlrOther *other, LlrOtherWork work)
{
	work.savepoints = session->savepoint_count;
	llr_other_start_work(other, &work);
	return llr_session_await_any(session, &other->node, session->transaction.deadline_ms) ||
		   llr_session_fail(session);
}

static bool
use(LlrSession *session, LlrOther *other)
{
	if (!llr_session_may_use(session, &other->node))
		return llr_session_fail(session);
	if (other->node.commit != NULL)
		return true;
	if (!pin_last_resource(session, other))
		return llr_session_fail(session);
	llr_session_settle_any(session, &other->node);
	llr_other_join(other, &session->transaction.commit, session->pinned_gid);
	other->branch.isolation = session->isolation;
	other->branch.read_only = session->read_only;
	return true;
}

static bool
can_run(LlrSession *session, const LlrOther *other, const LlrPgWork *work)
{
	if (other->kind != LLR_KIND_MARIADB)
	{
		llr_error_set(&session->error, LLR_STATE_NOT_SUPPORTED, "node \"%s\" does not take SQL",
					  other->node.name);
		llr_error_hint(&session->error, "A C program can use it through llr_resource().");
	}
	else if (work->params != NULL && (work->params->count > 0 || work->params->result_format != 0))
	{
		llr_error_set(&session->error, LLR_STATE_NOT_SUPPORTED,
					  "node \"%s\" takes neither parameters nor a result format in this way",
					  other->node.name);
		llr_error_hint(&session->error, "Use a prepared statement on the handle of llr_mariadb().");
	}
	else if (work->sql == NULL)
		llr_error_set(&session->error, LLR_STATE_BAD_ARGUMENT, "the SQL is a null pointer");
	return !llr_error_is_set(&session->error) || llr_session_fail(session);
}

PGresult *
llr_session_exec_other(LlrSession *session, LlrOther *other, const LlrPgWork *work)
{
	PGresult *result;

	PQclear(llr_link_take(&other->result));
	if (!can_run(session, other, work) || !use(session, other) ||
		!run(session, other, (LlrOtherWork){work->sql, work->receive_row, work->row_argument, 0}))
		return NULL;
	result = llr_link_take(&other->result);
	if (result == NULL)
		result = PQmakeEmptyPGresult(NULL, PGRES_COMMAND_OK);
	if (result != NULL)
		return result;
	llr_error_out_of_memory(&session->error);
	llr_session_fail(session);
	return NULL;
}

/* ---- Handles ---- */

bool
llr_session_update_other(LlrSession *session, LlrOther *other)
{
	return !other->branch.lent || other->node.part.state != LLR_BRANCH_OPEN ||
		   run(session, other, (LlrOtherWork){0});
}

static LlrOther *
find(LlrSession *session, const char *name, bool mariadb)
{
	LlrNode *node = llr_session_find_any(session, name);
	LlrOther *other = node != NULL ? llr_as_other(node) : NULL;

	if (node == NULL || (other != NULL && (other->kind == LLR_KIND_MARIADB) == mariadb))
		return other;
	llr_error_set(&session->error, LLR_STATE_NOT_SUPPORTED, "node \"%s\" is not %s", node->name,
				  mariadb ? "a MariaDB database" : "an \"xa:\" or \"resource:\" node");
	return NULL;
}

static void *
lend(LlrSession *session, const char *name, bool mariadb)
{
	LlrOther *other;

	if (!llr_session_enter_transaction(session))
		return NULL;
	other = find(session, name, mariadb);
	if (other == NULL || !use(session, other) || !run(session, other, (LlrOtherWork){0}))
	{
		llr_session_fail(session);
		return NULL;
	}
	other->branch.lent = true;
	return llr_other_kind(other)->handle(other);
}

struct st_mysql *
llr_mariadb(LlrSession *session, const char *node)
{
	return lend(session, node, true);
}

void *
llr_resource(LlrSession *session, const char *node)
{
	return lend(session, node, false);
}

void *
llr_resource_open(LlrSession *session, const char *node)
{
	LlrOther *other = llr_session_enter_idle(session) ? find(session, node, false) : NULL;

	if (other == NULL)
		return NULL;
	llr_session_settle(session, NULL);
	llr_other_start_open(other, false);
	if (!llr_session_await_any(session, &other->node,
							   llr_deadline(session->config.finish_timeout_ms)))
		return NULL;
	return llr_other_kind(other)->handle(other);
}
