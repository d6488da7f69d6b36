/*
 * variables.c
 *	  The variables of a script, as -v defines them.
 */
#include "command/variables.h"

#include <ctype.h>
#include <string.h>

size_t
variable_name_length(const char *text)
{
	size_t length = 0;

	while ((unsigned char) text[length] >= 0x80 || text[length] == '_' ||
		   isalnum((unsigned char) text[length]))
		length++;
	return length;
}

bool
variable_check(const char *definition, LlrError *error)
{
	size_t length = variable_name_length(definition);

	if (length > 0 && definition[length] == '=')
		return true;
	llr_error_set(error, LLR_STATE_BAD_ARGUMENT, "option -v takes NAME=VALUE");
	llr_error_detail(error, "A name is made of letters, digits and underscores.");
	return false;
}

const char *
variable_find(const Variables *variables, const char *name)
{
	size_t length = strlen(name);

	for (int i = variables->count - 1; i >= 0; i--)
	{
		const char *definition = variables->definitions[i];

		if (strcspn(definition, "=") == length && strncmp(definition, name, length) == 0)
			return definition + length + 1;
	}
	return NULL;
}
