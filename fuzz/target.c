/*
 * target.c
 *	  What the targets share, and libFuzzer's way in.
 */
#include "target.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

extern int LLVMFuzzerTestOneInput(const uint8_t *input, size_t length);

int
LLVMFuzzerTestOneInput(const uint8_t *input, size_t length)
{
	target_run(input, length);
	return 0;
}

void
target_fail(const char *condition, const char *file, int line)
{
	fprintf(stderr, "%s:%d: this does not hold: %s\n", file, line, condition);
	abort();
}

bool
target_run(const void *input, size_t length)
{
	char *copy = calloc(1, length + 1);
	bool accepted;

	REQUIRE(copy != NULL);
	memcpy(copy, input, length);
	accepted = target_check(copy, length);
	free(copy);
	return accepted;
}

int
target_file(const char *bytes, size_t length)
{
	int descriptor = memfd_create("input", MFD_CLOEXEC);

	REQUIRE(descriptor >= 0);
	REQUIRE(pwrite(descriptor, bytes, length, 0) == (ssize_t) length);
	return descriptor;
}
