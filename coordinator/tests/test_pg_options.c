/*
 * test_pg_options.c
 *	  How options are judged that no libpq has yet.  t/134_libpq_options.pl has those that exist.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "postgres/pg_options.h"

#define OPTION(name, mark) (&(PQconninfoOption){.keyword = (name), .dispchar = (mark)})

static void
test_future_options(void **state)
{
	(void) state;
	assert_true(llr_option_is_secret(OPTION("token", "*")));
	assert_false(llr_option_is_for_clients(OPTION("token", "*")));
	assert_true(llr_option_is_for_clients(OPTION("tracefile", "D")));
	assert_true(llr_option_is_secret(OPTION("seed", "D*")));
	assert_true(llr_option_is_for_clients(OPTION("seed", "*D")));
	assert_true(llr_option_is_for_clients(OPTION("oauth_ca_file", "")));
	assert_false(llr_option_is_secret(OPTION("compression", "")));
	assert_false(llr_option_is_for_clients(OPTION("compression", "")));
}

static void
test_secrets_in_values(void **state)
{
	(void) state;
	assert_true(llr_text_holds_secret("host=a password = b"));
	assert_true(llr_text_holds_secret("passwords sslpassword=b"));
	assert_true(llr_text_holds_secret("postgres://u:p/q@h"));
	assert_true(llr_text_holds_secret("postgresql:///d?scram_client_key=b"));
	assert_false(llr_text_holds_secret("passwords"));
	assert_false(llr_text_holds_secret("postgresql://u@h:5432/d"));
	assert_false(llr_text_holds_secret("https://h:8443/u@d"));
}

int
main(void)
{
	const struct CMUnitTest tests[] = {cmocka_unit_test(test_future_options),
									   cmocka_unit_test(test_secrets_in_values)};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
