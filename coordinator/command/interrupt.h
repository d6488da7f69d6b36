/*
 * interrupt.h
 *	  SIGINT, SIGTERM and the timeout, for the command's own waits.  See interrupt.c.
 */
#ifndef LLR_INTERRUPT_H
#define LLR_INTERRUPT_H

#include <stdint.h>

#include "base/error.h"
#include "llr.h"

extern void interrupt_catch(LlrSession *session);
extern void interrupt_set_deadline(int64_t time_left_ms);
extern bool interrupt_check(LlrError *error);
extern bool interrupt_wait(int descriptor, short events, LlrError *error);

#endif
