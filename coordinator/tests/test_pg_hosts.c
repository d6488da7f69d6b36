/*
 * test_pg_hosts.c
 *	  Taking a host out of libpq's lists.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "postgres/pg_hosts.h"

static void
test_dropping(void **state)
{
	static const struct
	{
		const char *lists[LLR_PG_HOST_OPTIONS];
		LlrPgPlace place;
		LlrPgDrop what;
		const char *expected; /* the lists, or "" if nothing is left */
	} cases[] = {
		{{"/a,/b,/c", "", "1,2,3"}, {"/b", "", "2", "5432"}, LLR_DROP_UP_TO_ADDRESS, "/c||3"},
		{{"/a,/b,/c", "", "1,2,3"}, {"/b", "", "2", "5432"}, LLR_DROP_ADDRESS, "/a,/c|,|1,3"},
		{{"/a,/b,/c", "", "7"}, {"/a", "", "7", "5432"}, LLR_DROP_UP_TO_ADDRESS, "/b,/c|,|7,7"},
		{{"/a,/a,/a", "", "1,2,3"}, {"/a", "", "2", "5432"}, LLR_DROP_UP_TO_ADDRESS, "/a||3"},
		{{"/a,/a", "", ""}, {"/a", "", "", "5432"}, LLR_DROP_UP_TO_ADDRESS, "/a||"},
		{{"/a,/b", "", "1,2"}, {"/b", "", "2", "5432"}, LLR_DROP_UP_TO_ADDRESS, ""},
		{{"/a,/b", "", "1,2"}, {"/c", "", "2", "5432"}, LLR_DROP_ADDRESS, ""},
		{{"/a,127.2,/c", "", "1"}, {"127.2", "::1", "1", "5432"}, LLR_DROP_HOST, "/a,/c|,|1,1"},

		/* An empty host is libpq's default, but only if no entry names the place. */
		{{"/a,,/c", "", "1"}, {"/default", "", "1", "5432"}, LLR_DROP_UP_TO_ADDRESS, "/c||1"},
		{{",/b,/c", "", "1"}, {"/b", "", "1", "5432"}, LLR_DROP_UP_TO_ADDRESS, "/c||1"},
		{{"/a,", "", "1"}, {"/a", "", "1", "5432"}, LLR_DROP_UP_TO_ADDRESS, "||1"},

		/* An empty port shows in either of two ways. */
		{{"/a,/a,/c", "", "1,,3"}, {"/a", "", "", "5432"}, LLR_DROP_UP_TO_ADDRESS, "/c||3"},
		{{"/a,/a,/c", "", "1,,3"}, {"/a", "", "5432", "5432"}, LLR_DROP_UP_TO_ADDRESS, "/c||3"},

		/* An address may be spelt otherwise than libpq prints it. */
		{{"a,a,c", "::2,0:0::1,::3", "1"},
		 {"a", "::1", "1", "5432"},
		 LLR_DROP_UP_TO_ADDRESS,
		 "c|::3|1"},
		{{"", "127.2,127.3", "1"},
		 {"127.2", "127.0.0.2", "1", "5432"},
		 LLR_DROP_UP_TO_ADDRESS,
		 "|127.3|1"},
	};

	(void) state;
	for (int i = 0; i < LLR_LENGTH(cases); i++)
	{
		LlrPgHosts hosts = {0};
		LlrBuffer left = {0};

		for (int option = 0; option < LLR_PG_HOST_OPTIONS; option++)
			llr_buffer_add(&hosts.lists[option], cases[i].lists[option]);
		if (llr_pg_hosts_drop(&hosts, &cases[i].place, cases[i].what))
			llr_buffer_printf(&left, "%s|%s|%s", llr_buffer_text(&hosts.lists[LLR_PG_HOST]),
							  llr_buffer_text(&hosts.lists[LLR_PG_HOSTADDR]),
							  llr_buffer_text(&hosts.lists[LLR_PG_PORT]));
		assert_string_equal(llr_buffer_text(&left), cases[i].expected);
		llr_buffer_free(&left);
		llr_pg_hosts_free(&hosts);
	}
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_dropping),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
