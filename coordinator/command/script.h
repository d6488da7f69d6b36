/*
 * script.h
 *	  Splitting a script into statements, backslash commands and COPY data.  See script.c.
 */
#ifndef LLR_SCRIPT_H
#define LLR_SCRIPT_H

#include <libpq-fe.h>

#include "command/variables.h"
#include "library/text_file.h"

typedef struct Script Script;

/* How the servers will read the next statement, and so how we must read it to find its end. */
typedef struct Dialect
{
	int encoding;          /* as libpq numbers them */
	bool standard_strings; /* a backslash in a plain string is an ordinary character */
	PGconn *connection; /* for quoting :'name' and :"name", which stay unexpanded if it is NULL */
	bool mariadb;       /* use MariaDB's quotes and comments, for which no connection is needed */
} Dialect;

/* Called as each statement begins, since the one before it may have changed the dialect. */
typedef bool (*DialectSource)(void *argument, Dialect *dialect, LlrError *error);

typedef enum ScriptItem
{
	SCRIPT_STATEMENT,
	SCRIPT_COMMAND, /* a backslash command; its text is the rest of the line */
	SCRIPT_END,
	SCRIPT_FAILED
} ScriptItem;

extern Script *script_open(LlrTextFile *file, const Variables *variables, DialectSource source,
						   void *argument);
extern void script_close(Script *script);
extern ScriptItem script_next(Script *script, LlrError *error);
extern char *script_text(const Script *script);
extern long script_line(const Script *script);
extern bool script_is_copy(const Script *script);
extern bool script_copy_data(Script *script, LlrBuffer *data, LlrError *error);

#endif
