/*
 * script_private.h
 *	  What script.c and script_input.c share.
 */
#ifndef LLR_SCRIPT_PRIVATE_H
#define LLR_SCRIPT_PRIVATE_H

#include "command/mariadb_lexer.h"
#include "command/script.h"
#include "fe_utils/psqlscan.h"

#define BLANKS " \t\r\n\f\v"

struct Script
{
	LlrTextFile *file;
	const Variables *variables;
	DialectSource source;
	void *source_argument;
	Dialect dialect;
	LlrError *error; /* that of the running call, for the lexer's callback */

	LlrBuffer input; /* a line with its newline, or the start of one */
	size_t offset;   /* how much of input is used up */
	long input_line;

	PsqlScanState lexer;
	LlrBuffer segment; /* the lexer points into it while lexing is true */
	bool lexing;
	promptStatus_t unfinished; /* what the lexer was last in the middle of */

	MariadbLexer mariadb;

	PQExpBufferData text;
	long line;
	bool copy_ended;
};

/* script_input.c */
extern bool script_refuse(Script *script, const char *message, const char *hint);
extern const char *script_unread(const Script *script);
extern LlrTextResult script_read_more(Script *script);
extern const char *script_take_rest_of_line(Script *script, size_t *length);

#endif
