/*
 * command.h
 *	  The functions that perform the subcommands of llr, and the arguments that they are given.
 *
 * main.c calls one of them, through the table in subcommands.c, with a session that is open.  Each
 * prints its own results and errors, and returns the exit status.
 */
#ifndef LLR_COMMAND_H
#define LLR_COMMAND_H

#include "llr.h"

typedef enum ExitStatus
{
	STATUS_SUCCESS = 0, /* for run: committed */
	STATUS_FAILURE = 1, /* for run: rolled back */
	STATUS_USAGE = 2,   /* nothing was tried */
	STATUS_UNKNOWN = 3  /* the outcome is not known */
} ExitStatus;

/* The command line, once checked.  The strings point into argv, and are NULL if not given. */
typedef struct Arguments
{
	const char *config_path;
	const char *action;     /* the first operand, if there are two */
	const char *operand;    /* the only operand, or the second */
	const char **variables; /* the values of -v, each of the form "name=value" */
	int variable_count;

	/* These have the names of their options. */
	const char *reason;
	const char *record;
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
