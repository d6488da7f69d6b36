/*
 * victim.c
 *	  Finds out whether a statement was canceled to break a deadlock across nodes.
 */
#include "library/session.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"

#define ANSWER_MS 2000

/* On a connection of its own: the usual one is inside the transaction that has failed. */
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
	if (PQresultErrorField(pg.result, PG_DIAG_MESSAGE_PRIMARY) != NULL &&
		(llr_error_is(&pg.node.error, LLR_STATE_DEADLOCK) ||
		 llr_error_is(&pg.node.error, LLR_STATE_WRONG_STATE)))
	{
		answer = llr_link_take(&pg.result);
		llr_error_copy(&session->error, &pg.node.error);
		llr_buffer_reset(&session->error.message);
		llr_buffer_add(&session->error.message,
					   PQresultErrorField(answer, PG_DIAG_MESSAGE_PRIMARY));
	}
	llr_pg_free(&pg);
	return answer;
}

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
