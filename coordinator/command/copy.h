/*
 * copy.h
 *	  COPY in a script.  See copy.c.
 */
#ifndef LLR_COPY_H
#define LLR_COPY_H

#include "command/targets.h"

extern bool copy_run(const Targets *targets, Script *script, LlrError *error);

#endif
