/*
 * force.c
 *	  llr_force() and llr_record_force(): ending a branch by hand, and keeping a trace of that.
 *
 * The rules for what may be forced are in maintenance/forcing.c, which llr.force() uses too.  This
 * file finds the node that has the branch and the log that issued it, and records the act in
 * llr.heuristics.  Unlike llr.force(), it works while the last resource is down, which is when it
 * is most needed.  It then reports a command that records the act later.
 */
#include "library/operation.h"

#include <time.h>

#include "base/clock.h"
#include "maintenance/forcing.h"

/* One call of llr_force() or llr_record_force(). */
typedef struct Act
{
	LlrForcing forcing;    /* what is wanted, and what the branch's log says of it */
	const char *reason;    /* or NULL */
	const char *node;      /* that has the branch, or had it */
	const char *forced_at; /* or NULL for now */

	LlrPgNode *log;   /* where to record it, or NULL if its log may be one that is down */
	LlrError trouble; /* why that log could not be asked */
} Act;

static const char *
action_name(const Act *act)
{
	return llr_remedy_name(act->forcing.commit ? LLR_REMEDY_COMMIT : LLR_REMEDY_ROLLBACK);
}

/* ---- Asking the logs ---- */

/*
 * Ask one last resource for its verdict on the branch, and put that in act->forcing.  The remedy is
 * IGNORE if another log issued the branch.  "identity" is that of the database that has the branch.
 */
static bool
ask_log(LlrSession *session, const LlrRollCall *answers, int rank, const char *identity, Act *act)
{
	LlrPgNode *log = llr_session_log(session, rank);
	const LlrError *failure = &answers[session->config.last_resources[rank]].error;

	/*
	 * Do not wait a second time for a log that did not answer the roll call.  One that refused is
	 * worth asking: a standby will not list its branches, but may well know the decision.
	 */
	if (llr_error_is_set(failure) && log->node.reply != LLR_REPLY_NO)
	{
		llr_error_copy(&session->error, failure);
		return false;
	}
	if (!llr_operation_ask_as_admin(session, log,
									"SELECT action, decided_ms_ago FROM llr.judge($1, ARRAY[$2])",
									2, (const char *const[]){identity, act->forcing.branch}))
		return false;
	act->forcing.remedy = llr_remedy_from_name(PQgetvalue(log->result, 0, 0));
	act->forcing.recorded = !PQgetisnull(log->result, 0, 1);
	return true;
}

/*
 * After a failure to ask a log, whether its server is down or its database has no extension.  libpq
 * gives no SQLSTATE for a refused login, so a ping has to tell that from a server that is down.
 */
static bool
is_down_or_lost(const LlrPgNode *log)
{
	const char *const keywords[] = {"dbname", "connect_timeout", NULL};
	const char *const values[] = {log->conninfo, "3", NULL};

	return llr_error_is(&log->node.error, LLR_STATE_NO_SCHEMA) ||
		   llr_error_is(&log->node.error, LLR_STATE_NO_FUNCTION) ||
		   PQpingParams(keywords, values, true) != PQPING_OK;
}

/*
 * Find the log that issued the branch, and set the verdict and act->log.
 *
 * If no log claims the branch but one could not be asked, the verdict is HOLD and act->log stays
 * NULL.  If all disown it, the verdict is IGNORE, and the act will be recorded on the best last
 * resource.
 *
 * A log that is running but will not answer us may know the decision, and going against that would
 * break the transaction apart.  So without the override, this fails.
 */
static bool
find_log(LlrSession *session, const LlrRollCall *answers, const char *identity, Act *act)
{
	for (int rank = 0; rank < session->config.last_resource_count; rank++)
	{
		if (ask_log(session, answers, rank, identity, act))
		{
			if (act->forcing.remedy == LLR_REMEDY_IGNORE)
				continue;
			act->log = llr_session_log(session, rank);
			return true;
		}
		if (llr_operation_is_cancelled(session))
			return false;
		if (!act->forcing.override && !is_down_or_lost(llr_session_log(session, rank)))
		{
			llr_error_hint(&session->error,
						   "It may know the decision.  To do without, add --override.");
			return false;
		}
		llr_error_copy(&act->trouble, &session->error);
		llr_error_clear(&session->error);
	}
	if (llr_error_is_set(&act->trouble))
		act->forcing.remedy = LLR_REMEDY_HOLD;
	else
		act->log = llr_session_log(session, 0);
	return true;
}

/* ---- Recording ---- */

/* Put the act in llr.heuristics on act->log. */
static bool
record(LlrSession *session, const Act *act)
{
	const char *const values[] = {act->forcing.branch, action_name(act), act->node, act->reason,
								  act->forced_at};

	if (!llr_operation_ask_as_admin(session, act->log,
									"SELECT llr.record_force($1, $2, $3, $4, $5)",
									LLR_LENGTH(values), values))
		return false;
	llr_operation_tell(session, "recorded in llr.heuristics on \"%s\"", act->log->node.name);
	return true;
}

/* Append an option with its value quoted for a shell, or nothing if the value is NULL. */
static void
add_shell_option(LlrBuffer *command, const char *option, const char *value)
{
	if (value == NULL)
		return;
	llr_buffer_printf(command, " --%s='", option);
	for (; *value != '\0'; value++)
	{
		/* The command has to stay one line that is safe to show and to paste. */
		if (*value == '\'')
			llr_buffer_add(command, "'\\''");
		else
			llr_buffer_add_bytes(command, (unsigned char) *value < ' ' ? " " : value, 1);
	}
	llr_buffer_add(command, "'");
}

/*
 * Record the act, or else report the command that will.  The branch has been ended by now, so a
 * failure here must not fail the call.  The caller overwrites the session's error.
 */
static void
record_or_defer(LlrSession *session, Act *act)
{
	time_t now = time(NULL);
	struct tm parts;
	char forced_at[32];
	LlrBuffer options = {0};
	LlrError warning = {0};

	if (act->log != NULL && record(session, act))
		return;
	if (act->log != NULL)
		llr_error_copy(&act->trouble, &session->error);
	llr_error_set(&warning, LLR_STATE_WARNING, "this is not yet recorded in llr.heuristics");
	llr_error_cause(&warning, &act->trouble);
	llr_error_hint(&warning,
				   "Run the following command once the last resource is back or replaced.");
	llr_session_report(session, LLR_WARNING, &warning);
	strftime(forced_at, sizeof(forced_at), "%Y-%m-%dT%H:%M:%SZ", gmtime_r(&now, &parts));
	add_shell_option(&options, "at", forced_at);
	add_shell_option(&options, "reason", act->reason);
	add_shell_option(&options, "config", session->config.path);
	llr_operation_tell(session, "llr force %s %s --record=%s%s", action_name(act),
					   act->forcing.branch, act->node,
					   options.broken ? "" : llr_buffer_text(&options));
	llr_buffer_free(&options);
	llr_error_free(&warning);
}

/* ---- llr_force ---- */

/* The index of the node that listed the branch, or -1. */
static int
find_holder(const LlrSession *session, const LlrRollCall *answers, const char *branch)
{
	for (int i = 0; i < session->config.node_count; i++)
	{
		if (llr_forcing_find(&answers[i].listing, branch) != NULL)
			return i;
	}
	return -1;
}

/* The body of llr_force(). */
static bool
force(LlrSession *session, const LlrRollCall *answers, Act *act)
{
	const LlrForcing *forcing = &act->forcing;
	int holder = find_holder(session, answers, forcing->branch);
	LlrError failure = {0};

	if (holder < 0)
	{
		llr_forcing_explain_absence(forcing->branch, &session->error);
		for (int i = 0; i < session->config.node_count; i++)
			llr_error_cause(&session->error, &answers[i].error);
		return false;
	}
	act->node = session->nodes[holder]->name;
	if (!find_log(session, answers, answers[holder].identity, act) ||
		!llr_forcing_is_allowed(forcing, &session->error))
		return false;

	/* An act that is allowed can still come with a warning. */
	if (llr_error_is_set(&session->error))
		llr_session_report(session, LLR_WARNING, &session->error);

	/* This is also true if the node's answer was lost: the act may have happened, so record it. */
	if (llr_forcing_perform(forcing, llr_forcing_find(&answers[holder].listing, forcing->branch),
							session->nodes[holder], &session->waiter,
							llr_deadline(session->config.finish_timeout_ms), &failure))
	{
		if (!llr_error_is_set(&failure))
			llr_operation_tell(session, "%s branch %s on node \"%s\"",
							   forcing->commit ? "committed" : "rolled back", forcing->branch,
							   act->node);
		record_or_defer(session, act);
	}
	llr_error_copy(&session->error, &failure);
	llr_error_free(&failure);
	return !llr_error_is_set(&session->error);
}

/*
 * The body of llr_record_force().  It refuses a branch that some node shows to be still prepared.
 */
static bool
record_only(LlrSession *session, const LlrRollCall *answers, Act *act)
{
	int holder = find_holder(session, answers, act->forcing.branch);

	if (holder >= 0)
	{
		llr_error_set(&session->error, LLR_STATE_WRONG_STATE,
					  "branch %s is still prepared on node \"%s\"", act->forcing.branch,
					  session->nodes[holder]->name);
		llr_error_hint(&session->error, "Leave out --record to end it.");
		return false;
	}
	if (!find_log(session, answers, "0", act))
		return false;
	if (act->log != NULL)
		return record(session, act);
	llr_error_copy(&session->error, &act->trouble);
	return false;
}

/* Check the branch's name, take a roll call, and run one of the two bodies above on its answers. */
static bool
run(LlrSession *session, Act *act, bool (*work)(LlrSession *, const LlrRollCall *, Act *))
{
	LlrRollCall *answers;
	bool done;

	if (!llr_forcing_check_name(act->forcing.branch, &session->error))
		return false;
	answers = llr_roll_call(session);
	done = answers != NULL && work(session, answers, act);
	llr_roll_call_free(session, answers);
	llr_error_free(&act->trouble);
	return done;
}

bool
llr_force(LlrSession *session, const char *branch, bool commit, const char *reason, bool override)
{
	Act act = {.forcing = {.branch = branch, .commit = commit, .override = override},
			   .reason = reason};

	return llr_operation_enter(session) && run(session, &act, force);
}

bool
llr_record_force(LlrSession *session, const char *branch, bool commit, const char *reason,
				 const char *node, const char *forced_at)
{
	Act act = {
		.forcing = {.branch = branch, .commit = commit}, .reason = reason, .forced_at = forced_at};
	const LlrNode *found =
		llr_operation_enter(session) ? llr_session_find_node(session, node) : NULL;

	if (found == NULL)
		return false;
	act.node = found->name;
	return run(session, &act, record_only);
}
