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
#include "connection/share.h"
#include "postgres/pg_settings.h"
#include "support/settings.h"
#include "xact/node_session.h"
#include "xact/work.h"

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

void
llr_node_sessions_end(bool committed)
{
	ListCell *cell;

	if (!committed)
		llr_node_sessions_roll_back(TopSubTransactionId);
	foreach (cell, llr_connection_cache())
	{
		LlrConnection *connection = lfirst(cell);
		LlrPgNode *pg = &connection->pg;
		bool has_joined = pg->node.commit != NULL;
		bool is_shared = has_joined && connection->share != NULL;

		/* The values in force. */
		if (has_joined && pg->branch.sets_session &&
			(!is_shared || connection->state.now.settings_for != LLR_FOR_FDW))
		{
			llr_work_await(&pg->node, llr_deadline(llr_finish_timeout_ms));
			llr_pg_end_settings(pg, committed);
			llr_work_await(&pg->node, llr_deadline(llr_finish_timeout_ms));
		}

		/* A reader whose COMMIT. */
		if (is_shared && committed && pg->node.part.state == LLR_BRANCH_UNFINISHED &&
			!pg->branch.was_prepared)
			llr_share_close_later(connection);

		/* Our lock_timeout. */
		if (is_shared && (pg->branch.sets_session || pg->branch.was_reset))
			connection->state.now.is_set_up = false;

		if (!committed && pg->branch.was_prepared)
			llr_state_roll_back_resets(&connection->state);
		llr_state_end_transaction(&connection->state);

		/* A pooler. */
		if (pg->server.pooled)
			llr_state_start_session(&connection->state);
	}
}
