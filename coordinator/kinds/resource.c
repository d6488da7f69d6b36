/*
 * resource.c
 *	  Opens and closes a resource, and calls the functions of its LlrResourceKind.
 *
 * The other files of the kind call a resource through here, so that every result is treated alike:
 * a failure becomes the node's error, and a resource that is lost is closed, to be opened afresh
 * when it is next needed.
 *
 * The calls block, and must come from the thread that does the application's work.
 */
#include "kinds/resource.h"

#include <stdio.h>
#include <string.h>

#include "kinds/symbol.h"

/*
 * Set the node's error from what the resource has said.  "verb" completes "could not ...  node".
 * The resource may have left its strings unterminated, or empty.
 */
static void
explain(LlrResource *resource, const char *verb, LlrResourceResult result, LlrResourceError *cause)
{
	LlrNode *node = &resource->other.node;
	const char *sqlstate = LLR_STATE_SYSTEM;

	cause->sqlstate[sizeof(cause->sqlstate) - 1] = '\0';
	cause->message[sizeof(cause->message) - 1] = '\0';
	if (strlen(cause->sqlstate) == sizeof(cause->sqlstate) - 1)
		sqlstate = cause->sqlstate;
	else if (result == LLR_RESOURCE_LOST)
		sqlstate = LLR_STATE_CONNECTION_LOST;
	else if (result == LLR_RESOURCE_ROLLED_BACK)
		sqlstate = LLR_STATE_ROLLED_BACK;
	llr_error_set(&node->error, sqlstate, "could not %s node \"%s\": %s", verb, node->name,
				  cause->message[0] != '\0' ? cause->message : "no reason was given");
}

/* Close the resource if it is open.  An active branch is lost; prepared ones stay. */
void
llr_resource_close(LlrResource *resource)
{
	if (resource->opened != NULL)
		resource->kind->close(resource->opened);
	resource->opened = NULL;
	resource->active = false;
}

/*
 * Whether the symbol is an LlrResourceKind of our version, with every function that it must have.
 * The size is checked first, so that the fields can be read.
 */
static bool
is_whole(const LlrResourceKind *kind)
{
	return llr_symbol_is_data(kind, sizeof(LlrResourceKind)) &&
		   kind->version == LLR_RESOURCE_VERSION && LLR_IS_CODE(kind->open) &&
		   LLR_IS_CODE(kind->close) && LLR_IS_CODE(kind->identify) && LLR_IS_CODE(kind->begin) &&
		   LLR_IS_CODE(kind->prepare) && LLR_IS_CODE(kind->commit) &&
		   LLR_IS_CODE(kind->commit_one_phase) && LLR_IS_CODE(kind->rollback) &&
		   LLR_IS_CODE(kind->list) && (kind->forget == NULL || LLR_IS_CODE(kind->forget));
}

/*
 * Open the resource unless it is open, and learn its identity.  On failure, set the node's error
 * and return false.
 */
bool
llr_resource_ensure_open(LlrResource *resource)
{
	LlrOther *other = &resource->other;
	const LlrAddress *address = &other->address;
	LlrResourceError cause = {.sqlstate = LLR_STATE_CANNOT_CONNECT};
	const char *identity;
	const void *symbol;

	if (resource->opened != NULL)
		return true;
	symbol = llr_symbol_load(&other->node, address->library, address->symbol);
	if (symbol == NULL)
		return false;
	resource->kind = other->kind == LLR_KIND_XA ? &llr_xa_kind : symbol;
	if (other->kind == LLR_KIND_XA)
		resource->opened = llr_xa_open(symbol, address, &cause);
	else if (is_whole(resource->kind))
		resource->opened = resource->kind->open(address->open != NULL ? address->open : "", &cause);
	else
		snprintf(cause.message, sizeof(cause.message),
				 "the symbol is not a whole LlrResourceKind of version %d", LLR_RESOURCE_VERSION);
	if (resource->opened == NULL)
	{
		explain(resource, "open", LLR_RESOURCE_FAILED, &cause);
		return false;
	}
	identity = resource->kind->identify(resource->opened);
	other->node.identity = llr_hash(identity != NULL ? identity : "");
	return true;
}

/*
 * Take in the result of a call, and return it.  Any result but OK sets the node's error.  LOST also
 * closes the resource, so the caller must not use it again without opening it.
 *
 * A result that the interface does not define could mean anything, and so counts as LOST.
 */
LlrResourceResult
llr_resource_check_result(LlrResource *resource, const char *verb, LlrResourceResult result,
						  LlrResourceError *cause)
{
	if ((unsigned) result > LLR_RESOURCE_HEURISTIC_HAZARD)
		result = LLR_RESOURCE_LOST;
	if (result != LLR_RESOURCE_OK)
		explain(resource, verb, result, cause);
	if (result == LLR_RESOURCE_LOST)
		llr_resource_close(resource);
	return result;
}

/* Call a function of an open resource for a branch, with llr_resource_check_result(). */
LlrResourceResult
llr_resource_call(LlrResource *resource, const char *verb, LlrResourceStep step, const char *branch)
{
	LlrResourceError cause = {0};

	return llr_resource_check_result(resource, verb, step(resource->opened, branch, &cause),
									 &cause);
}
