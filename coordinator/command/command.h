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
	const char *action;      /* the first of two operands */
	const char *operand;     /* the only one, or the last */
	const char **variables;  /* each is "name=value" */
	int variable_count;
	const char *reason;
	const char *record; /* a node */
	const char *at;
	bool json;
	bool override;
	bool strict;
	bool watch;
	bool snapshot;
} Arguments;

/* run.c */
extern ExitStatus command_run(LlrSession *session, const Arguments *arguments);

/* dump.c */
extern ExitStatus command_dump(LlrSession *session, const Arguments *arguments);

/* operations.c */
extern ExitStatus command_conclude(LlrSession *session, bool succeeded);
extern ExitStatus command_restore_point(LlrSession *session, const Arguments *arguments);
extern ExitStatus command_recover(LlrSession *session, const Arguments *arguments);
extern ExitStatus command_outcome(LlrSession *session, const Arguments *arguments);
extern ExitStatus command_check(LlrSession *session, const Arguments *arguments);
extern ExitStatus command_status(LlrSession *session, const Arguments *arguments);
extern ExitStatus command_metrics(LlrSession *session, const Arguments *arguments);
extern ExitStatus command_force(LlrSession *session, const Arguments *arguments);
extern ExitStatus command_forget(LlrSession *session, const Arguments *arguments);
extern ExitStatus command_retire(LlrSession *session, const Arguments *arguments);

#endif
