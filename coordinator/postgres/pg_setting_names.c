/*
 * pg_setting_names.c
 *	  Works out, from its text, which settings a statement of the application may change.
 *
 * pg_string.c shows us each statement before it is sent.  What we note tells pg_settings.c whether
 * it has to read the session's settings after the transaction, and which custom settings to ask
 * for.  The server's own view of its settings leaves those out, and it has no other list of them.
 *
 * This is guesswork, and errs on the side of noting too much.  A word that is wrongly taken for a
 * name is harmless, because only settings that exist are read.
 */
#include "postgres/pg_settings.h"

#include <stdlib.h>
#include <string.h>

/* Once the list of names is this long, only those that a statement plainly sets are added. */
#define MAX_GUESSED_BYTES 4096

/* Whether the list, in which each name is followed by a comma, has this one. */
static bool
has_name(const LlrBuffer *list, const char *name)
{
	size_t length = strlen(name);

	for (const char *at = llr_buffer_text(list); *at != '\0'; at += strcspn(at, ",") + 1)
	{
		if (strncmp(at, name, length) == 0 && at[length] == ',')
			return true;
		if (strchr(at, ',') == NULL)
			break;
	}
	return false;
}

/* Add a word to the list if it has the form of a custom setting's name, and is new. */
static void
add_name(LlrBuffer *names, const char *name)
{
	if (strchr(name, '.') != NULL && strchr("0123456789.", name[0]) == NULL &&
		name[strlen(name) - 1] != '.' && !has_name(names, name))
		llr_buffer_printf(names, "%s,", name);
}

/*
 * Copy the next run of characters that a name can have into "word", in lower case and without
 * double quotes.  Returns false at the end of the text.
 */
static bool
next_word(const char **at, const char *end, char *word, size_t size)
{
	size_t length = 0;

	for (; *at < end; (*at)++)
	{
		char c = (char) (**at >= 'A' && **at <= 'Z' ? **at - 'A' + 'a' : **at);

		if (c != '\0' && strchr(LLR_SETTING_CHARACTERS, c) != NULL && length < size - 1)
			word[length++] = c;
		else if (c != '"' && length > 0)
			break;
	}
	word[length] = '\0';
	return length > 0;
}

/* Add every word of the text that could be a name, until the list has "limit" bytes. */
static void
guess_names(LlrBuffer *names, const char *text, size_t length, size_t limit)
{
	const char *end = text + length;
	char word[128];

	while (names->length < limit && next_word(&text, end, word, sizeof(word)))
		add_name(names, word);
}

static void
guess_in_parameter(LlrPgNode *pg, long index, size_t limit)
{
	const LlrPgParams *params = pg->work.params;

	if (params == NULL || index < 0 || index >= params->count || params->values == NULL ||
		params->values[index] == NULL)
		return;
	guess_names(&pg->settings.names, params->values[index],
				params->formats != NULL && params->formats[index] != 0
					? (size_t) params->lengths[index]
					: strlen(params->values[index]),
				limit);
}

/* The name of a setting could be anywhere in the statement or in its parameters. */
static void
guess_everywhere(LlrPgNode *pg, const LlrStatement *statement)
{
	guess_names(&pg->settings.names, statement->start, statement->length, MAX_GUESSED_BYTES);
	for (int i = 0; pg->work.params != NULL && i < pg->work.params->count; i++)
		guess_in_parameter(pg, i, MAX_GUESSED_BYTES);
}

/*
 * Add the names that follow SET or set_config().  Returns whether the statement spells out every
 * name that it sets.  This reads words and not tokens, so that it sees into the body of a DO block
 * too.
 */
static bool
note_names(LlrPgNode *pg, const LlrStatement *statement)
{
	LlrBuffer *names = &pg->settings.names;
	const char *at = statement->start;
	const char *end = at + statement->length;
	bool is_computed = false;
	bool is_parameter = false;
	bool after_set = false;
	bool after_call = false;
	char word[128];

	while (next_word(&at, end, word, sizeof(word)))
	{
		/* Pass over the E of an escape string. */
		if (after_call && strcmp(word, "e") == 0 && *at == '\'')
			continue;

		/* The first argument of set_config() is $n, an expression, or a literal. */
		if (after_call && word[0] >= '1' && word[0] <= '9')
		{
			guess_in_parameter(pg, strtol(word, NULL, 10) - 1, SIZE_MAX);
			is_parameter = true;
		}
		else if (after_call && *at != '\'')
			is_computed = true;
		else if (after_set || after_call)
			add_name(names, word);
		after_call = strcmp(word, "set_config") == 0 || strcmp(word, "pg_catalog.set_config") == 0;
		after_set = strcmp(word, "set") == 0 ||
					(after_set && (strcmp(word, "local") == 0 || strcmp(word, "session") == 0));
	}
	if (!is_computed)
		return !is_parameter;
	guess_everywhere(pg, statement);
	return false;
}

/*
 * Whether the statement may call one of the node's functions that set something for the session.
 * If we ran out of memory for the list of those, any statement may.
 */
static bool
names_setter(const LlrPgNode *pg, const LlrStatement *statement)
{
	const char *at = statement->start;
	char word[128];

	if (statement->kind != LLR_STATEMENT_SETUP && has_name(&pg->setters, LLR_ANY_STATEMENT))
		return true;
	while (pg->setters.length > 0 &&
		   next_word(&at, statement->start + statement->length, word, sizeof(word)))
	{
		const char *dot = strrchr(word, '.');

		if (has_name(&pg->setters, dot != NULL ? dot + 1 : word))
			return true;
	}
	return pg->setters.broken;
}

/* Note what one of the application's statements may set, before it is sent. */
void
llr_pg_note_statement(LlrPgNode *pg, const LlrStatement *statement)
{
	LlrPgSettings *settings = &pg->settings;

	/* Such a function may be given the name of the setting as an argument. */
	if (names_setter(pg, statement))
	{
		guess_everywhere(pg, statement);
		settings->names_role |= llr_statement_mentions(statement, "role");
		settings->names_styles = settings->ever_set = pg->branch.sets_session = true;
		pg->server.is_private = false;
	}
	if (!statement->may_set)
		return;

	/* A name that is computed, or comes as a parameter, could be any. */
	if (!note_names(pg, statement))
		settings->names_styles = true;
	settings->names_role |= llr_statement_mentions(statement, "role") ||
							llr_statement_mentions(statement, "authorization");
	settings->names_styles |= llr_statement_mentions(statement, "style") ||
							  llr_statement_mentions(statement, "extra_float_digits");
	settings->ever_set |= statement->may_set_session;
	pg->branch.sets_session |= statement->may_set_session;
}
