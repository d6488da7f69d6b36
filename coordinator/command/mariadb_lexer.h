/*
 * mariadb_lexer.h
 *	  Finding where a statement ends, with MariaDB's quotes and comments.
 */
#ifndef LLR_MARIADB_LEXER_H
#define LLR_MARIADB_LEXER_H

#include "command/variables.h"

typedef enum MariadbPlace
{
	MARIADB_CODE,
	MARIADB_QUOTE,
	MARIADB_ESCAPE,
	MARIADB_LINE_COMMENT,
	MARIADB_COMMENT,
	MARIADB_KEPT_COMMENT /* one that the server reads: a hint, or code for some versions */
} MariadbPlace;

/* All zeroes is the start of a statement. */
typedef struct MariadbLexer
{
	MariadbPlace place;
	char quote;
} MariadbLexer;

/*
 * Append a segment to the text, without its comments and with its variables expanded.  A segment
 * has a semicolon only at its end, and splits no token.  Returns whether it ends the statement.
 */
extern bool mariadb_lex(MariadbLexer *lexer, const char *segment, bool backslash_escapes,
						const Variables *variables, LlrBuffer *text);

/* What is wrong if the script ends here, or NULL. */
extern const char *mariadb_unfinished(const MariadbLexer *lexer);

/* Whether PostgreSQL and MariaDB agree on where the strings and comments of a statement are. */
extern bool mariadb_reads_alike(const char *statement);

#endif
