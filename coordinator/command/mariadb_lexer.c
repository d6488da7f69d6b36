/*
 * mariadb_lexer.c
 *	  Finds where a statement ends, with MariaDB's quotes and comments.
 *
 * script.c uses this in place of psql's lexer for statements that go only to MariaDB nodes.  It
 * does the same job: it copies a statement piece by piece, drops its comments, and expands :name,
 * :'name' and :"name".  The text is always UTF-8, so no byte of a longer character can be taken for
 * a quote or a backslash.
 */
#include "command/mariadb_lexer.h"

#include <ctype.h>
#include <string.h>

static bool
starts_with(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* ---- Variables ---- */

/*
 * Append a value as a string literal.  Anything but plain ASCII without quotes and backslashes is
 * written in hexadecimal, which means the same whatever the script has done to sql_mode or to the
 * character set.
 */
static void
add_literal(LlrBuffer *text, const char *value)
{
	const char *next = value;

	while (*next != '\0' && *next != '\'' && *next != '\\' && (unsigned char) *next < 0x80)
		next++;
	if (*next == '\0')
	{
		llr_buffer_printf(text, "'%s'", value);
		return;
	}
	llr_buffer_add(text, " _utf8mb4 X'");
	for (; *value != '\0'; value++)
		llr_buffer_printf(text, "%02X", (unsigned char) *value);
	llr_buffer_add(text, "'");
}

static void
add_identifier(LlrBuffer *text, const char *value)
{
	llr_buffer_add(text, "`");
	for (; *value != '\0'; value++)
		llr_buffer_add_bytes(text, *value == '`' ? "``" : value, *value == '`' ? 2 : 1);
	llr_buffer_add(text, "`");
}

/*
 * Expand the :name, :'name' or :"name" that starts at the colon.  Returns the length of that
 * reference, or 0 if there is none or the variable is not defined.
 */
static size_t
expand(const char *colon, const Variables *variables, LlrBuffer *text)
{
	bool quoted = colon[1] == '\'' || colon[1] == '"';
	const char *start = colon + 1 + quoted;
	const char *end = start + variable_name_length(start);
	const char *value;
	LlrBuffer name = {0};

	if (end == start || (quoted && *end != colon[1]))
		return 0;
	llr_buffer_add_bytes(&name, start, (size_t) (end - start));
	value = variable_find(variables, llr_buffer_text(&name));
	text->broken = text->broken || name.broken;
	llr_buffer_free(&name);
	if (value == NULL)
		return 0;
	if (!quoted)
		llr_buffer_add(text, value);
	else if (colon[1] == '"')
		add_identifier(text, value);
	else
		add_literal(text, value);
	return (size_t) (end - colon) + quoted;
}

/* ---- Lexing.  Each static function returns how many bytes it has used up. ---- */

/* Copy bytes to the statement as they are. */
static size_t
keep(const char *next, size_t length, LlrBuffer *text)
{
	llr_buffer_add_bytes(text, next, length);
	return length;
}

static size_t
lex_code(MariadbLexer *lexer, const char *next, const Variables *variables, LlrBuffer *text)
{
	size_t length;

	if (*next == '\'' || *next == '"' || *next == '`')
		*lexer = (MariadbLexer){.place = MARIADB_QUOTE, .quote = *next};

	/* Two dashes start a comment only before a blank.  In 5--1 they are two minus signs. */
	else if (*next == '#' || (starts_with(next, "--") && isspace((unsigned char) next[2])))
	{
		lexer->place = MARIADB_LINE_COMMENT;
		return 1;
	}
	else if (starts_with(next, "/*!") || starts_with(next, "/*M!") || starts_with(next, "/*+"))
	{
		lexer->place = MARIADB_KEPT_COMMENT;
		return keep(next, 2, text);
	}
	else if (starts_with(next, "/*"))
	{
		lexer->place = MARIADB_COMMENT;
		llr_buffer_add(text, " ");
		return 2;
	}
	else if (starts_with(next, "\\;") || starts_with(next, "\\:"))
		return 1 + keep(next + 1, 1, text);
	else if (*next == ':' && (length = expand(next, variables, text)) > 0)
		return length;
	return keep(next, 1, text);
}

/*
 * A doubled quote needs no special care: it reads as the end of one string and the start of
 * another.
 */
static size_t
lex_quote(MariadbLexer *lexer, const char *next, bool backslash_escapes, LlrBuffer *text)
{
	if (lexer->place == MARIADB_ESCAPE)
		lexer->place = MARIADB_QUOTE;
	else if (*next == '\\' && backslash_escapes && lexer->quote != '`')
		lexer->place = MARIADB_ESCAPE;
	else if (*next == lexer->quote)
		lexer->place = MARIADB_CODE;
	return keep(next, 1, text);
}

/*
 * Comments do not nest.  Their line ends are kept, so that the lines of a statement can be counted.
 */
static size_t
lex_comment(MariadbLexer *lexer, const char *next, LlrBuffer *text)
{
	bool kept = lexer->place == MARIADB_KEPT_COMMENT;
	bool to_line_end = lexer->place == MARIADB_LINE_COMMENT;
	bool line_end = *next == '\n' || *next == '\r';
	size_t length = !to_line_end && starts_with(next, "*/") ? 2 : 1;

	if (to_line_end ? line_end : length == 2)
		lexer->place = MARIADB_CODE;
	return kept || line_end ? keep(next, length, text) : length;
}

/*
 * Append a segment to the text, without its comments and with its variables expanded.  A segment
 * splits no token, and has a semicolon only at its end: see script.c.  Returns whether the segment
 * ends the statement.
 */
bool
mariadb_lex(MariadbLexer *lexer, const char *segment, bool backslash_escapes,
			const Variables *variables, LlrBuffer *text)
{
	bool ended = false;

	while (*segment != '\0')
	{
		ended = lexer->place == MARIADB_CODE && *segment == ';';
		if (lexer->place == MARIADB_CODE)
			segment += lex_code(lexer, segment, variables, text);
		else if (lexer->place == MARIADB_QUOTE || lexer->place == MARIADB_ESCAPE)
			segment += lex_quote(lexer, segment, backslash_escapes, text);
		else
			segment += lex_comment(lexer, segment, text);
	}
	return ended;
}

/* The error message for a script that ends here, or NULL if it may. */
const char *
mariadb_unfinished(const MariadbLexer *lexer)
{
	if (lexer->place == MARIADB_QUOTE || lexer->place == MARIADB_ESCAPE)
		return lexer->quote == '`' ? "unterminated quoted identifier"
								   : "unterminated quoted string";
	if (lexer->place == MARIADB_COMMENT || lexer->place == MARIADB_KEPT_COMMENT)
		return "unterminated /* comment";
	return NULL;
}

/*
 * Are PostgreSQL and MariaDB sure to agree on where the strings and comments of a statement are?
 * This errs on the side of no: it refuses any backslash, and outside a string anything that could
 * start a quote or a comment which the two read differently.
 */
bool
mariadb_reads_alike(const char *statement)
{
	bool quoted = false;

	for (const char *next = statement; *next != '\0'; next++)
	{
		quoted = quoted != (*next == '\'');
		if (*next == '\\' ||
			(!quoted && (strchr("\"`#$", *next) != NULL || starts_with(next, "/*"))))
			return false;
	}
	return true;
}
