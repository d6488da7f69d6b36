/*
 * early.h
 *	  Prepares the other nodes early, where a script ends with writes on the last resource.  Those
 *	  rows are then locked for one forced write instead of three.
 */
#ifndef LLR_EARLY_H
#define LLR_EARLY_H

#include "library/text_file.h"
#include "llr.h"

/* Whether the script is seen to be near its end, with no command to come.  It never waits. */
extern bool early_is_near_end(const LlrTextFile *file);

/* Prepare, if this first statement of the last leg makes it worthwhile.  False if that fails. */
extern bool early_prepare(LlrSession *session, const char *node, const char *statement);

#endif
