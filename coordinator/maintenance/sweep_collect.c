/*
 * sweep_collect.c
 *	  The steps of a sweep that let the log forget the branches which a node has finished: READ,
 *	  BARRIER and FORGET.  VERIFY, which follows READ, is the LIST of sweep_resolve.c.
 *
 * A missing record is read as a rollback, so a record must stay for as long as any of its branches
 * could still be found prepared.  READ fetches a batch of the node's recorded branches, VERIFY
 * shows what has become of them, and FORGET tells the log which are proven to be finished.  The log
 * takes those out of their records, and deletes a record with its last branch.  sweeper.c calls the
 * steps, as sweep_steps.h describes.
 */
#include "maintenance/sweep_steps.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"

/* How many records one READ asks for. */
#define BATCH_SIZE 5000
#define TEXT_OF(number) #number
#define DUE_SQL(size)                                                                              \
	"SELECT branch, identity, xid FROM llr.sweep_due($1, $2, $3, " TEXT_OF(size) ")"

/*
 * Searching a large log takes time.  After a search, a sweeper that keeps running does not collect
 * again for this many times as long, so that searches take a small share of the log's time.
 */
#define REST_FACTOR 50
#define LONGEST_REST_MS 30000

/* The columns of llr.sweep_due(), which has one row for each branch, in order. */
enum
{
	COLUMN_BRANCH,
	COLUMN_IDENTITY, /* of the database that prepared it */
	COLUMN_XID       /* its own transaction there; null if the branch is known to be lost */
};

/* Free the batch that READ fetched, so that the next listing asks about no transactions. */
void
llr_sweep_drop_records(LlrSweep *sweep)
{
	PQclear(llr_link_take(&sweep->records));
	free(sweep->listing.xids);
	free(sweep->listing.xid_states);
	sweep->listing.xids = NULL;
	sweep->listing.xid_states = NULL;
	sweep->listing.xid_count = 0;
}

static void
rest_after_search(const LlrSweeper *sweeper, LlrSweep *sweep)
{
	int64_t now_ms = llr_now_ms();

	if (sweeper->interval_ms > 0)
		sweep->collect_ms =
			now_ms + llr_earlier((now_ms - sweep->started_ms) * REST_FACTOR, LONGEST_REST_MS);
}

/* ---- READ ---- */

/* Ask the log for the next batch of this node's branches whose records are old enough to go. */
void
llr_sweep_start_read(LlrSweeper *sweeper, LlrSweep *sweep)
{
	llr_sweep_ask(sweeper, sweep, DUE_SQL(BATCH_SIZE), 3,
				  (const char *[]){sweep->node->name, sweep->identity, sweep->last_record});
}

/*
 * Keep the batch, and put its transaction ids in the listing for VERIFY to ask about.  Absence from
 * the listing does not prove that a branch committed, since one that was rolled back by hand is
 * absent too.  The state of the branch's own transaction tells the two apart.
 *
 * After a full batch there may be more.  Setting last_record makes the next sweep due at once, and
 * has it go on from here.
 */
bool
llr_sweep_end_read(LlrSweeper *sweeper, LlrSweep *sweep)
{
	LlrListing *listing = &sweep->listing;
	int count;

	sweep->records = sweeper->caller->answer(sweep->log);
	count = PQntuples(sweep->records);
	sweep->facts.read_any = count > 0;
	sweep->last_record[0] = '\0';
	if (count >= BATCH_SIZE)
		snprintf(sweep->last_record, sizeof(sweep->last_record), "%.*s", LLR_GID_LENGTH,
				 PQgetvalue(sweep->records, count - 1, COLUMN_BRANCH));
	else
		rest_after_search(sweeper, sweep);
	if (count == 0)
		return true;

	listing->xids = calloc((size_t) count, sizeof(uint64_t));
	listing->xid_states = calloc((size_t) count, sizeof(LlrXidState));
	if (listing->xids == NULL || listing->xid_states == NULL)
	{
		llr_error_out_of_memory(&sweep->log->error);
		return false;
	}
	for (int row = 0; row < count; row++)
		listing->xids[row] = strtoull(PQgetvalue(sweep->records, row, COLUMN_XID), NULL, 10);
	listing->xid_count = count;
	return true;
}

/* ---- BARRIER ---- */

/*
 * Wait until the node's synchronous standbys have all that VERIFY saw.  A standby that lacked a
 * COMMIT PREPARED would bring the branch back when promoted, after its record had gone.
 */
void
llr_sweep_start_barrier(LlrSweeper *sweeper, LlrSweep *sweep)
{
	(void) sweeper;
	llr_node_start(sweep->node, LLR_ACTION_BARRIER);
}

/* ---- FORGET ---- */

/*
 * What VERIFY has shown of one recorded branch.  A branch that is known to be lost stays lost: the
 * node may since have given its transaction id to another, whose commit proves nothing.
 */
static LlrFate
fate(const LlrSweep *sweep, int row)
{
	int64_t identity = strtoll(PQgetvalue(sweep->records, row, COLUMN_IDENTITY), NULL, 10);
	bool lost = PQgetisnull(sweep->records, row, COLUMN_XID);

	return llr_branch_fate(&(LlrSighting){
		.same_database = (uint64_t) identity == sweep->listing.identity,
		.listed = llr_listing_has(&sweep->listing, PQgetvalue(sweep->records, row, COLUMN_BRANCH)),
		.xid_state = lost ? LLR_XID_ABORTED : sweep->listing.xid_states[row]});
}

/*
 * Tell the log which branches of the batch are finished and which are lost, and warn of those that
 * need a person.
 *
 * The log also gets the names of all branches that are still prepared.  Forgetting moves the node's
 * horizon, the point before which a missing record no longer proves a rollback, and the log exempts
 * those branches from it so that they can still be rolled back.
 *
 * A sweep with no node only has the log delete the old records that name no branch.
 */
void
llr_sweep_start_forget(LlrSweeper *sweeper, LlrSweep *sweep)
{
	LlrBuffer *finished = llr_sweep_array(sweep, 0);
	LlrBuffer *lost = llr_sweep_array(sweep, 1);
	LlrBuffer *listed = llr_sweep_array(sweep, 2);
	const char *elsewhere = NULL;

	if (sweep->node == NULL)
	{
		llr_sweep_ask(sweeper, sweep, "SELECT llr.sweep_empty()", 0, NULL);
		return;
	}
	for (int row = 0; row < sweep->listing.xid_count; row++)
	{
		const char *branch = PQgetvalue(sweep->records, row, COLUMN_BRANCH);
		LlrFate found = fate(sweep, row);

		if (found == LLR_FATE_FINISHED)
			llr_buffer_add_element(finished, branch);
		else if (found == LLR_FATE_ELSEWHERE && elsewhere == NULL)
			elsewhere = branch;
		else if (found == LLR_FATE_LOST)
		{
			llr_buffer_add_element(lost, branch);
			llr_error_set(&sweeper->report, LLR_STATE_WRONG_STATE,
						  "branch %s should have committed on node \"%s\", but has not", branch,
						  sweep->node->name);
			llr_error_detail(&sweeper->report,
							 "It was rolled back by hand, or lost in a restore or a "
							 "failover.  The outcome is mixed, and the record is kept.");
			llr_error_hint(&sweeper->report, "Mend the data, and then call llr.forget('%s').",
						   branch);
			llr_sweep_warn(sweeper, sweep);
		}
	}
	if (elsewhere != NULL)
	{
		llr_error_set(&sweeper->report, LLR_STATE_WRONG_STATE,
					  "node \"%s\" is not the database that prepared branch %s", sweep->node->name,
					  elsewhere);
		llr_error_detail(&sweeper->report, "The records of that database's branches are kept.");
		llr_error_hint(
			&sweeper->report,
			"Point the node back at it.  If it is gone for good, call llr.retire_node().");
		llr_sweep_warn(sweeper, sweep);
	}
	for (int i = 0; i < sweep->listing.count; i++)
		llr_buffer_add_element(listed, sweep->listing.branches[i].name);
	llr_sweep_ask(sweeper, sweep, "SELECT llr.sweep_forget($1, $2, $3, $4, $5)", 5,
				  (const char *[]){sweep->node->name, sweep->identity,
								   llr_sweep_array_text(finished), llr_sweep_array_text(lost),
								   llr_sweep_array_text(listed)});
}

/* Both queries return the number of records deleted. */
bool
llr_sweep_end_forget(LlrSweeper *sweeper, LlrSweep *sweep)
{
	PGresult *result = sweeper->caller->answer(sweep->log);

	if (PQntuples(result) == 1)
		sweeper->collected += strtoll(PQgetvalue(result, 0, 0), NULL, 10);
	PQclear(result);
	if (sweep->node == NULL)
		rest_after_search(sweeper, sweep);
	return true;
}
