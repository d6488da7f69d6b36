/*
 * fuzz_pg_statement.c
 *	  The pieces of a text leave nothing out, and each is the same statement when it is sent alone.
 */
#include <string.h>

#include <libpq-fe.h>

#include "postgres/pg_statement.h"
#include "target.h"

const char *const target_examples[] = {
	"SELECT 'a;''b', \"c;\", $f$ ; $f$, E'\\';' (d; e); /* f; /* g */ */ COMMIT -- h;\n;",
	"CREATE OR REPLACE FUNCTION f() BEGIN ATOMIC a; CASE b END; END; ROLLBACK TO s",
	"COPY t FROM STDIN; PREPARE TRANSACTION '\x95\\'", NULL};
const char *const target_words[] = {";",
									"\n",
									"\r",
									" ",
									"'",
									"\"",
									"E'",
									"$$",
									"$f$",
									"$1",
									"\\",
									"--",
									"/*",
									"*/",
									"(",
									")",
									" end ",
									" case ",
									" begin atomic ",
									"\x95",
									"\x81\x30",
									"\xf0",
									NULL};

/* How many statements that part of the text has, after the prefix; and the kind of the last. */
static int
count_alone(LlrSplitter splitter, const char *prefix, const char *start, const char *end,
			LlrStatementKind *kind)
{
	LlrBuffer text = {0};
	LlrStatement statement;
	int count = 0;

	llr_buffer_printf(&text, "%s%.*s", prefix, (int) (end - start), start);
	splitter.cursor = llr_buffer_text(&text);
	for (; llr_statement_next(&splitter, &statement); count++)
		*kind = statement.kind;
	llr_buffer_free(&text);
	return count;
}

/* Returns whether the text is free of transaction control, as a node demands. */
static bool
check_dialect(const char *input, const char *encoding, bool standard_strings)
{
	LlrSplitter splitter = {input, pg_char_to_encoding(encoding), standard_strings};
	const char *limit = input + strlen(input);
	const char *end = input;
	LlrStatement statement;
	LlrStatementKind kind;
	bool allowed = true;

	while (llr_statement_next(&splitter, &statement))
	{
		REQUIRE(statement.start >= end && statement.length > 0);
		REQUIRE(count_alone(splitter, "", end, statement.start, &kind) == 0);
		end = statement.start + statement.length;
		REQUIRE(end == limit || (end < limit && *end == ';'));
		REQUIRE(count_alone(splitter, "", statement.start, end, &kind) == 1);
		REQUIRE(kind == statement.kind);
		REQUIRE(count_alone(splitter, "; /* ';' */ -- \"\n", statement.start, end, &kind) == 1);
		REQUIRE(kind == statement.kind);
		allowed = allowed && kind != LLR_STATEMENT_CONTROL;
	}
	REQUIRE(splitter.cursor == limit);
	REQUIRE(count_alone(splitter, "", end, limit, &kind) == 0);
	return allowed;
}

bool
target_check(const char *input, size_t length)
{
	(void) length;
	check_dialect(input, "SJIS", false);
	check_dialect(input, "GB18030", true);
	return check_dialect(input, "UTF8", true);
}
