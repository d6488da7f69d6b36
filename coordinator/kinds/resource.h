/*
 * resource.h
 *	  What the files of the "resource:" and "xa:" kinds share.
 *
 * Both kinds work through an LlrResourceKind, the public table of blocking functions in
 * llr_resource.h.  For "resource:" the application's library exports that table.  For "xa:" it is
 * llr's own, and wraps the library's XA switch.  The files are listed bottom-up:
 *
 *	xa_switch.c         an XA switch as an LlrResourceKind
 *	resource.c          opens and closes a resource, and calls its functions
 *	resource_actions.c  the protocol's actions
 *	resource_node.c     the LlrOtherKind
 */
#ifndef LLR_KINDS_RESOURCE_H
#define LLR_KINDS_RESOURCE_H

#include "kinds/other.h"
#include "kinds/xa.h"

typedef struct LlrResource
{
	LlrOther other;
	const LlrResourceKind *kind; /* may be used only while the resource is open */
	void *opened;                /* what open() returned, or NULL while closed */
	bool active;                 /* it is open, with a branch that is neither prepared nor ended */
} LlrResource;

/* xa_switch.c */
extern const LlrResourceKind llr_xa_kind;
extern void *llr_xa_open(const XaSwitch *entries, const LlrAddress *address,
						 LlrResourceError *error);

/* resource.c */
extern bool llr_resource_ensure_open(LlrResource *resource);
extern void llr_resource_close(LlrResource *resource);
extern LlrResourceResult llr_resource_check_result(LlrResource *resource, const char *verb,
												   LlrResourceResult result,
												   LlrResourceError *cause);
extern LlrResourceResult llr_resource_call(LlrResource *resource, const char *verb,
										   LlrResourceStep step, const char *branch);

/* resource_actions.c */
extern LlrReply llr_resource_perform(LlrResource *resource, LlrAction action);

#endif
