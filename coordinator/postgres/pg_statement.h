/*
 * pg_statement.h
 *	  Splits an application's SQL into statements, and tells which of them need our attention.
 */
#ifndef LLR_PG_STATEMENT_H
#define LLR_PG_STATEMENT_H

#include <stdbool.h>
#include <stddef.h>

typedef enum LlrStatementKind
{
	LLR_STATEMENT_DATA,      /* SELECT, INSERT, UPDATE, DELETE, MERGE or WITH */
	LLR_STATEMENT_OTHER,     /* none of the kinds here: DDL, DO, CALL, DECLARE and so on */
	LLR_STATEMENT_SETUP,     /* SET, RESET or SHOW, which take no snapshot */
	LLR_STATEMENT_LOCK,      /* which takes none either */
	LLR_STATEMENT_SAVEPOINT, /* SAVEPOINT or RELEASE */
	LLR_STATEMENT_ROLLBACK_TO,
	LLR_STATEMENT_CONTROL,    /* begins or ends a transaction */
	LLR_STATEMENT_CLIENT_COPY /* COPY FROM STDIN or TO STDOUT */
} LlrStatementKind;

typedef struct LlrStatement
{
	const char *start; /* in the string that is being split */
	size_t length;     /* without the semicolon */
	LlrStatementKind kind;
	bool may_set;         /* it is SET, RESET or DO, or it calls set_config() */
	bool may_set_session; /* and the change may outlast the transaction */
	bool resets_all;      /* it is RESET ALL */
} LlrStatement;

/* A place in a string of SQL, and the settings under which the server will read that string. */
typedef struct LlrSplitter
{
	const char *cursor;
	int encoding;          /* libpq's number for the client encoding */
	bool standard_strings; /* standard_conforming_strings */
} LlrSplitter;

extern bool llr_statement_next(LlrSplitter *splitter, LlrStatement *statement);
extern bool llr_statement_mentions(const LlrStatement *statement, const char *word);

#endif
