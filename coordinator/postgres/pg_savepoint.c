/*
 * pg_savepoint.c
 *	  Mirrors the savepoints of the whole transaction on one PostgreSQL node.
 *
 * The caller numbers its savepoints from 1: they are the library's named ones, or a backend's
 * subtransactions.  A node is told of a new one or of a release only with its next work, so neither
 * costs a round trip.  Only a rollback is sent at once, and only to a node that has the savepoint.
 */
#include "postgres/pg_exchange.h"

#include <stdio.h>

#define SAVEPOINT_NAME "llr_savepoint_%d"

static void
queue_savepoint(LlrPgNode *pg, const char *command, int savepoint)
{
	char sql[64];

	snprintf(sql, sizeof(sql), "%s " SAVEPOINT_NAME, command, savepoint);
	llr_link_queue(&pg->link, sql, NULL);
}

/* Queue the release that is pending, if any, and then savepoints until the node has "count". */
void
llr_pg_queue_savepoints(LlrPgNode *pg, int count)
{
	LlrPgBranch *branch = &pg->branch;

	if (branch->release_from > 0)
		queue_savepoint(pg, "RELEASE", branch->release_from);
	branch->release_from = 0;
	while (branch->savepoints < count)
		queue_savepoint(pg, "SAVEPOINT", ++branch->savepoints);
}

/* Note that a savepoint has been released, and with it those after it.  This sends nothing. */
void
llr_pg_release(LlrPgNode *pg, int savepoint)
{
	if (pg->branch.savepoints < savepoint)
		return;
	pg->branch.savepoints = savepoint - 1;
	pg->branch.release_from = savepoint;
}

static void
send_undo(LlrPgNode *pg)
{
	char sql[64];

	snprintf(sql, sizeof(sql), "ROLLBACK TO " SAVEPOINT_NAME, pg->branch.release_from);
	llr_link_send(&pg->link, sql);
}

static void
undo_done(LlrPgNode *pg)
{
	bool failed = llr_pg_failed(pg);

	/*
	 * On success this clears the branch's failure.  Otherwise, work that should be gone may still
	 * be there, and disconnecting makes sure that it never commits.
	 */
	llr_error_copy(&pg->failure, &pg->node.error);
	if (failed)
		llr_pg_disconnect(pg);
	llr_node_reply(&pg->node, failed ? LLR_REPLY_NO : LLR_REPLY_YES);
}

/*
 * Start to roll an idle node back to a savepoint, which is then released.  A node that has had no
 * work since the savepoint has nothing to undo, and only replies whether it is sound.
 */
void
llr_pg_start_undo(LlrPgNode *pg, int savepoint)
{
	static const LlrPgExchange exchange = {"roll back to a savepoint", false, send_undo, undo_done};

	llr_pg_claim(pg);
	if (pg->branch.savepoints < savepoint)
		llr_node_reply(&pg->node, llr_pg_is_sound(pg) ? LLR_REPLY_YES : LLR_REPLY_NO);
	else if (llr_pg_check_usable(pg))
	{
		llr_error_clear(&pg->node.error);
		llr_pg_release(pg, savepoint);

		/* The rollback frees the tag's lock, if that was taken after the savepoint. */
		pg->branch.is_tagged = false;
		llr_pg_exchange(pg, &exchange);
	}
	else if (pg->branch.escape != LLR_ESCAPE_CERTAIN)
		llr_pg_disconnect(pg);
}
