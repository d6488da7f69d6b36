/*
 * variables.c
 *	  The variables of a script, as the option -v defines them.
 *
 * They are kept as the "name=value" words of the command line, and a script cannot change them.
 * main.c checks each definition; the lexers and \node look the values up.
 */
#include "command/variables.h"

#include <ctype.h>
#include <string.h>

/* The length of the name that starts the text, by the rule of psql's lexer. */
size_t
variable_name_length(const char *text)
{
	size_t length = 0;

	while ((unsigned char) text[length] >= 0x80 || text[length] == '_' ||
		   isalnum((unsigned char) text[length]))
		length++;
	return length;
}

/* Check that a definition has the form "name=value", with a name that a script can refer to. */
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

/* The value of a variable, or NULL if it is not defined. */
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
