/*
 * recoverable.h
 *	  Refuses to prepare a branch that recovery could not finish.
 */
#ifndef LLR_RECOVERABLE_H
#define LLR_RECOVERABLE_H

#include "connection/connection.h"

extern void llr_require_recoverable(const LlrConnection *branch);
extern void llr_warn_if_unrecoverable(const ForeignServer *server);

#endif
