/*
 * output.h
 *	  Standard output, whose first failure is remembered, and messages on standard error.
 */
#ifndef LLR_OUTPUT_H
#define LLR_OUTPUT_H

#include "base/error.h"
#include "llr.h"

/* Call it first: it makes a closed or broken stream an error that the command lives to see. */
extern bool output_start(void);

/* These return false once any write has failed, and output_failure() then says why. */
extern bool output_add(const char *bytes, size_t length);
extern bool output_line(const char *text);
extern bool output_flush(void);
extern const LlrError *output_failure(void);
extern bool output_failed(LlrError *error);

/* Flush, and report any failure. */
extern bool output_finish(void);

extern void output_message(const char *severity, const char *message);
extern void output_error(const LlrError *error);

/* An LlrReporter. */
extern void output_report(void *argument, LlrLevel level, const char *message);

#endif
