/*
 * config_file.h
 *	  The syntax of the configuration file, for config.c.
 */
#ifndef LLR_CONFIG_FILE_H
#define LLR_CONFIG_FILE_H

#include "base/spelling.h"
#include "library/text_file.h"

typedef enum LlrConfigSection
{
	LLR_SECTION_NONE = 0, /* no heading has been read yet */
	LLR_SECTION_LLR,
	LLR_SECTION_NODES
} LlrConfigSection;

/* The caller sets up "text" and "error", zeroes the rest, and frees "buffer" at the end. */
typedef struct LlrConfigFile
{
	LlrTextFile text;
	LlrError *error;
	long line; /* the one that an error is about */

	/* The entry that was read last.  Its name and its value point into the buffer. */
	LlrConfigSection section;
	char *name;
	char *value;
	LlrBuffer buffer;
} LlrConfigFile;

extern bool llr_config_is_name(const char *text);
extern bool llr_config_fail(LlrConfigFile *file, const char *hint, const char *format, ...)
	LLR_PRINTF(3, 4);
extern bool llr_config_fail_unknown(LlrConfigFile *file, const char *kind, const LlrGuess *guess,
									const char *hint);
extern LlrTextResult llr_config_read_entry(LlrConfigFile *file);

#endif
