/*
 * survey.h
 *	  Asks the nodes what they have prepared.
 */
#ifndef LLR_SURVEY_H
#define LLR_SURVEY_H

#include "recovery/recovery.h"

/*
 * Ask one node, or all if that is NULL, and then do some work while they are connected.  Each sweep
 * has its node's listing, or else a node_error.
 */
extern void llr_survey_with(const char *only, void (*work)(LlrRecovery *, void *), void *argument);

#endif
