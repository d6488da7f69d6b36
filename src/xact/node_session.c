/*
 * node_session.c
 *	  Brings what a backend knows of its sessions on the nodes into line with how a transaction
 *	  ended.
 *
 * coordinator.c calls this at the end of every transaction and aborted subtransaction, whether or
 * not it used a node, since a local RESET ALL changes what each connection is owed.  The knowledge
 * itself is in connection/session_state.c.
 *
 * A node's session usually follows our transaction, with one exception: PREPARE TRANSACTION keeps
 * what was SET, even if the branch then rolls back.  What llr set then simply stays, and we go on
 * remembering it.  What the application set is undone by postgres/pg_settings.c.
 */
#include "postgres.h"

#include "base/clock.h"
#include "connection/share.h"
#include "postgres/pg_settings.h"
#include "support/settings.h"
#include "xact/node_session.h"
#include "xact/work.h"

/* Forget what the nodes were told in a subtransaction that has aborted.  This cannot fail. */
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

/*
 * Call this once phase two or the rollback has been sent, and before the connections leave the
 * transaction.  It may wait for a node, and raises no error.
 */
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

		/*
		 * If the application may have set something for the session, read the new values or restore
		 * the old ones, as soon as the node is idle.  But if postgres_fdw's values are in force for
		 * the session, a rollback to a savepoint has undone all of the application's statements.
		 */
		if (has_joined && pg->branch.sets_session &&
			(!is_shared || connection->state.now.settings_for != LLR_FOR_FDW))
		{
			llr_work_await(&pg->node, llr_deadline(llr_finish_timeout_ms));
			llr_pg_end_settings(pg, committed);
			llr_work_await(&pg->node, llr_deadline(llr_finish_timeout_ms));
		}

		/*
		 * A reader whose COMMIT has failed has rolled back, and lost settings that we believe it to
		 * have.  Close the connection, so that the next one starts from a known state.
		 */
		if (is_shared && committed && pg->node.part.state == LLR_BRANCH_UNFINISHED &&
			!pg->branch.was_prepared)
			llr_share_close_later(connection);

		/* The application may have changed the lock_timeout and the tag that we had set. */
		if (is_shared && (pg->branch.sets_session || pg->branch.was_reset))
			connection->state.now.is_set_up = false;

		/* Restoring the old values has also undone any RESET that we had passed on. */
		if (!committed && pg->branch.was_prepared)
			llr_state_roll_back_resets(&connection->state);
		llr_state_end_transaction(&connection->state);

		/* Behind a pooler, the next transaction may get another session. */
		if (pg->server.pooled)
			llr_state_start_session(&connection->state);
	}
}
