/*
 * node_session.c
 *	  Brings what a backend knows of its sessions on the nodes into line with how a transaction
 *	  ended.
 *
 * A node's session usually follows our transaction, with one exception: PREPARE TRANSACTION keeps
 * what was set, even if the branch then rolls back.  What we set ourselves then simply stays, and
 * nodes/pg_settings.c undoes what the application set.
 */
#include "postgres.h"

#include "base/clock.h"
#include "connection/connection_cache.h"
#include "connection/share.h"
#include "postgres/pg_settings.h"
#include "support/settings.h"
#include "xact/node_session.h"

void
llr_node_sessions_roll_back(SubTransactionId aborted)
{
	ListCell *cell;

	foreach (cell, llr_connection_cache())
	{
		LlrConnection *connection = lfirst(cell);

		if (!connection->pg.branch.was_prepared)
			llr_state_roll_back(&connection->state, aborted);
	}
}

static void
await(LlrWaiter *waiter, LlrNode *node)
{
	llr_waiter_reset(waiter);
	llr_waiter_add(waiter, node);
	llr_waiter_settle(waiter, llr_deadline(llr_finish_timeout_ms));
}

static void
end_branch(LlrConnection *connection, bool committed, LlrWaiter *waiter)
{
	LlrPgNode *pg = &connection->pg;
	LlrNodeState *state = &connection->state.now;
	bool is_shared = connection->share != NULL;

	/* The values in force are postgres_fdw's if a savepoint has undone all of the application's. */
	if (pg->branch.sets_session && (!is_shared || state->settings_for != LLR_FOR_FDW))
	{
		await(waiter, &pg->node);
		llr_pg_end_settings(pg, committed);
		await(waiter, &pg->node);
	}
	if (!is_shared)
		return;

	/* A reader whose COMMIT has failed has rolled back, which we cannot follow. */
	if (committed && pg->node.part.state == LLR_BRANCH_UNFINISHED && !pg->branch.was_prepared)
		llr_share_close_later(connection);
	if (pg->branch.sets_session || pg->branch.was_reset)
		state->is_set_up = false;
}

void
llr_node_sessions_end(bool committed, LlrWaiter *waiter)
{
	ListCell *cell;

	if (!committed)
		llr_node_sessions_roll_back(TopSubTransactionId);
	foreach (cell, llr_connection_cache())
	{
		LlrConnection *connection = lfirst(cell);

		if (connection->pg.node.commit != NULL)
			end_branch(connection, committed, waiter);
		if (!committed && connection->pg.branch.was_prepared)
			llr_state_roll_back_resets(&connection->state);
		llr_state_end_transaction(&connection->state);
		if (connection->pg.server.pooled)
			llr_state_start_session(&connection->state);
	}
}
