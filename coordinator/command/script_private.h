/*
 * script_private.h
 *	  The state of a script that is being read.  script.c calls script_input.c, and both use it.
 */
#ifndef LLR_SCRIPT_PRIVATE_H
#define LLR_SCRIPT_PRIVATE_H

#include "command/mariadb_lexer.h"
#include "command/script.h"
#include "fe_utils/psqlscan.h"

#define BLANKS " \t\r\n\f\v"

/*
 * Text moves from "file" to "input", from there to "segment", and through a lexer into "text".
 * COPY data goes straight from the file to the caller.
 */
struct Script
{
	LlrTextFile *file;
	const Variables *variables;
	DialectSource source;
	void *source_argument;
	Dialect dialect; /* of the current statement */
	LlrError *error; /* the argument of the running call, where the lexer's callback finds it */

	LlrBuffer input; /* a line with its newline, or a part of a long one */
	size_t offset;   /* how much of "input" is used up */
	long input_line; /* the number of that line */

	LlrBuffer segment; /* see script.c */
	bool lexing;       /* the segment is not used up, and psql's lexer may point into it */
	PsqlScanState lexer;
	promptStatus_t unfinished; /* what psql's lexer was last in the middle of */
	MariadbLexer mariadb;

	PQExpBufferData text; /* the current item, as far as it has been read */
	long line;            /* see script_line() */
	bool copy_ended;      /* the data of the current COPY has all been read */
};

/* script_input.c */
extern bool script_refuse(Script *script, const char *message, const char *hint);
extern const char *script_unread(const Script *script);
extern LlrTextResult script_read_more(Script *script);
extern const char *script_take_rest_of_line(Script *script, size_t *length);

#endif
