/*
 * script.h
 *	  Splitting a script into statements, backslash commands and COPY data, as psql does.
 */
#ifndef LLR_SCRIPT_H
#define LLR_SCRIPT_H

#include <libpq-fe.h>

#include "command/variables.h"
#include "library/text_file.h"

typedef struct Script Script;

/* How the servers will read the next statement. */
typedef struct Dialect
{
	int encoding; /* libpq's number for it */
	bool standard_strings;
	PGconn *connection; /* quotes the values of variables; with NULL they stay unexpanded */
	bool mariadb;       /* its quotes and comments apply, and no connection is needed */
} Dialect;

/* Called as each statement begins, since the one before it may have changed the dialect. */
typedef bool (*DialectSource)(void *argument, Dialect *dialect, LlrError *error);

typedef enum ScriptItem
{
	SCRIPT_STATEMENT,
	SCRIPT_COMMAND, /* the rest of the line after a backslash */
	SCRIPT_END,
	SCRIPT_FAILED
} ScriptItem;

/* The file and the variables must outlast the script.  Running out of memory here ends us. */
extern Script *script_open(LlrTextFile *file, const Variables *variables, DialectSource source,
						   void *argument);
extern void script_close(Script *script);

extern ScriptItem script_next(Script *script, LlrError *error);

/* The text of the last item.  It lasts until the next, and the caller may change it. */
extern char *script_text(const Script *script);

/* Where the last item begins, or where the failure is; 0 if the error's own message says so. */
extern long script_line(const Script *script);

/* Whether the last statement is a COPY. */
extern bool script_is_copy(const Script *script);

/* Replace data with the next batch of the lines after a COPY.  An empty one follows the last. */
extern bool script_copy_data(Script *script, LlrBuffer *data, LlrError *error);

#endif
