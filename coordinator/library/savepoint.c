/*
 * savepoint.c
 *	  Savepoints that cover every node of a transaction.
 *
 * The session keeps a stack of the application's names, which are never sent to a node.  Nodes know
 * a savepoint by its place in that stack, counting from 1, and each counts how many it has.  A node
 * gets those that it lacks ahead of its next statement.  So making or releasing a savepoint costs
 * no round trip, except on a lent connection, and a node that joins later is covered too.
 */
#include "library/session.h"

#include <stdlib.h>
#include <string.h>

#include "library/other_nodes.h"

/* Forget all but the oldest "keep" savepoints.  The nodes are not told. */
void
llr_session_drop_savepoints(LlrSession *session, int keep)
{
	while (session->savepoint_count > keep)
		free(session->savepoints[--session->savepoint_count]);
	if (session->savepoints_before_prepare > keep)
		session->savepoints_before_prepare = keep;
}

/*
 * The number of the latest savepoint of that name.  If there is none, fail the transaction and
 * return 0.
 */
static int
find_savepoint(LlrSession *session, const char *name)
{
	for (int number = session->savepoint_count; name != NULL && number > 0; number--)
	{
		if (strcmp(session->savepoints[number - 1], name) == 0)
			return number;
	}
	llr_error_set(&session->error, LLR_STATE_NO_SAVEPOINT, "savepoint \"%s\" does not exist",
				  name != NULL ? name : "");
	llr_session_fail(session);
	return 0;
}

/*
 * A savepoint is refused once the transaction has failed.  llr_rollback_to() relies on that: every
 * savepoint is older than the failure, so rolling back to any of them undoes it.
 */
bool
llr_savepoint(LlrSession *session, const char *name)
{
	char **names;

	if (!llr_session_enter_transaction(session) || !llr_session_is_sound(session))
		return false;
	if (name == NULL)
	{
		llr_error_set(&session->error, LLR_STATE_BAD_ARGUMENT, "a savepoint needs a name");
		return llr_session_fail(session);
	}
	names = realloc(session->savepoints, ((size_t) session->savepoint_count + 1) * sizeof(char *));
	if (names != NULL)
	{
		session->savepoints = names;
		names[session->savepoint_count] = strdup(name);
	}
	if (names == NULL || names[session->savepoint_count] == NULL)
	{
		llr_error_out_of_memory(&session->error);
		return llr_session_fail(session);
	}
	session->savepoint_count++;
	return llr_session_update_loans(session);
}

bool
llr_release(LlrSession *session, const char *name)
{
	int number;

	if (!llr_session_enter_transaction(session) || !llr_session_is_sound(session))
		return false;
	number = find_savepoint(session, name);
	if (number == 0)
		return false;
	for (LlrParticipant *each = session->transaction.commit.participants; each != NULL;
		 each = each->next)
	{
		LlrOther *other = llr_as_other(llr_node_of(each));

		if (other == NULL)
			llr_pg_release((LlrPgNode *) each, number);
		else if (other->branch.savepoints >= number)
			other->branch.savepoints = number - 1;
	}
	llr_session_drop_savepoints(session, number - 1);
	return llr_session_update_loans(session);
}

/* Roll all participants back to a savepoint, at the same time. */
static bool
undo_everywhere(LlrSession *session, int number)
{
	LlrParticipant *first = session->transaction.commit.participants;

	llr_waiter_reset(&session->waiter);
	for (LlrParticipant *each = first; each != NULL; each = each->next)
	{
		if (llr_node_is_pg(llr_node_of(each)))
			llr_pg_start_undo((LlrPgNode *) each, number);
		else
			llr_other_start_undo((LlrOther *) each, number);
		llr_waiter_add(&session->waiter, llr_node_of(each));
	}
	if (!llr_session_await(session, session->transaction.deadline_ms))
		return false;
	for (LlrParticipant *each = first; each != NULL; each = each->next)
	{
		if (llr_node_of(each)->reply == LLR_REPLY_YES)
			continue;
		llr_error_copy(&session->error, &llr_node_of(each)->error);
		return false;
	}
	return true;
}

/*
 * This is the one call that clears the session's failure.  If some node may not have rolled back,
 * work that the application believes undone could still commit, so the transaction is doomed.  The
 * same holds for a savepoint from before an early prepare, which a prepared branch cannot return
 * to.
 */
bool
llr_rollback_to(LlrSession *session, const char *name)
{
	int number;

	if (!llr_session_enter_transaction(session))
		return false;
	number = find_savepoint(session, name);
	if (number == 0)
		return false;

	/* This fails, with the error that the session remembers. */
	if (session->state == LLR_SESSION_DOOMED)
		return llr_session_is_sound(session);
	if (number <= session->savepoints_before_prepare)
		llr_error_set(&session->error, LLR_STATE_ROLLED_BACK,
					  "cannot roll back to savepoint \"%s\", which is from before llr_prepare()",
					  name);
	else if (undo_everywhere(session, number))
	{
		llr_session_drop_savepoints(session, number);
		llr_error_clear(&session->failure);
		return llr_session_update_loans(session);
	}
	return llr_session_doom(session);
}
