/*
 * status.h
 *	  The three forms in which the command shows the state of things.
 */
#ifndef LLR_COMMAND_STATUS_H
#define LLR_COMMAND_STATUS_H

#include "library/status.h"

extern void status_as_text(const LlrStatus *status, LlrBuffer *text);
extern void status_as_json(const LlrStatus *status, LlrBuffer *text);
extern void status_as_metrics(const LlrStatus *status, LlrBuffer *text);

#endif
