/*
 * resource_node.c
 *	  The LlrOtherKind of "resource:" and "xa:" nodes.
 *
 * The engine expects to start an action and then wait on a socket, but a resource has no socket,
 * and its calls block.  So nearly everything here is done, and replied to, within the function that
 * starts it.  The application does its own work on the handle; llr only begins the branch and ends
 * it.
 */
#include "kinds/resource.h"

/* Perform the node's action, blocking until it is over. */
static void
step(LlrNode *node)
{
	llr_node_reply(node, llr_resource_perform((LlrResource *) node, node->action));
}

/*
 * PREPARE is put off until step().  By then the engine has started every other node of the round,
 * so they prepare while we block, and not afterwards.
 */
static void
start(LlrNode *node, LlrAction action)
{
	if (action != LLR_ACTION_PREPARE)
		step(node);
}

/* There is nothing to wait for: a wake_ms of 0 has the engine call step() at once. */
static LlrWatch
watch(const LlrNode *node)
{
	(void) node;
	return (LlrWatch){.socket = -1};
}

/* Only a PREPARE that start() has put off can be under way, and it has not been tried yet. */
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

/* Open the resource if need be, and begin the branch. */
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

/*
 * The only work is to begin the branch.  A resource that was opened earlier may have gone away
 * since, so if it turns out to be lost, it is opened afresh for a second try.
 */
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

/*
 * A resource has no savepoints.  Nor can we tell that there is nothing to undo, since the
 * application may have used the handle at any time.
 */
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

/* A child of fork() must not close the resource, which would roll back the parent's branch. */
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
