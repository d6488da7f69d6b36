/*
 * other_nodes.c
 *	  The application's work on nodes of other kinds than PostgreSQL.
 *
 * XA fixes a branch's name when it begins, and the name has the id of the deciding transaction.  So
 * before the first such node joins, a last resource issues its gid.  That one is pinned, and
 * no other may then decide a two-phase commit.
 */
#include "library/other_nodes.h"

#include "base/clock.h"

/* ---- Statements ---- */

static bool
run(LlrSession *session, LlrOther *other, LlrOtherWork work)
{
	work.savepoints = session->savepoint_count;
	llr_other_start_work(other, &work);
	return llr_session_await_node(session, &other->node, session->transaction.deadline_ms) ||
		   llr_session_fail(session);
}

static bool
use(LlrSession *session, LlrOther *other)
{
	if (!llr_session_may_use(session, &other->node))
		return false;
	if (other->node.commit != NULL)
		return true;
	if (!llr_session_pin_last_resource(session, other))
		return false;
	llr_session_settle(session, &other->node);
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
	return !llr_error_is_set(&session->error);
}

PGresult *
llr_session_exec_other(LlrSession *session, LlrOther *other, const LlrPgWork *work)
{
	PGresult *result = NULL;

	PQclear(llr_link_take(&other->result));
	if (can_run(session, other, work) && use(session, other) &&
		run(session, other, (LlrOtherWork){work->sql, work->receive_row, work->row_argument, 0}))
	{
		result = llr_link_take(&other->result);
		if (result == NULL)
			result = PQmakeEmptyPGresult(NULL, PGRES_COMMAND_OK);
		if (result == NULL)
			llr_error_out_of_memory(&session->error);
	}
	if (result == NULL)
		llr_session_fail(session);
	return result;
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
	LlrNode *node = llr_session_find_node(session, name);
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
	if (!llr_session_await_node(session, &other->node,
								llr_deadline(session->config.finish_timeout_ms)))
		return NULL;
	return llr_other_kind(other)->handle(other);
}
