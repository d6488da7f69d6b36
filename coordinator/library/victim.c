/*
 * victim.c
 *	  Finds out whether a statement was canceled to break a deadlock across nodes.
 *
 * The detector in maintenance/deadlock.c breaks a cycle by canceling a backend of one transaction,
 * the victim.  All that the victim hears from its node is SQLSTATE 57014, which no retry loop would
 * retry.  So the detector first leaves an explanation on a last resource, under the tag that the
 * victim's connections carry (see postgres/tag.h).  work.c and commit.c ask for it here.
 */
#include "library/session.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"

#define ANSWER_MS 2000

/*
 * Ask one last resource for an explanation, which llr.raise_deadlock() gives by raising it.  If
 * there is one, make it the session's error and return it.  Any other failure leaves that error
 * alone.
 *
 * This needs an extra connection, since the usual one may be inside the transaction that has
 * failed.
 */
static PGresult *
ask_log(LlrSession *session, int rank)
{
	LlrPgNode pg = {0};
	PGresult *answer = NULL;
	char sql[64];

	snprintf(sql, sizeof(sql), "SELECT llr.raise_deadlock(%" PRIu64 ")", session->tag);
	llr_session_init_extra(session, rank, &pg);
	pg.tag = session->tag;
	llr_pg_start_query(&pg, sql, NULL);
	llr_waiter_reset(&session->waiter);
	llr_waiter_add(&session->waiter, &pg.node);
	if (llr_waiter_settle(&session->waiter, llr_deadline(ANSWER_MS)))
		llr_cancel(session);

	/* The SQLSTATE is 55000 if the transaction was waiting for itself. */
	if (PQresultErrorField(pg.result, PG_DIAG_MESSAGE_PRIMARY) != NULL &&
		(llr_error_is(&pg.node.error, LLR_STATE_DEADLOCK) ||
		 llr_error_is(&pg.node.error, LLR_STATE_WRONG_STATE)))
	{
		answer = llr_link_take(&pg.result);
		llr_error_copy(&session->error, &pg.node.error);

		/* Use the server's bare message, since the deadlock is not about the node that we asked. */
		llr_buffer_reset(&session->error.message);
		llr_buffer_add(&session->error.message,
					   PQresultErrorField(answer, PG_DIAG_MESSAGE_PRIMARY));
	}
	llr_pg_free(&pg);
	return answer;
}

/*
 * If the session's error is a cancel that broke a deadlock, replace it with the explanation, and
 * return that as a result, which the caller must clear.  Otherwise return NULL.
 *
 * It costs nothing for other errors, or for a cancel that came from llr_cancel() or our own
 * timeout.
 */
PGresult *
llr_session_ask_if_victim(LlrSession *session)
{
	PGresult *answer = NULL;

	if (!llr_error_is(&session->error, LLR_STATE_CANCELED) || llr_is_own_cancel(&session->error))
		return NULL;
	for (int rank = 0; answer == NULL && rank < session->config.last_resource_count; rank++)
		answer = ask_log(session, rank);
	return answer;
}
