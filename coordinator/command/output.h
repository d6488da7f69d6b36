/*
 * output.h
 *	  The command's standard output and standard error.  See output.c.
 */
#ifndef LLR_OUTPUT_H
#define LLR_OUTPUT_H

#include "base/error.h"
#include "llr.h"

extern bool output_start(void);
extern bool output_add(const char *bytes, size_t length);
extern bool output_line(const char *text);
extern bool output_flush(void);
extern const LlrError *output_failure(void);
extern bool output_failed(LlrError *error);
extern bool output_finish(void);
extern void output_message(const char *severity, const char *message);
extern void output_error(const LlrError *error);
extern void output_report(void *argument, LlrLevel level, const char *message);

#endif
