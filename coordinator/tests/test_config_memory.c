/*
 * test_config_memory.c
 *	  Fail each allocation of loading a configuration in turn, those inside libpq included.
 */
#include <dlfcn.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#include "library/config.h"
#include "tests/scratch_file.h"

/* The allocation that takes this to zero fails. */
static long countdown;

void *
realloc(void *ptr, size_t size)
{
	void *(*real)(void *, size_t) = (void *(*) (void *, size_t)) dlsym(RTLD_NEXT, "realloc");

	return countdown > 0 && --countdown == 0 ? NULL : real(ptr, size);
}

void *
malloc(size_t size)
{
	void *(*real)(size_t) = (void *(*) (size_t)) dlsym(RTLD_NEXT, "malloc");

	return countdown > 0 && --countdown == 0 ? NULL : real(size);
}

void *
calloc(size_t nmemb, size_t size)
{
	void *(*real)(size_t, size_t) = (void *(*) (size_t, size_t)) dlsym(RTLD_NEXT, "calloc");

	return countdown > 0 && --countdown == 0 ? NULL : real(nmemb, size);
}

static void
test_each_allocation_failing(void **state)
{
	static const char text[] = "[llr]\nlast_resource = b, a\ntimeout = 1s\n"
							   "[nodes]\na = host=h dbname=a\nb = postgresql://u@h/b\n";
	int descriptor = scratch_file(text, strlen(text));
	bool fired = true;
	int refusals = 0;

	(void) state;
	for (long nth = 1; fired; nth++)
	{
		LlrConfig config = {0};
		LlrError error = {0};
		bool loaded;

		countdown = nth;
		loaded = llr_config_load(&config, scratch_path(descriptor), &error);
		fired = countdown == 0;
		countdown = 0;
		if (loaded)
		{
			assert_string_equal(config.nodes[1].conninfo, "postgresql://u@h/b");
			assert_int_equal(config.last_resource_count, 2);
			assert_int_equal(config.timeout_ms, 1000);
		}
		else
		{
			assert_true(fired);
			assert_string_equal(error.sqlstate, LLR_STATE_OUT_OF_MEMORY);
			refusals++;
		}
		llr_config_free(&config);
		llr_error_free(&error);
	}
	assert_true(refusals > 0);
	close(descriptor);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {cmocka_unit_test(test_each_allocation_failing)};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
