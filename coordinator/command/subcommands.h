/*
 * subcommands.h
 *	  The description of a subcommand.  subcommands.c has the table of them.
 */
#ifndef LLR_SUBCOMMANDS_H
#define LLR_SUBCOMMANDS_H

#include "base/error.h"
#include "command/command.h"

typedef struct Subcommand
{
	const char *name;

	/* One of these is set.  "call" serves where one function of the library does it all. */
	ExitStatus (*perform)(LlrSession *session, const Arguments *arguments);
	bool (*call)(LlrSession *session);

	const char *options; /* the codes of its own options (see main.c), or NULL */
	const char *action;  /* what messages call the first of two operands, or NULL */
	const char *operand; /* likewise for the last or only operand */
	bool any_encoding;   /* unless this is set, the client encoding is forced to UTF-8 */

	/* For --help. */
	const char *synopsis;
	const char *summary;
	const char *help;
} Subcommand;

extern const Subcommand *subcommand_find(const char *name, LlrError *error);
extern void subcommand_help(const Subcommand *subcommand, LlrBuffer *text);

#endif
