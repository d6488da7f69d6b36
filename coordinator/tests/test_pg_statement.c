/*
 * test_pg_statement.c
 *	  Splitting an application's SQL, and telling which statements need attention.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <libpq-fe.h>

#include "base/buffer.h"
#include "postgres/pg_statement.h"

static void
assert_splits_in(const char *encoding, bool standard_strings, const char *sql, const char *expected)
{
	LlrSplitter splitter = {sql, pg_char_to_encoding(encoding), standard_strings};
	LlrStatement statement;
	LlrBuffer pieces = {0};

	while (llr_statement_next(&splitter, &statement))
		llr_buffer_printf(&pieces, "<%.*s>", (int) statement.length, statement.start);
	assert_string_equal(llr_buffer_text(&pieces), expected);
	llr_buffer_free(&pieces);
}

static void
assert_splits(const char *sql, const char *expected)
{
	assert_splits_in("UTF8", true, sql, expected);
}

/* Each statement of the text is of that kind. */
static void
assert_kind(LlrStatementKind kind, const char *sql)
{
	LlrSplitter splitter = {sql, pg_char_to_encoding("UTF8"), true};
	LlrStatement statement;

	assert_true(llr_statement_next(&splitter, &statement));
	do
	{
		if (statement.kind != kind)
			fail_msg("kind %d: %.*s", statement.kind, (int) statement.length, statement.start);
	} while (llr_statement_next(&splitter, &statement));
}

static void
test_semicolons_and_comments(void **state)
{
	(void) state;
	assert_splits("", "");
	assert_splits(" ; -- a; b\n;/* c; */", "");
	assert_splits(";;a;; b ;c", "<a>< b ><c>");
	assert_splits("a -- b;\rc; d", "<a -- b;\rc>< d>");
	assert_splits("a /* /* ; */ ; */ b; c", "<a /* /* ; */ ; */ b>< c>");
	assert_splits("a /*/ ; */; b", "<a /*/ ; */>< b>");
	assert_splits("a (b; (c;) d;); e", "<a (b; (c;) d;)>< e>");
}

static void
test_quotes(void **state)
{
	(void) state;
	assert_splits("a 'b;'';' \"c;\"\";\"; d", "<a 'b;'';' \"c;\"\";\">< d>");
	assert_splits("a '\\'; b E'\\';'; c e'\\\\'; d", "<a '\\'>< b E'\\';'>< c e'\\\\'>< d>");
	assert_splits("date'\\'; b", "<date'\\'>< b>");
	assert_splits_in("UTF8", false, "a '\\';' \"\\\"; b", "<a '\\';' \"\\\">< b>");
	assert_splits("a $$;$$ $x1$ $$; $x1$; b", "<a $$;$$ $x1$ $$; $x1$>< b>");
	assert_splits("a $1$; b$c$; d", "<a $1$>< b$c$>< d>");
}

static void
test_client_encodings(void **state)
{
	(void) state;
	assert_splits_in("SJIS", true, "a E'\x95\\'; b", "<a E'\x95\\'>< b>");
	assert_splits_in("LATIN1", true, "a E'\x95\\'; b'", "<a E'\x95\\'; b'>");
	assert_splits("a '\xf0", "<a '\xf0>");
}

static void
test_text_cut_short(void **state)
{
	(void) state;
	assert_splits("a; 'b; c", "<a>< 'b; c>");
	assert_splits("a; E'\\", "<a>< E'\\>");
	assert_splits("a; $x$ b; $x", "<a>< $x$ b; $x>");
	assert_splits("a; /* b; c", "<a>< /* b; c>");
}

static void
test_routine_bodies(void **state)
{
	(void) state;
	assert_splits("CREATE FUNCTION f() BEGIN ATOMIC a; CASE b END; END; END",
				  "<CREATE FUNCTION f() BEGIN ATOMIC a; CASE b END; END>< END>");
	assert_splits("create or replace procedure p() begin atomic a; end; b",
				  "<create or replace procedure p() begin atomic a; end>< b>");
	assert_splits("SELECT begin atomic; COMMIT", "<SELECT begin atomic>< COMMIT>");
}

static void
test_transaction_control(void **state)
{
	(void) state;
	assert_kind(LLR_STATEMENT_CONTROL,
				"BEGIN; start transaction; /* a */ CoMmIt; -- b\nEND WORK; ABORT; ROLLBACK;"
				"ROLLBACK AND CHAIN; COMMIT PREPARED 'a'; ROLLBACK PREPARED 'to';"
				"PREPARE/**/TRANSACTION'a'");
	assert_kind(LLR_STATEMENT_ROLLBACK_TO, "ROLLBACK TO a; rollback work to savepoint a");
	assert_kind(LLR_STATEMENT_SAVEPOINT, "SAVEPOINT a; RELEASE a");
	assert_kind(LLR_STATEMENT_OTHER, "PREPARE transaction AS SELECT 1; committed; \"commit\";"
									 "PREPARE transaction (int) AS SELECT $1");
}

static void
test_other_kinds(void **state)
{
	(void) state;
	assert_kind(LLR_STATEMENT_DATA, "SELECT 1; INSERT a; UPDATE a; DELETE a; WITH a; MERGE a");
	assert_kind(LLR_STATEMENT_SETUP, "SET a; RESET a; SHOW a");
	assert_kind(LLR_STATEMENT_LOCK, "LOCK a");
	assert_kind(LLR_STATEMENT_CLIENT_COPY, "COPY a FROM STDIN; copy (select 1) to stdout");
	assert_kind(LLR_STATEMENT_OTHER,
				"COPY a FROM 'stdin'; COPY (SELECT * FROM stdin) TO 'f'; TABLE a; CALL p()");
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_semicolons_and_comments),
		cmocka_unit_test(test_quotes),
		cmocka_unit_test(test_client_encodings),
		cmocka_unit_test(test_text_cut_short),
		cmocka_unit_test(test_routine_bodies),
		cmocka_unit_test(test_transaction_control),
		cmocka_unit_test(test_other_kinds),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
