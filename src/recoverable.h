/*
 * recoverable.h
 *	  Refuses a branch that recovery could not finish.
 */
#ifndef LLR_RECOVERABLE_H
#define LLR_RECOVERABLE_H

#include "connection.h"

/* Before the connection's branch is prepared. */
extern void llr_require_recoverable(LlrConnection *connection);

#endif
