/*
 * command.h
 *	  The subcommands of llr, and what they are given.
 */
#ifndef LLR_COMMAND_H
#define LLR_COMMAND_H

#include "llr.h"

typedef enum ExitStatus
{
	STATUS_SUCCESS = 0, /* for run: committed */
	STATUS_FAILURE = 1, /* for run: rolled back */
	STATUS_USAGE = 2,
	STATUS_UNKNOWN = 3
} ExitStatus;

/* The command line, checked.  Its strings are those of argv. */
typedef struct Arguments
{
	const char *config_path; /* NULL unless --config was given */
	const char *operand;
	const char **variables; /* each is "name=value" */
	int variable_count;
	bool watch;
} Arguments;

extern ExitStatus command_init(LlrSession *session, const Arguments *arguments);
extern ExitStatus command_run(LlrSession *session, const Arguments *arguments);
extern ExitStatus command_recover(LlrSession *session, const Arguments *arguments);
extern ExitStatus command_outcome(LlrSession *session, const Arguments *arguments);
extern ExitStatus command_adopt(LlrSession *session, const Arguments *arguments);

#endif
