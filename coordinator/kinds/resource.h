/*
 * resource.h
 *	  What the files of the "resource:" and "xa:" kinds share.
 */
#ifndef LLR_KINDS_RESOURCE_H
#define LLR_KINDS_RESOURCE_H

#include "kinds/other.h"
#include "kinds/xa.h"

typedef struct LlrResource
{
	LlrOther other;
	const LlrResourceKind *kind;
	void *opened; /* or NULL */
	bool active;  /* it has a branch that has neither been prepared nor ended */
} LlrResource;

/* xa_switch.c */

/* It is opened by llr_xa_open(), which needs more than an open string.  The address must last. */
extern const LlrResourceKind llr_xa_kind;
extern void *llr_xa_open(const XaSwitch *entries, const LlrAddress *address,
						 LlrResourceError *error);

/* resource.c */

/* False, with the node's error set, if it cannot be opened. */
extern bool llr_resource_ensure_open(LlrResource *resource);
extern void llr_resource_close(LlrResource *resource);

/* Any result but OK becomes the node's error, and LOST closes the resource. */
extern LlrResourceResult llr_resource_check_result(LlrResource *resource, const char *verb,
												   LlrResourceResult result,
												   LlrResourceError *cause);
extern LlrResourceResult llr_resource_call(LlrResource *resource, const char *verb,
										   LlrResourceStep step, const char *branch);

/* resource_actions.c */
extern LlrReply llr_resource_perform(LlrResource *resource, LlrAction action);

#endif
