/*
 * test_address.c
 *	  The parts of the addresses that are accepted.  test_config.c has those that are refused.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "kinds/address.h"

static LlrAddress
parse(const char *text)
{
	LlrAddress address = {0};
	LlrError error = {0};

	assert_true(llr_address_parse(text, &address, &error));
	return address;
}

static void
test_whole_uri(void **state)
{
	LlrAddress address = parse("mysql://a%20b:p%40:s@[::1]:3307/d%2Fb?ssl-ca=/a%26b&ssl=verify");

	(void) state;
	assert_string_equal(address.user, "a b");
	assert_string_equal(address.password, "p@:s");
	assert_string_equal(address.host, "::1");
	assert_int_equal(address.port, 3307);
	assert_string_equal(address.database, "d/b");
	assert_string_equal(address.ssl_ca, "/a&b");
	assert_int_equal(address.ssl, LLR_SSL_VERIFY);
	llr_address_free(&address);
}

static void
test_least_uri(void **state)
{
	LlrAddress address = parse("mariadb:///d");

	(void) state;
	assert_null(address.user);
	assert_null(address.password);
	assert_null(address.host);
	assert_int_equal(address.port, 0);
	assert_string_equal(address.database, "d");
	llr_address_free(&address);
}

static void
test_ssl(void **state)
{
	static const struct
	{
		const char *text;
		LlrSslMode mode;
	} cases[] = {{"mysql://h/d", LLR_SSL_UNSAID},
				 {"mysql://h/d?ssl=disabled", LLR_SSL_DISABLED},
				 {"mysql://h/d?ssl=required&ssl-ca=a", LLR_SSL_REQUIRED},
				 {"mysql://h/d?ssl-ca=a", LLR_SSL_VERIFY},
				 {"mysql://h/d?ssl-cert=a", LLR_SSL_VERIFY},
				 {"mysql://h/d?ssl-key=a", LLR_SSL_VERIFY}};

	(void) state;
	for (int i = 0; i < LLR_LENGTH(cases); i++)
	{
		LlrAddress address = parse(cases[i].text);

		assert_int_equal(address.ssl, cases[i].mode);
		llr_address_free(&address);
	}
}

static void
test_pairs(void **state)
{
	LlrAddress address = parse("xa:library = a\\ b symbol=s  open='q=1, \\'#\\\\' identity=''");

	(void) state;
	assert_string_equal(address.library, "a b");
	assert_string_equal(address.symbol, "s");
	assert_string_equal(address.open, "q=1, '#\\");
	assert_string_equal(address.identity, "");
	llr_address_free(&address);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {cmocka_unit_test(test_whole_uri),
									   cmocka_unit_test(test_least_uri), cmocka_unit_test(test_ssl),
									   cmocka_unit_test(test_pairs)};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
