/*
 * config_value.h
 *	  Trimming and checking the values of the configuration file, for config_file.c and config.c.
 */
#ifndef LLR_CONFIG_VALUE_H
#define LLR_CONFIG_VALUE_H

#include <stdint.h>

#include "base/error.h"

#define LLR_BLANKS " \t\r\f\v"

extern char *llr_value_trim(char *text);
extern void llr_value_cut_comment(char *text);
extern void llr_value_cut_conninfo_comment(char *text);
extern char *llr_value_unquote(char *text);
extern bool llr_value_duration(const char *text, int64_t *duration_ms, LlrError *error);
extern bool llr_value_check_conninfo(const char *conninfo, LlrError *error);

#endif
