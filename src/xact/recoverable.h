/*
 * recoverable.h
 *	  Refuses a branch that recovery could not finish.
 */
#ifndef LLR_RECOVERABLE_H
#define LLR_RECOVERABLE_H

#include "connection/connection.h"

/* Before the connection's branch is prepared. */
extern void llr_require_recoverable(const LlrConnection *branch);

/* For llr.branch().  It warns once in a session, and again after the catalogs have changed. */
extern void llr_warn_if_unrecoverable(const ForeignServer *server);

#endif
