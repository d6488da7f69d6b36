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
	LLR_STATEMENT_DATA,      /* reads or writes rows */
	LLR_STATEMENT_OTHER,     /* DDL and the like */
	LLR_STATEMENT_SETUP,     /* may have to come before the transaction's snapshot */
	LLR_STATEMENT_LOCK,      /* likewise */
	LLR_STATEMENT_SAVEPOINT, /* SAVEPOINT or RELEASE */
	LLR_STATEMENT_ROLLBACK_TO,
	LLR_STATEMENT_CONTROL, /* begins or ends a transaction */
	LLR_STATEMENT_CLIENT_COPY
} LlrStatementKind;

typedef struct LlrStatement
{
	const char *start;
	size_t length; /* without the semicolon */
	LlrStatementKind kind;
	bool may_set;         /* it is SET, RESET or DO, or it calls set_config() */
	bool may_set_session; /* and the change may outlast the transaction */
	bool resets_all;
} LlrStatement;

typedef struct LlrSplitter
{
	const char *cursor;
	int encoding;          /* libpq's number for the client encoding */
	bool standard_strings; /* standard_conforming_strings */
} LlrSplitter;

/* The next statement that is not empty, if there is one. */
extern bool llr_statement_next(LlrSplitter *splitter, LlrStatement *statement);

/* Whether its text has the word, which is in lower case, in any case and at any place. */
extern bool llr_statement_mentions(const LlrStatement *statement, const char *word);

#endif
