/*
 * subcommands.h
 *	  The table of subcommands, which drives the parsing of arguments and the help.
 */
#ifndef LLR_SUBCOMMANDS_H
#define LLR_SUBCOMMANDS_H

#include "base/error.h"
#include "command/command.h"

typedef struct Subcommand
{
	const char *name;
	ExitStatus (*perform)(LlrSession *session, const Arguments *arguments);
	bool (*call)(LlrSession *session);
	const char *options; /* the codes of those it takes, besides the common ones */
	const char *action;  /* the name of an operand that comes before the next, or NULL */
	const char *operand; /* the name of its operand, or NULL */
	bool any_encoding;   /* if not, it has the nodes speak UTF-8 */
	const char *synopsis;
	const char *summary;
	const char *help;
} Subcommand;

/* NULL, with an error, if there is none of that name. */
extern const Subcommand *subcommand_find(const char *name, LlrError *error);

/* The help for one subcommand; for NULL, the list of them all. */
extern void subcommand_help(const Subcommand *subcommand, LlrBuffer *text);

#endif
