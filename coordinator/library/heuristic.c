/*
 * heuristic.c
 *	  Notes in llr.heuristics that a resource has ended a prepared branch by itself.
 *
 * XA calls that a heuristic completion.  kinds/resource_actions.c learns of it when it tries to
 * finish the branch, and calls here through the LlrOtherCaller that open.c sets up.
 *
 * That happens in the middle of a commit or of recovery, which may be using both the session's
 * waiter and its connection to the last resource.  It is rare enough to get an extra connection and
 * a blocking wait of its own.
 */
#include "library/other_nodes.h"

#include "base/clock.h"

/*
 * Offer the note to one last resource, and return whether it was taken.  The wait lasts for
 * finish_timeout at most, and no cancel request ends it.  A failure is added to the error as a
 * cause.
 */
static bool
ask(const LlrSession *session, int rank, const LlrPgParams *params, LlrError *error)
{
	int64_t deadline_ms = llr_deadline(session->config.finish_timeout_ms);
	LlrPgNode log = {0};
	bool noted;

	llr_session_init_extra(session, rank, &log);
	llr_pg_start_query(&log, "SELECT llr.note_heuristic($1, $2, $3, $4)", params);
	while (llr_node_is_busy(&log.node) && llr_now_ms() < deadline_ms)
	{
		LlrWatch watch = llr_node_watch(&log.node);
		struct pollfd socket = {.fd = watch.socket, .events = watch.events};

		if (poll(&socket, 1, llr_poll_timeout(llr_earlier(deadline_ms, watch.wake_ms))) > 0 ||
			watch.wake_ms <= llr_now_ms())
			llr_node_step(&log.node);
	}
	llr_node_give_up(&log.node);
	noted = log.node.reply == LLR_REPLY_YES && PQntuples(log.result) == 1 &&
			PQgetvalue(log.result, 0, 0)[0] == 't';
	if (log.node.reply != LLR_REPLY_YES)
		llr_error_cause(error, &log.node.error);
	llr_pg_free(&log);
	return noted;
}

/*
 * Return true only once the note is committed, because the resource may then be told to forget the
 * branch.  Only the log that issued the branch takes the note, so each is tried in turn.  The
 * reason for false goes in "error", and the session's own is left alone.
 */
bool
llr_session_note_heuristic(LlrOther *other, const char *branch, bool committed, const char *reason,
						   LlrError *error)
{
	const LlrSession *session = other->owner;
	const char *values[] = {branch, other->node.name, committed ? "commit" : "rollback", reason};
	LlrPgParams params = {.count = LLR_LENGTH(values), .values = values};

	llr_error_set(error, LLR_STATE_WRONG_STATE, "it could not be noted in llr.heuristics");
	for (int rank = 0; rank < session->config.last_resource_count; rank++)
	{
		if (ask(session, rank, &params, error))
			return true;
	}
	return false;
}
