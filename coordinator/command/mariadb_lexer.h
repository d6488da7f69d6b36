/*
 * mariadb_lexer.h
 *	  Finding where a statement ends, with MariaDB's quotes and comments.  See mariadb_lexer.c.
 */
#ifndef LLR_MARIADB_LEXER_H
#define LLR_MARIADB_LEXER_H

#include "command/variables.h"

/* What the lexer is in the middle of. */
typedef enum MariadbPlace
{
	MARIADB_CODE,
	MARIADB_QUOTE,  /* a string or a quoted identifier */
	MARIADB_ESCAPE, /* a string, just after a backslash */
	MARIADB_LINE_COMMENT,
	MARIADB_COMMENT,
	MARIADB_KEPT_COMMENT /* a comment that the server reads: a hint, or code for some versions */
} MariadbPlace;

/* All zeroes is the start of a statement. */
typedef struct MariadbLexer
{
	MariadbPlace place;
	char quote; /* the character that opened the quote, and will close it */
} MariadbLexer;

extern bool mariadb_lex(MariadbLexer *lexer, const char *segment, bool backslash_escapes,
						const Variables *variables, LlrBuffer *text);
extern const char *mariadb_unfinished(const MariadbLexer *lexer);
extern bool mariadb_reads_alike(const char *statement);

#endif
