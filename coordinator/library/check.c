/*
 * check.c
 *	  llr_check(): tests the configuration and every node, and says how to mend what is wrong.
 *
 * A finding is a problem if it is in the way of commits or of recovery now, and a warning if it is
 * only a risk.  No finding ends the check, so that one run shows them all.  This file has the order
 * of the tests and those that apply to every kind of node, and check_postgres.c has the rest.
 */
#include "library/check.h"

#include <stdlib.h>

#include "library/other_nodes.h"

/*
 * Report on one node.  "facts" is its row of llr_check_server_sql, or NULL if it is down or is not
 * PostgreSQL.  Fails only if canceled.
 */
static bool
check_node(LlrCheck *check, int node, const PGresult *facts)
{
	bool is_log = check->session->nodes[node]->part.rank != LLR_NO_RANK;
	const LlrOther *other = llr_as_other(check->session->nodes[node]);
	int before = check->problems + check->warnings;

	if (llr_error_is_set(&check->answers[node].error))
	{
		llr_check_report_error(check, &check->answers[node].error);
		return true;
	}
	for (int earlier = 0; earlier < node; earlier++)
	{
		if (llr_error_is_set(&check->answers[earlier].error) ||
			check->answers[earlier].listing.identity != check->answers[node].listing.identity)
			continue;
		llr_check_find(check, LLR_PROBLEM, node,
					   "Keep one name, for a transaction that uses both can wait for itself.  If "
					   "the two are copies, make one anew with CREATE DATABASE.",
					   "it is the same database as node \"%s\", or a copy of its files",
					   llr_node_name(check->session, earlier));
		break;
	}
	if (other != NULL && llr_error_is_set(&other->unfit))
		llr_check_report_error(check, &other->unfit);
	if (facts != NULL)
		llr_check_server(check, node, facts);
	if (is_log && !llr_check_log(check, node, facts))
		return false;
	if (check->problems + check->warnings == before)
		llr_operation_tell(check->session, "node \"%s\" is in order",
						   llr_node_name(check->session, node));
	return true;
}

/*
 * Get the facts from all servers at once, and then report on each node in turn.  A server that
 * answered the roll call but gives no facts counts as down.  Fails only if canceled or out of
 * memory.
 */
static bool
check_nodes(LlrCheck *check)
{
	LlrSession *session = check->session;
	int count = session->config.node_count;
	PGresult **facts = llr_session_calloc(session, count, sizeof(PGresult *));
	bool carry_on;

	if (facts == NULL)
		return false;
	carry_on = llr_roll_call_ask(session, check->answers, llr_check_server_sql, false);
	for (int i = 0; carry_on && i < count; i++)
	{
		facts[i] = llr_roll_call_take(session, i);
		if (facts[i] == NULL && llr_node_is_pg(session->nodes[i]) &&
			!llr_error_is_set(&check->answers[i].error))
			llr_error_copy(&check->answers[i].error, &session->nodes[i]->error);
	}
	for (int i = 0; i < count; i++)
	{
		carry_on = carry_on && check_node(check, i, facts[i]);
		PQclear(facts[i]);
	}
	free(facts);
	return carry_on;
}

bool
llr_check(LlrSession *session, bool strict)
{
	LlrCheck check = {.session = session};

	check.answers = llr_operation_enter(session) ? llr_roll_call(session) : NULL;
	if (check.answers == NULL)
		return false;
	if (session->config.lock_timeout_ms == 0 && session->config.timeout_ms == 0)
	{
		llr_error_set(&check.finding, LLR_STATE_WARNING,
					  "nothing limits a lock wait: \"%s\" has neither lock_timeout nor timeout",
					  session->config.path);
		llr_error_hint(&check.finding, "Set lock_timeout, which ends a deadlock across servers.");
		llr_check_report(&check, LLR_WARNING);
	}
	if (check_nodes(&check))
	{
		if (check.problems > 0 || (strict && check.warnings > 0))
			llr_error_set(&session->error, LLR_STATE_WRONG_STATE,
						  "the check has failed; problems: %d, warnings: %d", check.problems,
						  check.warnings);
		else
			llr_operation_tell(session, "the check has passed; warnings: %d", check.warnings);
	}
	llr_roll_call_free(session, check.answers);
	llr_error_free(&check.finding);
	return !llr_error_is_set(&session->error);
}
