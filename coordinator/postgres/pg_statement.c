/*
 * pg_statement.c
 *	  Splits an application's SQL into statements, and classifies each by its first words.
 *
 * pg_scan.c and pg_string.c need this because a pipeline takes one statement at a time, and because
 * transaction control must be refused before it is sent.  It needs no connection and no memory.
 *
 * psql's lexer will not do: it is not built for shared libraries, and exits when out of memory.
 * Safety does not rest on this lexer agreeing with the server about where a statement ends.  Each
 * piece is sent alone, in the extended protocol, and the server refuses a piece that holds two.
 */
#include "postgres/pg_statement.h"

#include <string.h>

#include <libpq-fe.h>

#include "base/buffer.h"

#define LEADING_TOKENS 4 /* CREATE OR REPLACE FUNCTION */

typedef struct Token
{
	const char *start;
	size_t length;
} Token;

static bool
starts_word(char c)
{
	return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' || (c & 0x80) != 0;
}

static bool
is_digit(char c)
{
	return c >= '0' && c <= '9';
}

/*
 * Step over one whole character.  In some client encodings, a character's second byte can look like
 * a backslash.
 */
static const char *
skip_character(const LlrSplitter *splitter, const char *at)
{
	return at + ((*at & 0x80) != 0 ? PQmblenBounded(at, splitter->encoding) : 1);
}

/* Block comments nest.  Returns NULL if this one never ends. */
static const char *
skip_block_comment(const char *at)
{
	int depth = 0;

	while (*at != '\0')
	{
		bool opens = at[0] == '/' && at[1] == '*';
		bool closes = at[0] == '*' && at[1] == '/';

		at += opens || closes ? 2 : 1;
		depth += (int) opens - (int) closes;
		if (depth == 0)
			return at;
	}
	return NULL;
}

/* Skip white space and comments.  One that never ends is left for the server to complain of. */
static const char *
skip_space(const char *at)
{
	for (;;)
	{
		at += strspn(at, " \t\n\r\f\v");
		if (at[0] == '-' && at[1] == '-')
			at += strcspn(at, "\n\r");
		else if (at[0] == '/' && at[1] == '*' && skip_block_comment(at) != NULL)
			at = skip_block_comment(at);
		else
			return at;
	}
}

static const char *
skip_quoted(const LlrSplitter *splitter, const char *at, bool backslashes)
{
	char quote = *at++;

	while (*at != '\0')
	{
		if (at[0] == quote && at[1] != quote)
			return at + 1;
		if (at[0] == quote || (backslashes && at[0] == '\\' && at[1] != '\0'))
			at++;
		at = skip_character(splitter, at);
	}
	return at;
}

/* Skip a dollar-quoted string, or only the dollar sign if it does not start one. */
static const char *
skip_dollar(const LlrSplitter *splitter, const char *at)
{
	const char *body = at + 1;
	size_t tag_length;

	while (starts_word(*body) || (is_digit(*body) && body > at + 1))
		body = skip_character(splitter, body);
	if (*body++ != '$')
		return at + 1;
	tag_length = (size_t) (body - at);
	while (*body != '\0' && strncmp(body, at, tag_length) != 0)
		body++;
	return *body == '\0' ? body : body + tag_length;
}

static const char *
skip_token(const LlrSplitter *splitter, const char *at)
{
	if ((at[0] == 'e' || at[0] == 'E') && at[1] == '\'')
		return skip_quoted(splitter, at + 1, true);
	if (*at == '\'' || *at == '"')
		return skip_quoted(splitter, at, *at == '\'' && !splitter->standard_strings);
	if (*at == '$')
		return skip_dollar(splitter, at);
	if (at[0] == '/' && at[1] == '*')
		return at + strlen(at);
	if (!starts_word(*at))
		return at + 1;
	while (starts_word(*at) || is_digit(*at) || *at == '$')
		at = skip_character(splitter, at);
	return at;
}

/*
 * Whether the token is the word, which is given in lower case.  strncasecmp() would follow the
 * locale, which SQL's keywords do not.
 */
static bool
is(Token token, const char *word)
{
	if (token.length != strlen(word))
		return false;
	for (size_t i = 0; i < token.length; i++)
	{
		char c = token.start[i];

		if ((c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c) != word[i])
			return false;
	}
	return true;
}

static bool
defines_routine(const Token *leading)
{
	Token object = is(leading[1], "or") ? leading[3] : leading[1];

	return is(leading[0], "create") && (is(object, "function") || is(object, "procedure"));
}

/* names_client tells whether the statement has FROM or TO with STDIN or STDOUT. */
static LlrStatementKind
classify(const Token *leading, bool names_client)
{
	static const struct
	{
		const char *word;
		LlrStatementKind kind;
	} first_words[] = {
		{"select", LLR_STATEMENT_DATA},         {"insert", LLR_STATEMENT_DATA},
		{"update", LLR_STATEMENT_DATA},         {"delete", LLR_STATEMENT_DATA},
		{"with", LLR_STATEMENT_DATA},           {"merge", LLR_STATEMENT_DATA},
		{"set", LLR_STATEMENT_SETUP},           {"reset", LLR_STATEMENT_SETUP},
		{"show", LLR_STATEMENT_SETUP},          {"lock", LLR_STATEMENT_LOCK},
		{"savepoint", LLR_STATEMENT_SAVEPOINT}, {"release", LLR_STATEMENT_SAVEPOINT},
		{"begin", LLR_STATEMENT_CONTROL},       {"start", LLR_STATEMENT_CONTROL},
		{"commit", LLR_STATEMENT_CONTROL},      {"end", LLR_STATEMENT_CONTROL},
		{"abort", LLR_STATEMENT_CONTROL},
	};

	for (int i = 0; i < LLR_LENGTH(first_words); i++)
	{
		if (is(leading[0], first_words[i].word))
			return first_words[i].kind;
	}
	if (is(leading[0], "rollback"))
		return is(leading[1], "to") || is(leading[2], "to") ? LLR_STATEMENT_ROLLBACK_TO
															: LLR_STATEMENT_CONTROL;

	/* "PREPARE transaction AS ..." only names a prepared statement. */
	if (is(leading[0], "prepare") && is(leading[1], "transaction") && !is(leading[2], "as") &&
		!is(leading[2], "("))
		return LLR_STATEMENT_CONTROL;
	return is(leading[0], "copy") && names_client ? LLR_STATEMENT_CLIENT_COPY : LLR_STATEMENT_OTHER;
}

/* A DO block can set anything, so it counts as a SET for the session. */
static void
classify_settings(const Token *leading, LlrStatement *statement)
{
	bool is_for_now =
		is(leading[1], "local") || is(leading[1], "transaction") || is(leading[1], "constraints");
	bool runs_code = is(leading[0], "do");

	statement->may_set |= runs_code || is(leading[0], "set") || is(leading[0], "reset");
	statement->may_set_session |=
		runs_code || is(leading[0], "reset") || (is(leading[0], "set") && !is_for_now);
	statement->resets_all = is(leading[0], "reset") && is(leading[1], "all");
}

/*
 * Whether the word, which is given in lower case, occurs anywhere in the statement's text, in any
 * case.  Part of a longer word, a literal or a comment counts too.
 */
bool
llr_statement_mentions(const LlrStatement *statement, const char *word)
{
	Token window = {statement->start, strlen(word)};

	for (; window.start + window.length <= statement->start + statement->length; window.start++)
	{
		if ((*window.start | ' ') == (*word | ' ') && is(window, word))
			return true;
	}
	return false;
}

/*
 * Find the next statement that is not empty, and move the splitter past it.  Returns false if there
 * is none.  Any text is accepted, and syntax errors are left to the server.
 */
bool
llr_statement_next(LlrSplitter *splitter, LlrStatement *statement)
{
	Token leading[LEADING_TOKENS] = {{0}};
	Token previous = {0};
	int count = 0;
	int parentheses = 0;
	int blocks = 0;           /* depth in BEGIN ATOMIC ... END, which holds semicolons */
	int set_config_depth = 0; /* "parentheses" inside a call of set_config(), or else 0 */
	bool names_client = false;
	const char *at = skip_space(splitter->cursor);

	*statement = (LlrStatement){.start = splitter->cursor};
	while (*at == ';')
	{
		statement->start = at + 1;
		at = skip_space(at + 1);
	}
	while (*at != '\0' && (*at != ';' || parentheses > 0 || blocks > 0))
	{
		Token token = {at, (size_t) (skip_token(splitter, at) - at)};

		if (count < LEADING_TOKENS)
			leading[count++] = token;

		/* set_config() is for the transaction alone if its last argument is true. */
		if (*at == '(' && is(previous, "set_config"))
		{
			statement->may_set = true;
			statement->may_set_session |= set_config_depth > 0;
			set_config_depth = parentheses + 1;
		}
		else if (*at == ')' && set_config_depth > 0 && parentheses == set_config_depth)
		{
			statement->may_set_session |= !is(previous, "true");
			set_config_depth = 0;
		}
		if (*at == '(' || *at == ')')
			parentheses += *at == '(' ? 1 : -1;
		else if (parentheses == 0 && blocks > 0)
			blocks += (int) is(token, "case") - (int) is(token, "end");
		else if (parentheses == 0 && is(previous, "begin") && is(token, "atomic"))
			blocks = (int) defines_routine(leading);
		else if (parentheses == 0 && (is(previous, "from") || is(previous, "to")))
			names_client = names_client || is(token, "stdin") || is(token, "stdout");
		previous = token;
		at = skip_space(at + token.length);
	}
	statement->length = (size_t) (at - statement->start);
	statement->kind = classify(leading, names_client);
	classify_settings(leading, statement);
	splitter->cursor = *at == ';' ? at + 1 : at;
	return count > 0;
}
