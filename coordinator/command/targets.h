/*
 * targets.h
 *	  The nodes that a script's statements go to.  See targets.c.
 */
#ifndef LLR_TARGETS_H
#define LLR_TARGETS_H

#include "command/script.h"
#include "llr_resource.h"
#include "protocol/limits.h"

typedef struct Target
{
	const char *name;
	int index;          /* among the nodes of the session */
	PGconn *connection; /* set by targets_dialect(), and only for a PostgreSQL node */
} Target;

typedef struct Targets
{
	LlrSession *session;
	const LlrTextFile *file;
	int encoding;                /* of the script's text, unless the file itself shows another */
	Target nodes[LLR_MAX_NODES]; /* in the order in which \node named them */
	int count;
} Targets;

extern bool targets_start(Targets *targets, LlrSession *session, const LlrTextFile *file,
						  LlrError *error);
extern bool targets_choose(Targets *targets, char *list, const Variables *variables,
						   LlrError *error);
extern bool targets_dialect(void *argument, Dialect *dialect, LlrError *error);
extern bool targets_check(Targets *targets, const Script *script, LlrError *error);
extern void targets_follow_encoding(Targets *targets);
extern bool target_failed(const Targets *targets, const Target *target, LlrError *error);

#endif
