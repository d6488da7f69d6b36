/*
 * xa_switch.h
 *	  An X/Open resource manager, as an LlrResourceKind.
 */
#ifndef LLR_XA_SWITCH_H
#define LLR_XA_SWITCH_H

#include "kinds/address.h"
#include "kinds/xa.h"

/* It is opened by llr_xa_open(), which needs more than an open string.  The address must last. */
extern const LlrResourceKind llr_xa_kind;
extern void *llr_xa_open(const XaSwitch *entries, const LlrAddress *address,
						 LlrResourceError *error);

#endif
