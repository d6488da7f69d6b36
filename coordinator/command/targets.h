/*
 * targets.h
 *	  The nodes that a script's statements go to, and keeping them in the script's dialect.
 */
#ifndef LLR_TARGETS_H
#define LLR_TARGETS_H

#include "command/script.h"
#include "llr_resource.h"
#include "protocol/limits.h"

typedef struct Target
{
	const char *name;
	int index;
	PGconn *connection; /* NULL until a statement is about to go there, and for another kind */
} Target;

typedef struct Targets
{
	LlrSession *session;
	const LlrTextFile *file;
	int encoding;                /* that of the script's text, unless the file is marked */
	Target nodes[LLR_MAX_NODES]; /* room for all, in the order that \node gave */
	int count;
} Targets;

/* A lone node is chosen from the start.  Call targets_free() whatever the result. */
extern bool targets_start(Targets *targets, LlrSession *session, const LlrTextFile *file,
						  LlrError *error);

/* Obey "\node list".  The list is changed. */
extern bool targets_choose(Targets *targets, char *list, const Variables *variables,
						   LlrError *error);

/* A DialectSource, whose argument is the Targets.  It connects them. */
extern bool targets_dialect(void *argument, Dialect *dialect, LlrError *error);

/* Call these before and after each statement. */
extern bool targets_check(Targets *targets, const Script *script, LlrError *error);
extern void targets_follow_encoding(Targets *targets);

/* Take the session's error as that of the target.  Returns false. */
extern bool target_failed(const Targets *targets, const Target *target, LlrError *error);

#endif
