/*
 * script.c
 *	  Splits a script into statements and backslash commands, as psql does.
 *
 * run.c calls script_next() for one item after another.  The text comes from script_input.c.
 * psql's own lexer, from libpgfeutils, decides where a statement ends and expands its variables.
 * For a MariaDB node, mariadb_lexer.c does that.
 *
 * psql feeds its lexer whole lines.  We feed it "segments", which end after a semicolon or a
 * newline, and before a backslash or "--".  No token of the lexer spans those places, so it reads
 * the same text, and we gain three things:
 *
 *	- A line of any length can be streamed.
 *	- Each statement is read in the dialect that the one before left behind, even on the same line.
 *	- We know where a backslash command starts.
 */
#include "postgres_fe.h"

#include "command/script_private.h"

#include <assert.h>
#include <limits.h>

static bool
starts_with(const char *text, const char *pair)
{
	return text[0] == pair[0] && text[1] == pair[1];
}

/* ---- Segments ---- */

/*
 * The length of the character at "text".  In client-only encodings such as SJIS, the second byte of
 * a character may look like a backslash, and must be stepped over.  In server encodings no such
 * byte looks like ASCII.
 */
static size_t
character_length(const Script *script, const char *text)
{
	size_t length;

	if (!IS_HIGHBIT_SET(*text) || pg_valid_server_encoding_id(script->dialect.encoding))
		return 1;
	length = (size_t) PQmblenBounded(text, script->dialect.encoding);
	return memchr(text, '\n', length) == NULL ? length : 1;
}

/* The length of the next segment, or 0 if its end has not been read yet. */
static size_t
segment_length(const Script *script)
{
	const char *start = script_unread(script);
	const char *next = start;

	/*
	 * In an E'' string a backslash and the character after it are one token, so keep them together.
	 */
	if (start[0] == '\\' && start[1] != '\0' && start[1] != '\n')
		next += 1 + character_length(script, start + 1);
	for (; *next != '\0'; next += character_length(script, next))
	{
		if (*next == ';' || *next == '\n')
			return (size_t) (next - start) + 1;
		if (next > start && (*next == '\\' || starts_with(next, "--")))
			return (size_t) (next - start);
	}
	return 0;
}

/* ---- Statements ---- */

/*
 * Skip the blanks and block comments, which nest, at the start of a statement.  The "--" comments
 * have been dropped already, unless they came from a variable.
 */
static const char *
skip_comments(const char *text)
{
	int depth = 0;

	while (*text != '\0')
	{
		if (starts_with(text, "/*") || (depth > 0 && starts_with(text, "*/")))
		{
			depth += *text == '/' ? 1 : -1;
			text += 2;
		}
		else if (depth > 0 || strchr(BLANKS, *text) != NULL)
			text++;
		else
			break;
	}
	return text;
}

/*
 * Does script->text hold more than comments and a semicolon?  If so, advance the line number to
 * where the statement proper begins.  If not, discard the text.
 */
static bool
has_statement(Script *script)
{
	const char *start = script->dialect.mariadb
							? script->text.data + strspn(script->text.data, BLANKS)
							: skip_comments(script->text.data);

	if (*start == '\0' || strcmp(start, ";") == 0)
	{
		resetPQExpBuffer(&script->text);
		return false;
	}
	for (const char *next = script->text.data; next < start; next++)
		script->line += *next == '\n';
	return true;
}

/*
 * The callback through which psql's lexer expands :name, :'name' and :"name".  It returns a string
 * for the lexer to free, or NULL to leave the text as it is.  The lexer knows of no failure, so
 * lex_postgres() looks for one in script->error.
 */
static char *
expand_variable(const char *name, PsqlScanQuoteType quote, void *argument)
{
	Script *script = argument;
	PGconn *connection = script->dialect.connection;
	const char *value = variable_find(script->variables, name);
	char *quoted;
	char *copy;

	if (value == NULL || (quote != PQUOTE_PLAIN && connection == NULL))
		return NULL;
	if (quote == PQUOTE_PLAIN)
		return pg_strdup(value);
	quoted = quote == PQUOTE_SQL_IDENT ? PQescapeIdentifier(connection, value, strlen(value))
									   : PQescapeLiteral(connection, value, strlen(value));
	if (quoted == NULL)
	{
		llr_error_set(script->error, LLR_STATE_BAD_ARGUMENT,
					  "the value of variable \"%s\" is not valid in the encoding %s", name,
					  pg_encoding_to_char(script->dialect.encoding));
		return NULL;
	}
	copy = pg_strdup(quoted);
	PQfreemem(quoted);
	return copy;
}

/*
 * Take the next segment from the input, ready for a lexer.  If it is the first of a statement, ask
 * for the dialect first.
 */
static bool
start_segment(Script *script)
{
	size_t length;

	assert(!script->lexing);
	if (script->text.len == 0)
	{
		script->line = script->input_line;
		if (!script->source(script->source_argument, &script->dialect, script->error))
			return false;
	}
	while ((length = segment_length(script)) == 0)
		if (script_read_more(script) == LLR_TEXT_FAILED)
			return false;
	llr_buffer_reset(&script->segment);
	llr_buffer_add_bytes(&script->segment, script_unread(script), length);
	if (script->segment.broken || length > INT_MAX / 2)
		return script_refuse(script, "the statement is too long", NULL);
	script->offset += length;
	if (!script->dialect.mariadb)
		psql_scan_setup(script->lexer, script->segment.data, (int) length, script->dialect.encoding,
						script->dialect.standard_strings);
	script->lexing = true;
	return true;
}

/*
 * Lex up to the end of a statement or of the segment, and set *complete if script->text is then a
 * whole statement.  A variable may expand to several statements, so after a semicolon the lexer is
 * left in the segment for the next call.
 */
static bool
lex_postgres(Script *script, bool *complete)
{
	PsqlScanResult result = psql_scan(script->lexer, &script->text, &script->unfinished);

	if (PQExpBufferDataBroken(script->text))
		return script_refuse(script, "the statement is too long", NULL);
	if (result == PSCAN_BACKSLASH)
		return script_refuse(script, "the value of a variable holds a backslash outside quotes",
							 "Write :'name' to use a value as a string.");
	*complete = result == PSCAN_SEMICOLON && has_statement(script);
	if (result != PSCAN_SEMICOLON)
	{
		psql_scan_finish(script->lexer);
		script->lexing = false;
	}
	return !llr_error_is_set(script->error);
}

/* The same for MariaDB, whose lexer always uses up the segment. */
static bool
lex_mariadb(Script *script, bool *complete)
{
	LlrBuffer text = {0};
	bool ended = mariadb_lex(&script->mariadb, script->segment.data,
							 !script->dialect.standard_strings, script->variables, &text);
	bool whole = !text.broken;

	appendBinaryPQExpBuffer(&script->text, llr_buffer_text(&text), text.length);
	llr_buffer_free(&text);
	script->lexing = false;
	if (!whole || PQExpBufferDataBroken(script->text))
		return script_refuse(script, "the statement is too long", NULL);
	*complete = ended && has_statement(script);
	return true;
}

/* Is either lexer inside a string, a quoted identifier or a comment? */
static bool
is_in_quote(const Script *script)
{
	return script->mariadb.place != MARIADB_CODE || psql_scan_in_quote(script->lexer);
}

/*
 * Does a "--" comment start here that we can drop?  Inside a statement for MariaDB, two dashes may
 * be two minus signs, so they are left to its lexer.
 */
static bool
at_line_comment(const Script *script)
{
	return starts_with(script_unread(script), "--") && !is_in_quote(script) &&
		   !(script->dialect.mariadb && script->text.len > 0);
}

/*
 * Take the backslash command that starts here.  psql allows one inside a statement, but we do not:
 * \node would change where the text before it goes.
 */
static ScriptItem
take_command(Script *script)
{
	size_t length;
	const char *command = script_take_rest_of_line(script, &length);

	if (command == NULL)
		return SCRIPT_FAILED;
	if (has_statement(script))
	{
		llr_error_set(script->error, LLR_STATE_SYNTAX,
					  "the statement has not ended at the backslash on line %ld",
					  script->input_line);
		llr_error_hint(script->error, "End it with a semicolon.");
		return SCRIPT_FAILED;
	}
	script->line = script->input_line;
	appendBinaryPQExpBuffer(&script->text, command + 1, length - 1);
	return SCRIPT_COMMAND;
}

/*
 * Handle the end of the file.  The last statement needs no semicolon.  But if the file ends inside
 * a quote, a comment or parentheses, it may have been cut short, and must not commit.
 */
static ScriptItem
take_end(Script *script)
{
	static const char *const complaints[PROMPT_COPY + 1] = {
		[PROMPT_COMMENT] = "unterminated /* comment",
		[PROMPT_SINGLEQUOTE] = "unterminated quoted string",
		[PROMPT_DOUBLEQUOTE] = "unterminated quoted identifier",
		[PROMPT_DOLLARQUOTE] = "unterminated dollar-quoted string",
		[PROMPT_PAREN] = "unclosed parenthesis"};
	const char *complaint = script->dialect.mariadb ? mariadb_unfinished(&script->mariadb)
													: complaints[script->unfinished];
	bool found = has_statement(script);

	if (complaint == NULL)
		return found ? SCRIPT_STATEMENT : SCRIPT_END;
	script_refuse(script, complaint, NULL);
	llr_error_detail(script->error, "The script ends inside the statement that starts here.");
	return SCRIPT_FAILED;
}

/*
 * Skip the blanks and "--" comments that no lexer needs to see.  Returns LLR_TEXT_PART once two
 * bytes or a line end are there to show what comes next, and otherwise why there is no more text.
 */
static LlrTextResult
skip_filler(Script *script)
{
	for (;;)
	{
		size_t length;

		/* Blanks before a statement can go, except for a line end that closes a MariaDB comment. */
		if (script->text.len == 0 && script->mariadb.place == MARIADB_CODE)
			script->offset += strspn(script_unread(script), BLANKS);
		if (script_unread(script)[0] == '\0' ||
			(script_unread(script)[0] != '\n' && script_unread(script)[1] == '\0'))
		{
			LlrTextResult result = script_read_more(script);

			if (result == LLR_TEXT_END || result == LLR_TEXT_FAILED)
				return result;
		}
		else if (!at_line_comment(script))
			return LLR_TEXT_PART;
		else if (script_take_rest_of_line(script, &length) == NULL)
			return LLR_TEXT_FAILED;
	}
}

/* Does a backslash command start here?  \; and \: only escape those characters, as in psql. */
static bool
at_command(const Script *script)
{
	const char *next = script_unread(script);

	return next[0] == '\\' && next[1] != ';' && next[1] != ':' && !is_in_quote(script);
}

/*
 * Read the next statement or backslash command, for script_text() to return.  The caller must run
 * each item before asking for the next, since the item may change the dialect or be followed by
 * COPY data.  The error must not be set on entry.
 */
ScriptItem
script_next(Script *script, LlrError *error)
{
	bool complete = false;

	script->error = error;
	script->copy_ended = false;
	script->line = script->input_line;
	resetPQExpBuffer(&script->text);
	while (!complete)
	{
		if (!script->lexing)
		{
			LlrTextResult result = skip_filler(script);

			if (result != LLR_TEXT_PART)
				return result == LLR_TEXT_END ? take_end(script) : SCRIPT_FAILED;
			if (at_command(script))
				return take_command(script);
			if (!start_segment(script))
				return SCRIPT_FAILED;
		}
		if (!(script->dialect.mariadb ? lex_mariadb : lex_postgres)(script, &complete))
			return SCRIPT_FAILED;
	}
	return SCRIPT_STATEMENT;
}

/* Is the last statement a COPY? */
bool
script_is_copy(const Script *script)
{
	const char *start = skip_comments(script->text.data);

	return pg_strncasecmp(start, "copy", 4) == 0 && !isalnum((unsigned char) start[4]);
}

/* ---- The handle ---- */

/*
 * Start reading a script.  The file and the variables must outlast it.  As elsewhere in
 * PostgreSQL's frontend code, running out of memory here exits.
 */
Script *
script_open(LlrTextFile *file, const Variables *variables, DialectSource source, void *argument)
{
	static const PsqlScanCallbacks callbacks = {.get_variable = expand_variable};
	Script *script = pg_malloc0(sizeof(*script));

	script->file = file;
	script->variables = variables;
	script->source = source;
	script->source_argument = argument;
	script->lexer = psql_scan_create(&callbacks);
	psql_scan_set_passthrough(script->lexer, script);
	initPQExpBuffer(&script->text);
	return script;
}

void
script_close(Script *script)
{
	psql_scan_destroy(script->lexer);
	termPQExpBuffer(&script->text);
	llr_buffer_free(&script->input);
	llr_buffer_free(&script->segment);
	pg_free(script);
}

/* The text of the last item.  It lasts until the next one, and the caller may change it. */
char *
script_text(const Script *script)
{
	return script->text.data;
}

/*
 * The line on which the last item begins, or on which a failure was found.  It is 0 after a failure
 * to read the file, whose own message says where it happened.
 */
long
script_line(const Script *script)
{
	return script->line;
}
