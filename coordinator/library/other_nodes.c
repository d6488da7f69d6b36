/*
 * other_nodes.c
 *	  The application's work on nodes of other kinds than PostgreSQL.
 *
 * This is the counterpart of work.c, which passes statements for such nodes on to here.  The kinds
 * themselves are behind kinds/other.h.  Two things differ from PostgreSQL.  A branch needs its name
 * when it begins, so a last resource must be pinned first (see pin.c).  And a failed statement need
 * not abort the branch, so the session has to remember every failure itself.
 */
#include "library/other_nodes.h"

#include "base/clock.h"

/* ---- Statements ---- */

/*
 * Run work on a node that has joined.  Work with no SQL only begins the branch and brings its
 * savepoints up to date.  A failure fails the transaction.
 */
static bool
run(LlrSession *session, LlrOther *other, LlrOtherWork work)
{
	work.savepoints = session->savepoint_count;
	llr_other_start_work(other, &work);
	return llr_session_await_node(session, &other->node, session->transaction.deadline_ms) ||
		   llr_session_fail(session);
}

/*
 * Check that the application may use the node, and join it if this is its first use.  After false,
 * the caller must fail the transaction.
 */
static bool
use_node(LlrSession *session, LlrOther *other)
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

/* Whether this kind of node can take the statement.  The session's error must be clear. */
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

/*
 * Do llr_exec() or one of its variants.  Any failure gives NULL, and fails the transaction.  So a
 * statement that succeeds with no result of its own gets an empty one.
 */
PGresult *
llr_session_exec_other(LlrSession *session, LlrOther *other, const LlrPgWork *work)
{
	PGresult *result = NULL;

	PQclear(llr_link_take(&other->result));
	if (can_run(session, other, work) && use_node(session, other) &&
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

/*
 * Bring the node's savepoints up to date, if the application holds its handle.  See
 * llr_session_update_loans().
 */
bool
llr_session_update_other(LlrSession *session, LlrOther *other)
{
	return !other->branch.lent || other->node.part.state != LLR_BRANCH_OPEN ||
		   run(session, other, (LlrOtherWork){0});
}

/*
 * The node of that name, which must be MariaDB if "mariadb" is set, and else an "xa:" or
 * "resource:" node.  The caller's type for the handle depends on that.
 */
static LlrOther *
find_node(LlrSession *session, const char *name, bool mariadb)
{
	LlrNode *node = llr_session_find_node(session, name);
	LlrOther *other = node != NULL ? llr_as_other(node) : NULL;

	if (node == NULL || (other != NULL && (other->kind == LLR_KIND_MARIADB) == mariadb))
		return other;
	llr_error_set(&session->error, LLR_STATE_NOT_SUPPORTED, "node \"%s\" is not %s", node->name,
				  mariadb ? "a MariaDB database" : "an \"xa:\" or \"resource:\" node");
	return NULL;
}

/*
 * Give the application the node's own handle.  The branch is begun first, since we do not see what
 * the application does with the handle, and all of it must be inside the transaction.
 */
static void *
lend(LlrSession *session, const char *name, bool mariadb)
{
	LlrOther *other;

	if (!llr_session_enter_transaction(session))
		return NULL;
	other = find_node(session, name, mariadb);
	if (other == NULL || !use_node(session, other) || !run(session, other, (LlrOtherWork){0}))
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
	LlrOther *other = llr_session_enter_idle(session) ? find_node(session, node, false) : NULL;

	if (other == NULL)
		return NULL;
	llr_session_settle(session, NULL);
	llr_other_start_open(other, false);
	if (!llr_session_await_node(session, &other->node,
								llr_deadline(session->config.finish_timeout_ms)))
		return NULL;
	return llr_other_kind(other)->handle(other);
}
