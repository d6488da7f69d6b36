/*
 * resource_node.c
 *	  The table of functions of the "resource:" and "xa:" kinds.
 */
#include "kinds/resource.h"

static LlrWatch
watch(const LlrNode *node)
{
	(void) node;
	return (LlrWatch){.socket = -1};
}

static void
interrupt(LlrNode *node)
{
	llr_error_set(&node->error, LLR_STATE_CANCELED, "node \"%s\" was not asked to prepare",
				  node->name);
	llr_node_reply(node, LLR_REPLY_NO);
}

static void
disconnect(LlrNode *node)
{
	llr_resource_close((LlrResource *) node);
}

/* ---- The application's work ---- */

static void
start_open(LlrOther *other, bool set_up)
{
	(void) set_up;
	llr_node_reply(&other->node,
				   llr_resource_ensure_open((LlrResource *) other) ? LLR_REPLY_YES : LLR_REPLY_NO);
}

static bool
begin(LlrResource *resource)
{
	LlrOther *other = &resource->other;
	LlrResourceResult result = LLR_RESOURCE_LOST;

	/* One that was opened earlier may have gone away since, which is worth a second try. */
	for (int tries = resource->opened != NULL ? 2 : 1; tries > 0 && result == LLR_RESOURCE_LOST;
		 tries--)
	{
		if (!llr_resource_ensure_open(resource))
			return false;
		result = llr_resource_call(resource, "begin a transaction on", resource->kind->begin,
								   other->branch.name);
	}
	if (result != LLR_RESOURCE_OK)
		return false;
	resource->active = true;
	llr_other_note_begun(other, true);
	return true;
}

static void
start_work(LlrOther *other, const LlrOtherWork *work)
{
	(void) work;
	llr_node_reply(&other->node,
				   other->branch.stage != LLR_OTHER_NOT_BEGUN || begin((LlrResource *) other)
					   ? LLR_REPLY_YES
					   : LLR_REPLY_NO);
}

/* The application holds the resource, so we cannot know that it has left it alone since. */
static void
start_undo(LlrOther *other, int savepoint)
{
	(void) savepoint;
	llr_error_set(&other->node.error, LLR_STATE_NOT_SUPPORTED,
				  "node \"%s\" cannot roll back to a savepoint", other->node.name);
	llr_node_reply(&other->node, LLR_REPLY_NO);
}

static void *
handle(LlrOther *other)
{
	return ((LlrResource *) other)->opened;
}

static void
release(LlrOther *other, bool forked)
{
	if (!forked)
		llr_resource_close((LlrResource *) other);
}

const LlrOtherKind llr_resource_kind = {
	{llr_resource_start, llr_resource_step, watch, interrupt, disconnect},
	sizeof(LlrResource),
	start_open,
	start_work,
	start_undo,
	handle,
	release};
