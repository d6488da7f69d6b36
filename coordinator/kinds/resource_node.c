/*
 * resource_node.c
 *	  The table of functions of the "resource:" and "xa:" kinds.
 */
#include "kinds/resource.h"

static void
step(LlrNode *node)
{
	llr_node_reply(node, llr_resource_perform((LlrResource *) node, node->action));
}

static void
start(LlrNode *node, LlrAction action)
{
	if (action != LLR_ACTION_PREPARE)
		step(node);
}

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

static LlrResourceResult
begin(LlrResource *resource)
{
	LlrResourceResult result = LLR_RESOURCE_FAILED;

	if (llr_resource_ensure_open(resource))
		result = llr_resource_call(resource, "begin a transaction on", resource->kind->begin,
								   resource->other.branch.name);
	resource->active = result == LLR_RESOURCE_OK;
	if (resource->active)
		llr_other_note_begun(&resource->other, true);
	return result;
}

static void
start_work(LlrOther *other, const LlrOtherWork *work)
{
	LlrResource *resource = (LlrResource *) other;
	bool was_open = resource->opened != NULL;

	(void) work;
	if (other->branch.stage == LLR_OTHER_NOT_BEGUN && begin(resource) == LLR_RESOURCE_LOST &&
		was_open)
		begin(resource);
	llr_node_reply(&other->node,
				   other->branch.stage == LLR_OTHER_BEGUN ? LLR_REPLY_YES : LLR_REPLY_NO);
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

const LlrOtherKind llr_resource_kind = {.node = {start, step, watch, interrupt, disconnect},
										.size = sizeof(LlrResource),
										.start_open = start_open,
										.start_work = start_work,
										.start_undo = start_undo,
										.handle = handle,
										.release = release};
