/*
 * resource.c
 *	  A node that is reached through an LlrResourceKind: an application's own, or an XA switch.
 *
 * Its calls block, and must come from the thread that does the application's work.
 */
#include "kinds/resource.h"

#include <stdio.h>
#include <string.h>

#include "kinds/symbol.h"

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

/* ---- Opening and closing ---- */

void
llr_resource_close(LlrResource *resource)
{
	if (resource->opened != NULL)
		resource->kind->close(resource->opened);
	resource->opened = NULL;
	resource->active = false;
}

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

/* A result that the interface does not have could mean anything. */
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

LlrResourceResult
llr_resource_call(LlrResource *resource, const char *verb, LlrResourceStep step, const char *branch)
{
	LlrResourceError cause = {0};

	return llr_resource_check_result(resource, verb, step(resource->opened, branch, &cause),
									 &cause);
}
