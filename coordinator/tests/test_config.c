/*
 * test_config.c
 *	  What the configuration file accepts, and what it says about each mistake.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#include "library/config.h"
#include "protocol/limits.h"
#include "tests/scratch_file.h"

/* Whatever follows either of these is on line 5. */
#define THEN_SETTING "[nodes]\norders = dbname=a\n[llr]\nlast_resource = orders\n"
#define THEN_NODE "[llr]\nlast_resource = orders\n[nodes]\norders = dbname=a\n"
#define THEN_LAST_RESOURCE "[nodes]\norders = dbname=a\n[llr]\n\nlast_resource = "

static LlrConfig config;
static LlrError error;
static LlrBuffer text;

static int
release(void **state)
{
	(void) state;
	llr_config_free(&config);
	llr_error_free(&error);
	llr_buffer_free(&text);
	return 0;
}

static bool
load(const char *start, const char *rest)
{
	int descriptor;
	bool loaded;

	release(NULL);
	llr_buffer_printf(&text, "%s%s", start, rest);
	descriptor = scratch_file(llr_buffer_text(&text), text.length);
	loaded = llr_config_load(&config, scratch_path(descriptor), &error);
	close(descriptor);
	assert_int_equal(loaded, !llr_error_is_set(&error));
	return loaded;
}

static void
assert_loads(const char *start, const char *rest)
{
	if (!load(start, rest))
		fail_msg("%s: %s", rest, llr_error_format(&error, &text));
}

static void
assert_refused(const char *start, const char *rest, int line, const char *cause)
{
	char place[64];
	const char *message;

	if (load(start, rest))
		fail_msg("accepted: %s", rest);
	message = llr_error_format(&error, &text);
	snprintf(place, sizeof(place), "%s:%d: ", config.path, line);
	if (strstr(message, place) != message || strstr(message, cause) == NULL ||
		strstr(message, "hunter2") != NULL)
		fail_msg("%s: %s", rest, message);
	assert_string_equal(error.sqlstate, "F0000");
}

static void
test_defaults(void **state)
{
	(void) state;
	assert_loads(THEN_NODE, "");
	assert_int_equal(config.node_count, 1);
	assert_int_equal(config.last_resource_count, 1);
	assert_int_equal(config.commit_first, -1);
	assert_true(config.wait_until_visible);
	assert_int_equal(config.timeout_ms, 0);
	assert_int_equal(config.lock_timeout_ms, 60000);
	assert_int_equal(config.finish_timeout_ms, 10000);
}

static void
test_untidy_file(void **state)
{
	(void) state;
	assert_loads("\xEF\xBB\xBF  ; a comment\r\n\t[ LLR ] # another\r\n",
				 "  Last_Resource\xC2\xA0= BILLING ,\xC2\xA0orders ; best first\r\n"
				 "WAIT='Decision'\n \n commit_first = Eu-1.b\rfinish_timeout=2S\r\n"
				 "[Nodes]\r\nOrders=dbname=a\r\n\tbilling = dbname=b \r\nEU-1.b = dbname=c");
	assert_int_equal(config.node_count, 3);
	assert_string_equal(config.nodes[0].name, "orders");
	assert_string_equal(config.nodes[1].conninfo, "dbname=b");
	assert_int_equal(config.last_resource_count, 2);
	assert_int_equal(config.last_resources[0], 1);
	assert_int_equal(config.last_resources[1], 0);
	assert_int_equal(config.commit_first, 2);
	assert_false(config.wait_until_visible);
	assert_int_equal(config.finish_timeout_ms, 2000);
	assert_int_equal(llr_config_find_node(&config, "eu-1.B"), 2);
	assert_int_equal(llr_config_find_node(&config, "order"), -1);
}

static void
test_connection_strings_keep_their_comment_signs(void **state)
{
	static const char *const cases[][2] = {
		{"b = password=a#b;c", "password=a#b;c"},
		{"b = password = #a host=h", "password = #a host=h"},
		{"b = password='a #b \\' ;c' # note", "password='a #b \\' ;c'"},
		{"b = password=a\\ #b ; note", "password=a\\ #b"},
		{"b = password=a://b", "password=a://b"},
		{"b = postgresql://u:a#b;c@h/d # note", "postgresql://u:a#b;c@h/d"},
		{"b = postgres://h1:1,h2:2/d?user=a@b", "postgres://h1:1,h2:2/d?user=a@b"},
		{"b = \"host=h password='x'\" # note", "host=h password='x'"},
		{"b = dbname=caf\xC3\xA9", "dbname=caf\xC3\xA9"},
	};

	(void) state;
	for (int i = 0; i < LLR_LENGTH(cases); i++)
	{
		assert_loads(THEN_NODE, cases[i][0]);
		assert_string_equal(config.nodes[1].conninfo, cases[i][1]);
	}
}

static void
test_durations(void **state)
{
	static const struct
	{
		const char *text;
		int64_t expected_ms;
	} cases[] = {{"0", 0},
				 {"None", 0},
				 {"0s", 0},
				 {"250ms", 250},
				 {"1.1s", 1100},
				 {".5 s", 500},
				 {"2min", 120000},
				 {"1H", 3600000},
				 {"0.1ms", 1},
				 {"1d", 86400000},
				 {"2147483647ms", INT32_MAX}};

	(void) state;
	for (int i = 0; i < LLR_LENGTH(cases); i++)
	{
		assert_loads(THEN_SETTING "lock_timeout = ", cases[i].text);
		assert_int_equal(config.lock_timeout_ms, cases[i].expected_ms);
	}
}

static void
test_mistakes(void **state)
{
	static const char *const cases[][3] = {
		{THEN_SETTING, "timeuot = 1s", "unknown key \"timeuot\"\nHINT:  Did you mean \"timeout\"?"},
		{THEN_SETTING, "lock-timeout = 1s", "Did you mean \"lock_timeout\"?"},
		{THEN_SETTING, "billing = dbname=b", "Nodes go in [nodes]"},
		{THEN_SETTING, "[node]", "unknown section \"node\"\nHINT:  Did you mean \"nodes\"?"},
		{THEN_SETTING, "[nodes", "closing \"]\""},
		{THEN_SETTING, "[nodes] b = dbname=b", "after the section name"},
		{THEN_SETTING, "LAST_RESOURCE = orders", "already set on line 4"},
		{THEN_SETTING, "wait = # soon", "\"wait\" has no value"},
		{THEN_SETTING, "wait = soon", "either \"visible\" or \"decision\""},
		{THEN_SETTING, "timeout = 30", "no unit"},
		{THEN_SETTING, "timeout = 30m", "unit is not known"},
		{THEN_SETTING, "timeout = 1,5s", "unit is not known"},
		{THEN_SETTING, "timeout = -1s", "not a duration"},
		{THEN_SETTING, "timeout = 2147483648ms", "too long"},
		{THEN_SETTING, "timeout = 99999999999999999999999d", "too long"},
		{THEN_SETTING, "finish_timeout = none", "above zero"},
		{THEN_SETTING, "commit_first = order", "unknown node \"order\" in \"commit_first\""},
		{THEN_LAST_RESOURCE, "odrers", "Did you mean \"orders\"?"},
		{THEN_LAST_RESOURCE, "orders, Orders", "twice"},
		{THEN_LAST_RESOURCE, "orders,", "a comma with no node"},
		{THEN_NODE, "ORDERS = dbname=b", "\"orders\" is defined twice"},
		{THEN_NODE, "a b = dbname=b", "invalid node name"},
		{THEN_NODE, "o'b = dbname=b", "invalid node name"},
		{THEN_NODE, "caf\xC3\xA9 = dbname=b", "invalid node name"},
		{THEN_NODE, "-b = dbname=b", "invalid node name"},
		{THEN_NODE, "= dbname=b", "invalid node name"},
		{THEN_NODE, "b =", "no connection string"},
		{THEN_NODE, "b = dbname=caf\xE9", "not valid UTF-8"},
		{THEN_NODE, "b = host=h dbnmae=b", "Did you mean \"dbname\"?"},
		{THEN_NODE, "timeout = 5s", "Move it to the section [llr]"},
		{"\n\n\n\n", "wait = visible", "before any section"},
		{"\n\n\n[llr]\n", "last_resource = a", "without defining a node"},
		{"\n\n\n[nodes]\n", "a = dbname=a", "without setting \"last_resource\""},
	};

	(void) state;
	for (int i = 0; i < LLR_LENGTH(cases); i++)
		assert_refused(cases[i][0], cases[i][1], 5, cases[i][2]);
	assert_refused("", "", 1, "without defining a node");
}

/* These are refused either for what libpq would quote now, or for what it would on connecting. */
static void
test_misplaced_passwords_are_not_quoted(void **state)
{
	static const char *const cases[][3] = {
		{THEN_NODE, "hunter2", "no \"=\""},
		{THEN_NODE, "hunter2==", "no connection string"},
		{THEN_NODE, "  password=hunter2", "on one line"},
		{THEN_NODE, "postgresql://u:hunter2@h/d?sslmode=require", "invalid node name"},
		{THEN_NODE, "b = password=my hunter2", "Option 2 lacks"},
		{THEN_NODE, "b = password=my hunter2=x", "keyword of option 2"},
		{THEN_NODE, "b = password='hunter2", "closing quote"},
		{THEN_NODE, "b = host= password=hunter2", "\"host\" holds a password"},
		{THEN_NODE, "b = host=h;Password=hunter2", "\"host\" holds a password"},
		{THEN_NODE, "b = host=postgresql://u:hunter2@h", "a password or a URI"},
		{THEN_NODE, "b = mysql://u:hunter2@h", "names no database"},
		{THEN_NODE, "b = mysql://u:x@hunter2@h/d", "URI is malformed"},
		{THEN_NODE, "b = mysql://u:1/hunter2@h/d", "URI is malformed"},
		{THEN_NODE, "b = mariadb://u:hunter2/d", "URI is malformed"},
		{THEN_NODE, "b = mariadb://h:65536/d", "URI is malformed"},
		{THEN_NODE, "b = mariadb://[::1/d", "URI is malformed"},
		{THEN_NODE, "b = mariadb://u:hunter2%00@h/d", "URI is malformed"},
		{THEN_NODE, "b = mariadb://h/d?password=hunter2", "option 1 is not known"},
		{THEN_NODE, "b = mariadb://h/d?ssl=hunter2", "either \"required\" or"},
		{THEN_NODE, "b = mariadb://h/d?ssl=disabled&ssl-key=hunter2", "names a file for TLS"},
		{THEN_NODE, "b = mariadb://h/d?socket=a&socket=b", "given twice"},
		{THEN_NODE, "b = xa: library=l open=hunter2", "are needed"},
		{THEN_NODE, "b = xa: library=l symbol=s open='hunter2", "closing quote"},
		{THEN_NODE, "b = xa: library=l symbol=s open=a hunter2=b", "option 4 is not known"},
		{THEN_NODE, "b = resource: library=l symbol=s identity=i", "option 3 is not known"},
		{THEN_NODE, "b = redis://u:hunter2@h/d", "scheme is not supported"},
		{THEN_NODE, "b = jdbc:postgresql://h/d?password=hunter2", "scheme is not supported"},
		{THEN_NODE, "b = postgresql://u:hunter2%zz@h/d", "URI is malformed"},
		{THEN_NODE, "b = postgresql://u:a@hunter2@h/d", "URI is malformed"},
		{THEN_NODE, "b = postgresql://u:1/hunter2@h/d", "URI is malformed"},
		{THEN_NODE, "b = postgresql://u:hunter2@[::1/d", "URI is malformed"},
		{THEN_NODE, "b = postgresql://u:hunter2/d", "port is not a number"},
		{THEN_SETTING, "postgresql://u:hunter2@h/d?a=b", "unknown key"},
		{THEN_SETTING, "password = hunter2", "unknown key \"password\""},
		{THEN_SETTING, "timeout = 5s password=hunter2", "invalid value"},
		{THEN_LAST_RESOURCE, "host=h password=hunter2", "unknown node in"},
	};

	(void) state;
	for (int i = 0; i < LLR_LENGTH(cases); i++)
		assert_refused(cases[i][0], cases[i][1], 5, cases[i][2]);
}

static void
test_limits(void **state)
{
	LlrBuffer more = {0};

	(void) state;
	llr_buffer_printf(&more, "%0*d = dbname=%0100000d\n", LLR_MAX_NODE_NAME, 0, 0);
	for (int i = 2; i < LLR_MAX_NODES; i++)
		llr_buffer_printf(&more, "n%d = dbname=d\n", i);
	assert_loads(THEN_NODE, more.data);
	assert_int_equal(config.node_count, LLR_MAX_NODES);
	assert_int_equal(strlen(config.nodes[1].conninfo), strlen("dbname=") + 100000);

	llr_buffer_add(&more, "surplus = dbname=d\n");
	assert_refused(THEN_NODE, more.data, LLR_MAX_NODES + 4, "the limit is 1024");

	llr_buffer_reset(&more);
	llr_buffer_printf(&more, "%0*d = dbname=d", LLR_MAX_NODE_NAME + 1, 0);
	assert_refused(THEN_NODE, more.data, 5, "invalid node name");
	llr_buffer_free(&more);
}

static void
test_unreadable_files(void **state)
{
	(void) state;
	release(NULL);
	setenv("LLR_CONFIG", "/nonexistent/llr.conf", 1);
	assert_false(llr_config_load(&config, NULL, &error));
	assert_non_null(strstr(llr_error_summary(&error), "\"/nonexistent/llr.conf\": No such file"));

	release(NULL);
	assert_false(llr_config_load(&config, "/", &error));
	assert_string_equal(llr_error_summary(&error), "could not read \"/\": Is a directory");
	assert_string_equal(error.sqlstate, "F0000");
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_defaults),
		cmocka_unit_test(test_untidy_file),
		cmocka_unit_test(test_connection_strings_keep_their_comment_signs),
		cmocka_unit_test(test_durations),
		cmocka_unit_test(test_mistakes),
		cmocka_unit_test(test_misplaced_passwords_are_not_quoted),
		cmocka_unit_test(test_limits),
		cmocka_unit_test(test_unreadable_files),
	};

	return cmocka_run_group_tests(tests, NULL, release);
}
