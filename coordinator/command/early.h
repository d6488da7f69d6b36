/*
 * early.h
 *	  Early prepare for a script that ends with writes on the last resource.  See early.c.
 */
#ifndef LLR_EARLY_H
#define LLR_EARLY_H

#include "library/text_file.h"
#include "llr.h"

extern bool early_is_near_end(const LlrTextFile *file);
extern bool early_prepare(LlrSession *session, const char *node, const char *statement);

#endif
