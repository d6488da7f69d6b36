/*
 * copy.h
 *	  COPY in a script, with its data streamed from the script or to standard output.
 */
#ifndef LLR_COPY_H
#define LLR_COPY_H

#include "command/targets.h"

/* Run the script's current statement on every target.  After false, only a rollback is left. */
extern bool copy_run(const Targets *targets, Script *script, LlrError *error);

#endif
