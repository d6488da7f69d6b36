/*
 * interrupt.h
 *	  SIGINT, SIGTERM and the timeout, for the waits that the library does not see.
 */
#ifndef LLR_INTERRUPT_H
#define LLR_INTERRUPT_H

#include <stdint.h>

#include "base/error.h"
#include "llr.h"

/* From now on those signals cancel the session, which may be NULL, instead of ending us. */
extern void interrupt_catch(LlrSession *session);

/* A negative time means no deadline. */
extern void interrupt_set_deadline(int64_t time_left_ms);

/* False, with an error, once a signal has come or the deadline has passed. */
extern bool interrupt_check(LlrError *error);

/* Wait for poll() events.  A descriptor that is ready at once is never refused. */
extern bool interrupt_wait(int descriptor, short events, LlrError *error);

#endif
