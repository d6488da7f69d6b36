/*
 * survey.h
 *	  Lists the prepared branches of the nodes, for llr.survey() and llr.force().
 */
#ifndef LLR_SURVEY_H
#define LLR_SURVEY_H

#include "recovery/recovery.h"

extern void llr_survey_with(const char *only, void (*work)(LlrRecovery *, void *), void *argument);

#endif
