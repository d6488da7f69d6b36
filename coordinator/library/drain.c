/*
 * drain.c
 *	  llr_drain() and llr_resume(): bringing distributed commits to a stop, and allowing them again.
 *
 * A drain leaves nothing prepared and nothing in doubt, as is needed before pg_upgrade:
 *
 *	1. Every last resource starts to refuse new distributed commits.
 *	2. The transactions that it had admitted before then come to their end.
 *	3. Recovery finishes their branches, until no record names a node any more.
 *
 * Step 2 must not begin before step 1 has committed, or a transaction could be admitted after we
 * had seen the last one end.  The server's side of this is in src/xact/drain.c.
 */
#include "library/operation.h"

#include <stdlib.h>

#include "base/clock.h"

#define PAUSE_MS 50

/*
 * How often to run recovery during step 2.  An admitted transaction may never end without it: its
 * coordinator may hang, or it may be waiting for a lock that a dead coordinator's branch holds.
 */
#define RECOVER_EVERY_MS 2000

/* Sleep between two polls.  Fails if canceled. */
static bool
pause_briefly(LlrSession *session)
{
	llr_waiter_reset(&session->waiter);
	llr_waiter_turn(&session->waiter, llr_deadline(PAUSE_MS));
	if (!session->waiter.cancelled(&session->waiter))
		return true;
	llr_error_set(&session->error, LLR_STATE_CANCELED, "canceling drain due to user request");
	return false;
}

/* Make a pass of recovery, and drop its reports.  Fails only if canceled. */
static bool
recover_quietly(LlrSession *session)
{
	LlrReporter reporter = session->reporter;

	session->reporter = NULL;
	llr_recover(session);
	session->reporter = reporter;
	return llr_operation_carry_on(session);
}

/* Step 1 on one last resource, or the reverse if the argument points to false. */
static bool
set_drained(LlrSession *session, LlrPgNode *log, void *argument)
{
	bool drained = *(bool *) argument;

	if (!llr_operation_ask_as_admin(
			session, log, drained ? "SELECT llr.drain()" : "SELECT llr.resume()", 0, NULL))
		return false;
	llr_operation_tell(session,
					   drained ? "\"%s\" takes no new distributed commits"
							   : "\"%s\" takes distributed commits",
					   log->node.name);
	return true;
}

/*
 * Step 2 on one last resource.  It has no time limit, so say at the start whom we are waiting for.
 */
static bool
await_admitted(LlrSession *session, LlrPgNode *log)
{
	int64_t recover_ms = llr_deadline(RECOVER_EVERY_MS);

	for (bool first = true;; first = false)
	{
		if (!llr_operation_ask_as_admin(session, log,
										"SELECT pid, role FROM llr.admitted ORDER BY pid", 0, NULL))
			return false;
		if (PQntuples(log->result) == 0)
			return true;
		for (int row = 0; first && row < PQntuples(log->result); row++)
			llr_operation_tell(session, "waiting for backend %s of role \"%s\" on \"%s\"",
							   PQgetvalue(log->result, row, 0), PQgetvalue(log->result, row, 1),
							   log->node.name);
		if (!pause_briefly(session))
			return false;
		if (llr_now_ms() < recover_ms)
			continue;
		if (!recover_quietly(session))
			return false;
		recover_ms = llr_deadline(RECOVER_EVERY_MS);
	}
}

/*
 * If a last resource has registered nodes that our configuration lacks, have it make a pass of
 * recovery itself, since we cannot connect to them.  Fails if that leaves anything in doubt.
 */
static bool
recover_unconfigured(LlrSession *session, LlrPgNode *log)
{
	LlrBuffer names = {0};
	bool done = false;

	llr_operation_node_names(session, &names);
	if (names.broken)
		llr_error_out_of_memory(&session->error);
	else
		done = llr_operation_ask_patiently(session, log,
										   "SELECT r.in_doubt FROM llr.recover() r WHERE EXISTS"
										   " (SELECT FROM llr.nodes WHERE name <> ALL ($1))",
										   1, (const char *const[]){names.data});
	llr_buffer_free(&names);
	if (!done || PQntuples(log->result) == 0 ||
		strtol(PQgetvalue(log->result, 0, 0), NULL, 10) == 0)
		return done;
	llr_error_set(&session->error, LLR_STATE_WRONG_STATE,
				  "something is left in doubt on a node that is registered on \"%s\"",
				  log->node.name);
	return false;
}

/*
 * The end of step 3: recover until no record of this log names a node, or finish_timeout has
 * passed.
 *
 * Finishing the branches is not enough.  A branch leaves its record only when the very database
 * that prepared it no longer lists it.  After pg_upgrade the node counts as another database, and
 * the record would stay for ever.
 */
static bool
await_empty(LlrSession *session, LlrPgNode *log)
{
	int64_t deadline_ms = llr_deadline(session->config.finish_timeout_ms);

	while (recover_unconfigured(session, log) &&
		   llr_operation_ask_as_admin(session, log, "SELECT branch, node FROM llr.entries LIMIT 1",
									  0, NULL))
	{
		if (PQntuples(log->result) == 0)
			return true;
		if (llr_now_ms() >= deadline_ms)
		{
			llr_error_set(&session->error, LLR_STATE_WRONG_STATE,
						  "branch %s is not known to have finished on node \"%s\"",
						  PQgetvalue(log->result, 0, 0), PQgetvalue(log->result, 0, 1));
			return false;
		}
		if (!pause_briefly(session) || !recover_quietly(session))
			break;
	}
	return false;
}

bool
llr_drain(LlrSession *session)
{
	bool done = true;

	if (!llr_operation_enter(session) ||
		!llr_operation_each_log(session, set_drained, &(bool){true}))
		return false;
	for (int rank = 0; done && rank < session->config.last_resource_count; rank++)
		done = await_admitted(session, llr_session_log(session, rank));
	done = done && llr_recover(session);
	for (int rank = 0; done && rank < session->config.last_resource_count; rank++)
		done = await_empty(session, llr_session_log(session, rank));
	if (done)
		llr_operation_tell(session,
						   "drained: nothing is in doubt, and \"llr resume\" is the way back");
	else
		llr_error_hint(&session->error,
					   "New distributed commits are still refused.  See \"llr status\", "
					   "and then run \"llr drain\" again, or \"llr resume\".");
	return done;
}

bool
llr_resume(LlrSession *session)
{
	return llr_operation_enter(session) &&
		   llr_operation_each_log(session, set_drained, &(bool){false});
}
