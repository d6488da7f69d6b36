/*
 * other.c
 *	  What the kinds of node other than PostgreSQL have in common.
 *
 * The library calls the first half of this file to bring a node into a transaction and to start
 * work on it.  The kinds call the second half, for the parts of their actions that do not depend on
 * the kind.  other.h describes the interface between the two.
 */
#include "kinds/other.h"

#include <assert.h>
#include <string.h>
#include <time.h>

/* ---- For the library ---- */

/*
 * Make an idle node a participant of a transaction, and name its branch after the gid of the pinned
 * last resource.  Nothing is sent: the first work begins the branch.
 */
void
llr_other_join(LlrOther *other, LlrCommit *commit, const char *gid)
{
	llr_node_join(&other->node, commit);
	other->branch = (LlrOtherBranch){0};
	llr_branch_name(gid, other->node.number, other->branch.name);
}

/*
 * Forget the transaction, once the protocol is DONE with it.  With "wait = decision" the node may
 * still be busy with phase two, which needs only node.branch.
 */
void
llr_other_leave(LlrOther *other)
{
	/*
	 * MariaDB lets no other connection end a prepared branch while the one that prepared it is
	 * open.  So close ours if the branch has been left to recovery.
	 */
	if (other->node.commit != NULL && other->node.part.state == LLR_BRANCH_UNFINISHED &&
		!llr_node_is_busy(&other->node) && other->kind == LLR_KIND_MARIADB)
		other->node.kind->disconnect(&other->node);
	other->node.commit = NULL;
	other->branch = (LlrOtherBranch){0};
}

/* Start connecting an idle node, outside a transaction.  "set_up" is for "llr init". */
void
llr_other_start_open(LlrOther *other, bool set_up)
{
	llr_node_claim(&other->node, LLR_ACTION_WORK);
	llr_other_kind(other)->start_open(other, set_up);
}

/* Start work on an idle node that has joined the transaction, and has not been asked to prepare. */
void
llr_other_start_work(LlrOther *other, const LlrOtherWork *work)
{
	assert(other->node.commit != NULL && other->branch.stage <= LLR_OTHER_BEGUN);
	llr_node_claim(&other->node, LLR_ACTION_WORK);
	llr_other_kind(other)->start_work(other, work);
}

/* Start rolling an idle node back to a savepoint, counted from 1.  The savepoint itself stays. */
void
llr_other_start_undo(LlrOther *other, int savepoint)
{
	llr_node_claim(&other->node, LLR_ACTION_WORK);

	/*
	 * A branch that is not open has nothing to undo.  If it is prepared, the savepoint was made
	 * after the prepare, because the library refuses to roll back to an earlier one.
	 */
	if (other->node.part.state == LLR_BRANCH_OPEN)
		llr_other_kind(other)->start_undo(other, savepoint);
	else
		llr_node_reply(&other->node, LLR_REPLY_YES);
}

/* Start the kind's start_reclaim() on an idle node.  If it has none, the node stays idle. */
void
llr_other_start_reclaim(LlrOther *other)
{
	if (llr_other_kind(other)->start_reclaim == NULL)
		return;
	llr_node_claim(&other->node, LLR_ACTION_WORK);
	llr_other_kind(other)->start_reclaim(other);
}

/*
 * Whether it is of any use to ask "llr outcome" about this id.
 *
 * It is not for the id of a one-phase commit that has no transaction id in it.  The nodes of these
 * kinds have such ids, because they keep no trace of a commit.  The library also gives one to a
 * transaction whose outcome no single node could tell.
 */
bool
llr_id_can_be_looked_up(const char *gid)
{
	LlrDirectId direct;

	return !llr_direct_id_parse(gid, &direct) || direct.xid != 0;
}

/* ---- For the kinds ---- */

/* Move the branch to its next stage: see LlrOtherStage. */
void
llr_other_set_stage(LlrOther *other, LlrOtherStage stage)
{
	assert(other->branch.stage ==
		   (stage == LLR_OTHER_VOTED_READ_ONLY ? LLR_OTHER_VOTE_PENDING : stage - 1));
	other->branch.stage = stage;
}

/*
 * Tell the protocol that the branch is open, so that it will be ended.  The node's identity must be
 * known.
 *
 * The protocol never asks these kinds whether a branch wrote, so "may_write" settles whether it has
 * to prepare.  node.gid is the id that the transaction gets if this node commits it in one phase.
 */
void
llr_other_note_begun(LlrOther *other, bool may_write)
{
	LlrNode *node = &other->node;

	llr_other_set_stage(other, LLR_OTHER_BEGUN);
	llr_commit_open_branch(&node->part);
	node->part.wrote = may_write;
	llr_direct_id_format(&(LlrDirectId){.identity = node->identity}, node->gid);
}

/*
 * Check that the protocol is preparing the branch under the name that it began with.  If not, set
 * the node's error and return false; the kind must then vote NO.
 *
 * The name holds the gid of the last resource's transaction at the time when this node joined.  If
 * another transaction were to decide, recovery would judge the branch by the wrong one, and could
 * roll back a part of something that had committed.
 */
bool
llr_other_check_name(LlrOther *other)
{
	if (strcmp(other->node.branch, other->branch.name) == 0)
		return true;
	llr_error_set(&other->node.error, LLR_STATE_WRONG_STATE,
				  "the last resource's transaction is not the one that node \"%s\" joined",
				  other->node.name);
	return false;
}

/*
 * Begin the answer to LIST.  The node must be connected, so that its identity is known.
 *
 * llr does not wait for the replicas of such a node, and the node cannot say how a branch has
 * ended, so the listing shows no standbys and answers no question about a transaction id.
 */
void
llr_other_start_listing(LlrOther *other)
{
	LlrListing *listing = other->node.listing;

	llr_error_clear(&other->node.error);
	llr_listing_clear(listing);
	listing->identity = other->node.identity;
	listing->has_standbys = false;
	for (int i = 0; i < listing->xid_count; i++)
		listing->xid_states[i] = LLR_XID_UNAVAILABLE;
}

/*
 * Add a prepared branch to the listing of an LlrOther, unless another transaction manager named it.
 * This is an LlrBranchReceiver.  A failure is kept in the node's error for llr_other_end_listing().
 */
void
llr_other_list(void *other, const char *branch)
{
	LlrNode *node = other;
	char name[LLR_NAME_SIZE] = {0};
	int64_t age_ms = 0;
	struct timespec now;
	LlrGid gid;

	/*
	 * Anyone can make up a name, and it is sent to the last resource along with the others.  A byte
	 * that is invalid in that database's encoding would spoil the whole listing.
	 */
	for (size_t i = 0; i < sizeof(name) - 1 && branch[i] != '\0'; i++)
		name[i] = (char) ((unsigned char) branch[i] < 0x80 ? branch[i] : '?');

	/* XA does not tell when a branch was prepared, so count from when its gid was issued. */
	if (llr_gid_parse(name, &gid) && clock_gettime(CLOCK_REALTIME, &now) == 0)
		age_ms = (int64_t) now.tv_sec * 1000 + now.tv_nsec / 1000000 - (int64_t) gid.issued_ms;
	if (llr_name_is_ours(name) &&
		!llr_listing_add(node->listing, name, "", age_ms > 0 ? age_ms : 0))
		llr_error_out_of_memory(&node->error);
}

/*
 * Complete the listing, and return the reply to LIST.  That is NO if anything has set the node's
 * error since llr_other_start_listing(), because the listing may then lack a branch.
 */
LlrReply
llr_other_end_listing(LlrOther *other)
{
	llr_listing_sort(other->node.listing);
	return llr_error_is_set(&other->node.error) ? LLR_REPLY_NO : LLR_REPLY_YES;
}

/*
 * Set the node's error, and return the reply, for CONFIRM and INQUIRE.  Both ask how a branch has
 * ended, of which these kinds keep no trace.
 *
 * ENLIST and BARRIER never come, since such a node is not a last resource and lists no standbys.
 */
LlrReply
llr_other_cannot_tell(LlrNode *node)
{
	if (node->action == LLR_ACTION_CONFIRM)
		llr_error_set(&node->error, LLR_STATE_WRONG_STATE,
					  "branch %s is gone from node \"%s\", which cannot tell how it ended",
					  node->branch, node->name);
	else
		llr_error_set(&node->error, LLR_STATE_OUTCOME_UNKNOWN,
					  "node \"%s\" keeps no trace of a transaction that has ended", node->name);
	return LLR_REPLY_MISSING;
}
