/*
 * other.c
 *	  What the kinds of node other than PostgreSQL have in common.
 */
#include "kinds/other.h"

#include <assert.h>
#include <string.h>
#include <time.h>

void
llr_other_join(LlrOther *other, LlrCommit *commit, const char *gid)
{
	llr_node_join(&other->node, commit);
	other->branch = (LlrOtherBranch){0};
	llr_branch_name(gid, other->node.number, other->branch.name);
}

void
llr_other_leave(LlrOther *other)
{
	/* Recovery cannot end a branch that a connection still holds. */
	if (other->node.commit != NULL && other->node.part.state == LLR_BRANCH_UNFINISHED &&
		!llr_node_is_busy(&other->node) && other->kind == LLR_KIND_MARIADB)
		other->node.kind->disconnect(&other->node);
	other->node.commit = NULL;
	other->branch = (LlrOtherBranch){0};
}

void
llr_other_start_open(LlrOther *other, bool set_up)
{
	llr_node_claim(&other->node, LLR_ACTION_WORK);
	llr_other_kind(other)->start_open(other, set_up);
}

void
llr_other_start_work(LlrOther *other, const LlrOtherWork *work)
{
	assert(other->node.commit != NULL && other->branch.stage <= LLR_OTHER_BEGUN);
	llr_node_claim(&other->node, LLR_ACTION_WORK);
	llr_other_kind(other)->start_work(other, work);
}

void
llr_other_start_undo(LlrOther *other, int savepoint)
{
	llr_node_claim(&other->node, LLR_ACTION_WORK);

	/* A prepared branch has not been used since any savepoint that can still be rolled back to. */
	if (other->node.part.state == LLR_BRANCH_OPEN)
		llr_other_kind(other)->start_undo(other, savepoint);
	else
		llr_node_reply(&other->node, LLR_REPLY_YES);
}

bool
llr_id_can_be_looked_up(const char *gid)
{
	LlrDirectId direct;

	return !llr_direct_id_parse(gid, &direct) || direct.xid != 0;
}

/* ---- For the kinds ---- */

void
llr_other_set_stage(LlrOther *other, LlrOtherStage stage)
{
	assert(other->branch.stage ==
		   (stage == LLR_OTHER_VOTED_READ_ONLY ? LLR_OTHER_VOTE_PENDING : stage - 1));
	other->branch.stage = stage;
}

void
llr_other_note_begun(LlrOther *other, bool may_write)
{
	LlrNode *node = &other->node;

	llr_other_set_stage(other, LLR_OTHER_BEGUN);
	llr_commit_open_branch(&node->part);
	node->part.wrote = may_write;
	llr_direct_id_format(&(LlrDirectId){.identity = node->identity}, node->gid);
}

/* Under any other name, recovery would judge the branch by a transaction that did not decide it. */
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

void
llr_other_list(void *other, const char *branch)
{
	LlrNode *node = other;
	char name[LLR_NAME_SIZE] = {0};
	int64_t age_ms = 0;
	struct timespec now;
	LlrGid gid;

	/* The name goes to the log, in whose encoding any other byte could spoil the whole listing. */
	for (size_t i = 0; i < sizeof(name) - 1 && branch[i] != '\0'; i++)
		name[i] = (char) ((unsigned char) branch[i] < 0x80 ? branch[i] : '?');

	/* XA does not tell when a branch was prepared, so its age counts from the gid's issue. */
	if (llr_gid_parse(name, &gid) && clock_gettime(CLOCK_REALTIME, &now) == 0)
		age_ms = (int64_t) now.tv_sec * 1000 + now.tv_nsec / 1000000 - (int64_t) gid.issued_ms;
	if (llr_name_is_ours(name) &&
		!llr_listing_add(node->listing, name, "", age_ms > 0 ? age_ms : 0))
		llr_error_out_of_memory(&node->error);
}

LlrReply
llr_other_end_listing(LlrOther *other)
{
	llr_listing_sort(other->node.listing);
	return llr_error_is_set(&other->node.error) ? LLR_REPLY_NO : LLR_REPLY_YES;
}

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
