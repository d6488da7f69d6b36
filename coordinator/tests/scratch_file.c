/*
 * scratch_file.c
 *	  Files for tests to read, which vanish when they are closed.
 */
#include "tests/scratch_file.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cmocka.h>

int
scratch_file(const char *bytes, size_t length)
{
	int descriptor = memfd_create("scratch", MFD_CLOEXEC);

	assert_true(descriptor >= 0);
	assert_int_equal(pwrite(descriptor, bytes, length, 0), length);
	return descriptor;
}

const char *
scratch_path(int descriptor)
{
	static char path[32];

	snprintf(path, sizeof(path), "/dev/fd/%d", descriptor);
	return path;
}
