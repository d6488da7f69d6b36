/*
 * config_value.h
 *	  The values of the configuration file: durations and connection strings.
 *
 * Any text in that file may be a misplaced password, so no error made here quotes its input.  The
 * caller adds the file and the line.
 */
#ifndef LLR_CONFIG_VALUE_H
#define LLR_CONFIG_VALUE_H

#include <stdint.h>

#include "base/error.h"

#define LLR_BLANKS " \t\r\f\v"

/* Drop the blanks around text, in place. */
extern char *llr_value_trim(char *text);

/* Cut off a comment: a "#" or ";" at the start or after a blank. */
extern void llr_value_cut_comment(char *text);

/* The same for a connection string, where those characters may also be part of a value. */
extern void llr_value_cut_conninfo_comment(char *text);

/* If one pair of quotes holds all of text but for a comment, what is inside; or else NULL. */
extern char *llr_value_unquote(char *text);

/* These add a detail and a hint to the error when they fail; running out of memory replaces it. */
extern bool llr_value_duration(const char *text, int64_t *duration_ms, LlrError *error);
extern bool llr_value_check_conninfo(const char *conninfo, LlrError *error);

#endif
