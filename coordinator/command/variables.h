/*
 * variables.h
 *	  The variables of a script.  See variables.c.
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
extern bool variable_check(const char *definition, LlrError *error);
extern const char *variable_find(const Variables *variables, const char *name);

#endif
