/*
 * status.h
 *	  The three forms in which the command shows what library/status.c has gathered.
 *
 * Each function appends the whole status to a buffer, and operations.c prints that.  They are in
 * status_text.c, status_json.c and status_metrics.c.
 */
#ifndef LLR_COMMAND_STATUS_H
#define LLR_COMMAND_STATUS_H

#include "library/status.h"

extern void status_as_text(const LlrStatus *status, LlrBuffer *text);
extern void status_as_json(const LlrStatus *status, LlrBuffer *text);
extern void status_as_metrics(const LlrStatus *status, LlrBuffer *text);

#endif
