/*
 * variables.h
 *	  The variables of a script, as -v defines them.
 */
#ifndef LLR_VARIABLES_H
#define LLR_VARIABLES_H

#include "base/error.h"

typedef struct Variables
{
	const char *const *definitions; /* each is "name=value"; the last of a name wins */
	int count;
} Variables;

extern size_t variable_name_length(const char *text);

/* Whether the text has the form "name=value", with a name that a script can refer to. */
extern bool variable_check(const char *definition, LlrError *error);

/* The value, or NULL. */
extern const char *variable_find(const Variables *variables, const char *name);

#endif
