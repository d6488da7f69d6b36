/*
 * operation.c
 *	  What the operations share: asking one node or all of them, outside any transaction.
 *
 * An operation is an administrative call, such as llr_init(), llr_check() or llr_force().  Most of
 * its work is to call the extension's SQL functions on the last resources, which the code here
 * calls logs.
 *
 * Operations are needed most when something is down.  So every wait for a node has a time limit,
 * and a node that fails does not keep the others from being asked.  Only a cancel request does
 * that.
 */
#include "library/operation.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"

/* Longer than the extension's own default wait for a node. */
#define EXTRA_PATIENCE_MS 15000

/* Start an operation.  As llr_session_enter_idle(), and no node is busy afterwards. */
bool
llr_operation_enter(LlrSession *session)
{
	if (!llr_session_enter_idle(session))
		return false;
	llr_session_settle(session, NULL);
	return true;
}

/* Report work done, at the level LLR_INFO. */
void
llr_operation_tell(LlrSession *session, const char *format, ...)
{
	LlrError report = {.sqlstate = LLR_STATE_SUCCESS};
	va_list arguments;

	va_start(arguments, format);
	llr_buffer_vprintf(&report.message, format, arguments);
	va_end(arguments);
	llr_session_report(session, LLR_INFO, &report);
	llr_error_free(&report);
}

/*
 * Whether the session's error is a cancel, which ends the whole operation.  This goes by the
 * SQLSTATE, so a statement that its server canceled counts as well as llr_cancel().
 */
bool
llr_operation_is_cancelled(const LlrSession *session)
{
	return llr_error_is(&session->error, LLR_STATE_CANCELED);
}

/* Dismiss the session's error and return true, unless it is a cancel. */
bool
llr_operation_carry_on(LlrSession *session)
{
	if (llr_operation_is_cancelled(session))
		return false;
	llr_error_clear(&session->error);
	return true;
}

/* ---- One node ---- */

/*
 * Run one statement with text parameters on an idle node, connecting if need be.  Its rows stay in
 * pg->result until the node's next statement.
 */
bool
llr_operation_ask(LlrSession *session, LlrPgNode *pg, const char *sql, int count,
				  const char *const *values)
{
	LlrPgParams params = {.count = count, .values = values};

	llr_pg_start_query(pg, sql, &params);
	return llr_session_await_node(session, &pg->node,
								  llr_deadline(session->config.finish_timeout_ms));
}

/*
 * The same for a statement in which the server waits for other nodes.  We wait longer, so that the
 * server gives up first, and can say which node was at fault.
 */
bool
llr_operation_ask_patiently(LlrSession *session, LlrPgNode *pg, const char *sql, int count,
							const char *const *values)
{
	LlrPgParams params = {.count = count, .values = values};

	llr_pg_start_query(pg, sql, &params);
	return llr_session_await_node(
		session, &pg->node, llr_deadline(session->config.finish_timeout_ms + EXTRA_PATIENCE_MS));
}

/*
 * If the session's error means that a last resource lacks the extension, or that we lack a
 * privilege there, add the remedy.  "role" is the one that the failed statement needs.
 */
void
llr_operation_explain_log(LlrSession *session, const LlrPgNode *log, const char *role)
{
	LlrError *error = &session->error;

	if (llr_error_is(error, LLR_STATE_NO_PRIVILEGE))
		llr_error_hint(error, "This needs the role %s there.", role);
	else if (log->server.log == LLR_PG_LOG_ABSENT &&
			 (llr_error_is(error, LLR_STATE_NO_SCHEMA) || strncmp(error->sqlstate, "42", 2) == 0))
	{
		llr_error_set(error, LLR_STATE_WRONG_STATE,
					  "extension \"llr\" is not installed on node \"%s\"", log->node.name);
		llr_error_hint(error, "Run \"llr init\".");
	}
}

/* As llr_operation_ask(), with that explanation, for a statement that needs the role llr_admin. */
bool
llr_operation_ask_as_admin(LlrSession *session, LlrPgNode *log, const char *sql, int count,
						   const char *const *values)
{
	if (llr_operation_ask(session, log, sql, count, values))
		return true;
	llr_operation_explain_log(session, log, "llr_admin");
	return false;
}

/*
 * Run "work" on each last resource, best first, and return whether all succeeded.  Only a cancel
 * keeps the rest from their turn.  The last failure becomes the session's error, and any earlier
 * ones are reported as warnings.
 */
bool
llr_operation_each_log(LlrSession *session, LlrLogWork work, void *argument)
{
	for (int rank = 0; rank < session->config.last_resource_count; rank++)
	{
		LlrError earlier = session->error;

		session->error = (LlrError){0};
		if (work(session, llr_session_log(session, rank), argument))
			llr_error_copy(&session->error, &earlier);
		else if (llr_error_is_set(&earlier))
			llr_session_report(session, LLR_WARNING, &earlier);
		llr_error_free(&earlier);
		if (llr_operation_is_cancelled(session))
			break;
	}
	return !llr_error_is_set(&session->error);
}

/* Write the names of the configured nodes into an empty buffer, as an array literal. */
void
llr_operation_node_names(const LlrSession *session, LlrBuffer *array)
{
	for (int i = 0; i < session->config.node_count; i++)
		llr_buffer_add_element(array, session->config.nodes[i].name);
	llr_buffer_end_array(array);
}

/* ---- All nodes at once ---- */

/*
 * Wait for the nodes in the waiter, and fail only if canceled.  One that does not answer in time is
 * disconnected, and has its own error set.
 */
static bool
await_all(LlrSession *session)
{
	if (!llr_waiter_settle(&session->waiter, llr_deadline(session->config.finish_timeout_ms)))
		return true;
	llr_error_set(&session->error, LLR_STATE_CANCELED, "canceling operation due to user request");
	return false;
}

/*
 * Have all nodes list their prepared branches, at the same time, so that any number of silent nodes
 * cost one finish_timeout.  Returns an answer for each, in the order of the configuration, to be
 * freed with llr_roll_call_free().  A node that is down is no failure: NULL means a cancel, or no
 * memory.
 */
LlrRollCall *
llr_roll_call(LlrSession *session)
{
	int count = session->config.node_count;
	LlrRollCall *answers = llr_session_calloc(session, count, sizeof(LlrRollCall));

	if (answers == NULL)
		return NULL;
	llr_waiter_reset(&session->waiter);
	for (int i = 0; i < count; i++)
	{
		LlrNode *node = session->nodes[i];

		node->listing = &answers[i].listing;
		llr_node_start(node, LLR_ACTION_LIST);
		llr_waiter_add(&session->waiter, node);
	}
	if (!await_all(session))
	{
		llr_roll_call_free(session, answers);
		return NULL;
	}
	for (int i = 0; i < count; i++)
	{
		snprintf(answers[i].identity, sizeof(answers[i].identity), "%" PRId64,
				 (int64_t) answers[i].listing.identity);
		if (session->nodes[i]->reply == LLR_REPLY_YES)
			continue;
		llr_error_copy(&answers[i].error, &session->nodes[i]->error);
		llr_listing_clear(&answers[i].listing);
	}
	return answers;
}

/* Free the answers, which may be NULL. */
void
llr_roll_call_free(LlrSession *session, LlrRollCall *answers)
{
	for (int i = 0; answers != NULL && i < session->config.node_count; i++)
	{
		session->nodes[i]->listing = NULL;
		llr_listing_clear(&answers[i].listing);
		llr_error_free(&answers[i].error);
	}
	free(answers);
}

/*
 * Run a statement on all PostgreSQL nodes that answered the roll call, or only on those that listed
 * a branch.  This fails only if canceled.  Get the rows with llr_roll_call_take().
 */
bool
llr_roll_call_ask(LlrSession *session, const LlrRollCall *answers, const char *sql,
				  bool only_with_branches)
{
	llr_waiter_reset(&session->waiter);
	for (int i = 0; i < session->config.node_count; i++)
	{
		LlrPgNode *pg = llr_session_pg(session, i);

		if (pg == NULL)
			continue;

		/* An older result must not pass for the rows of a node that we skip. */
		PQclear(llr_link_take(&pg->result));
		if (llr_error_is_set(&answers[i].error) ||
			(only_with_branches && answers[i].listing.count == 0))
			continue;
		llr_pg_start_query(pg, sql, NULL);
		llr_waiter_add(&session->waiter, &pg->node);
	}
	return await_all(session);
}

/*
 * One node's rows from llr_roll_call_ask(), which the caller must clear.  NULL if that node was not
 * asked, or failed.
 */
PGresult *
llr_roll_call_take(LlrSession *session, int index)
{
	LlrPgNode *pg = llr_session_pg(session, index);

	return pg != NULL && pg->node.reply == LLR_REPLY_YES ? llr_link_take(&pg->result) : NULL;
}
