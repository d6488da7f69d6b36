/*
 * test_script.c
 *	  Splitting scripts into statements, backslash commands and COPY data.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#include "command/script.h"
#include "tests/scratch_file.h"

/* The size of the pieces in which script.c reads a long line. */
#define PIECE 65536

static const char *const definitions[] = {"n=1",      "n=42",      "name=O'Br\\ien \"x\"",
										  "two=a; b", "slash=\\q", "empty="};
static const Variables variables = {definitions, LLR_LENGTH(definitions)};
static Dialect dialect;

static bool
give_dialect(void *argument, Dialect *given, LlrError *error)
{
	(void) argument;
	(void) error;
	*given = dialect;
	return true;
}

static int
set_up(void **state)
{
	(void) state;

	/* libpq quotes with any connection object, even one that never got as far as a socket. */
	dialect = (Dialect){pg_char_to_encoding("UTF8"), true, PQconnectStart("malformed"), false};
	return 0;
}

static int
tear_down(void **state)
{
	(void) state;
	PQfinish(dialect.connection);
	return 0;
}

static bool
add_copy_data(Script *script, LlrBuffer *items, LlrError *error)
{
	LlrBuffer data = {0};
	bool succeeded;

	llr_buffer_add(items, "{");
	while ((succeeded = script_copy_data(script, &data, error)) && data.length > 0)
		llr_buffer_add(items, data.data);
	llr_buffer_add(items, "}");
	llr_buffer_free(&data);
	return succeeded;
}

/* Items are written LINE<statement>, LINE[command], {COPY data} and LINE!error. */
static void
assert_splits(const char *text, const char *expected)
{
	LlrTextFile file = {
		.descriptor = scratch_file(text, strlen(text)), .name = "f", .sqlstate = LLR_STATE_SYSTEM};
	Script *script = script_open(&file, &variables, give_dialect, NULL);
	LlrBuffer items = {0};
	LlrError error = {0};
	ScriptItem item;

	while ((item = script_next(script, &error)) == SCRIPT_STATEMENT || item == SCRIPT_COMMAND)
	{
		llr_buffer_printf(&items, item == SCRIPT_COMMAND ? "%ld[%s]" : "%ld<%s>",
						  script_line(script), script_text(script));
		if (item == SCRIPT_STATEMENT && script_is_copy(script) &&
			!add_copy_data(script, &items, &error))
			break;
	}
	if (item != SCRIPT_END)
		llr_buffer_printf(&items, "%ld!%s", script_line(script), llr_error_summary(&error));
	assert_string_equal(llr_buffer_text(&items), expected);
	script_close(script);
	close(file.descriptor);
	llr_buffer_free(&items);
	llr_error_free(&error);
}

static void
test_statements(void **state)
{
	(void) state;
	assert_splits("", "");
	assert_splits(" ;\n-- a; 'b\n/* c; */ ;\n/* d */", "");
	assert_splits("a; b;\n\n  c\n\nd", "1<a;>1<b;>3<c\n\nd\n>");
	assert_splits("a -- b; 'c\n, 1--2\n;", "1<a \n, 1\n;>");
	assert_splits("/* a\n/* ; */ -- \\x\n*/\nb;", "4</* a\n/* ; */ -- \\x\n*/\nb;>");
	assert_splits("a 'x;''--\n\\node y' \"z;--\"; b;", "1<a 'x;''--\n\\node y' \"z;--\";>2<b;>");
	assert_splits("a $f$ ; $$ \\x -- $f$; b (c; d);", "1<a $f$ ; $$ \\x -- $f$;>1<b (c; d);>");
	assert_splits("a \\; b \\:n;", "1<a ; b :n;>");
	assert_splits("CREATE FUNCTION f() BEGIN ATOMIC a; CASE b END; END; c;",
				  "1<CREATE FUNCTION f() BEGIN ATOMIC a; CASE b END; END;>1<c;>");
	assert_splits("a 'x\r\ny';\r\nb;\r\n", "1<a 'x\ny';>3<b;>");
	assert_splits("a;\nb 'x\r\ny';\n", "1<a;>2<b 'x\r\ny';>");
}

static void
test_backslashes_in_strings(void **state)
{
	(void) state;
	assert_splits("a '\\'; b E'\\';\\\\'; c E'\\\n';", "1<a '\\';>1<b E'\\';\\\\';>1<c E'\\\n';>");
	dialect.standard_strings = false;
	assert_splits("a '\\'; b'; c;", "1<a '\\'; b';>1<c;>");
	dialect.encoding = pg_char_to_encoding("SJIS");
	assert_splits("a '\x95\\'; \x95\\ b;", "1<a '\x95\\';>1<\x95\\ b;>");
	dialect.encoding = pg_char_to_encoding("GB18030");
	assert_splits("a \x81\x30", "1<a \x81\x30\n>");
}

static void
test_commands(void **state)
{
	(void) state;
	assert_splits("\\node a, b\nx;\n  \\node *", "1[node a, b]2<x;>3[node *]");
	assert_splits("x 'y'; /* c */ \\node a\r\nz", "1<x 'y';>1[node a]2<z\n>");
	assert_splits("\\node a\rx; -- c\ry;\r", "1[node a]1<x;>1<y;>");
	assert_splits("\\", "1[]");
	assert_splits("\nx 'y'\n\\node a\n",
				  "2!the statement has not ended at the backslash on line 3");
}

static void
test_variables(void **state)
{
	(void) state;
	assert_splits("a :n :nn ':n' b::n :{?n} :{?m} :'m' :empty;",
				  "1<a 42 :nn ':n' b::n TRUE FALSE :'m' ;>");
	assert_splits("a :'name' :\"name\" :'empty';",
				  "1<a  E'O''Br\\\\ien \"x\"' \"O'Br\\ien \"\"x\"\"\" '';>");
	assert_splits("\n:two c;", "2<a;>2<b c;>");
	assert_splits("a :slash;", "1!the value of a variable holds a backslash outside quotes");
}

static void
test_scripts_cut_short(void **state)
{
	(void) state;
	assert_splits("a;\nb 'c;\n\n", "1<a;>2!unterminated quoted string");
	assert_splits("b \"c;", "1!unterminated quoted identifier");
	assert_splits("b $x$ c $$;", "1!unterminated dollar-quoted string");
	assert_splits("a;\n/* /* */\nb;", "1<a;>2!unterminated /* comment");
	assert_splits("b (c;\nd;", "1!unclosed parenthesis");
}

static void
test_copy_data(void **state)
{
	(void) state;
	assert_splits("COPY t;\n1\t'a;\n\n\\N -- :n\n\\.x\n\\.\nb;",
				  "1<COPY t;>{1\t'a;\n\n\\N -- :n\n\\.x\n}7<b;>");
	assert_splits("/* c */copy t; a;\r\n1\r\n\\.\r\nb;", "1</* c */copy t;>{1\n}1<a;>4<b;>");
	assert_splits("COPY t; COPY u;\n\\.\n2\r\n\\.\r\n", "1<COPY t;>{}1<COPY u;>{2\r\n}");
	assert_splits("COPY t;\n1", "1<COPY t;>{1\n}");
	assert_splits("COPY t;\r1\r\\.\r",
				  "1<COPY t;>{}1!COPY data cannot follow a carriage return alone");
	assert_splits("copycat;\n1", "1<copycat;>2<1\n>");
	assert_splits("COPY t;\n1\n  \\.\nb;",
				  "1<COPY t;>{}3!the \\. that ends COPY data has blanks around it");
}

/* Slide the text along a long line, so that a piece ends at each of its bytes in turn. */
static void
test_tokens_across_pieces(void **state)
{
	static const char tail[] = "E'\\';' $q$;$q$ :n /*;*/; COPY t; -- c;\n\\.\n\\node a";
	LlrBuffer text = {0};
	LlrBuffer expected = {0};

	(void) state;
	for (int width = PIECE - (int) sizeof(tail); width <= PIECE; width++)
	{
		llr_buffer_reset(&text);
		llr_buffer_reset(&expected);
		llr_buffer_printf(&text, "%-*s%s", width, "a", tail);
		llr_buffer_printf(&expected, "1<%-*sE'\\';' $q$;$q$ 42 /*;*/;>1<COPY t;>{}3[node a]", width,
						  "a");
		assert_splits(text.data, expected.data);
	}

	llr_buffer_reset(&text);
	llr_buffer_reset(&expected);
	llr_buffer_printf(&text, "COPY t;\n%0*d\\.\n\\.\nb;", PIECE, 0);
	llr_buffer_printf(&expected, "1<COPY t;>{%0*d\\.\n}4<b;>", PIECE, 0);
	assert_splits(text.data, expected.data);
	llr_buffer_free(&text);
	llr_buffer_free(&expected);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(test_statements, set_up, tear_down),
		cmocka_unit_test_setup_teardown(test_backslashes_in_strings, set_up, tear_down),
		cmocka_unit_test_setup_teardown(test_commands, set_up, tear_down),
		cmocka_unit_test_setup_teardown(test_variables, set_up, tear_down),
		cmocka_unit_test_setup_teardown(test_scripts_cut_short, set_up, tear_down),
		cmocka_unit_test_setup_teardown(test_copy_data, set_up, tear_down),
		cmocka_unit_test_setup_teardown(test_tokens_across_pieces, set_up, tear_down),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
