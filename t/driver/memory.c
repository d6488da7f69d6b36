/*
 * memory.c
 *	  The program's allocator, and so that of libllr and libpq: it counts blocks, and fails on cue.
 */
#include <dlfcn.h>
#include <errno.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "driver.h"

/* A sanitizer allocates before it is ready for instrumented code. */
#define UNCHECKED __attribute__((no_sanitize("address", "undefined")))

#define STACK_REACH ((intptr_t) 1024 * 1024)

static atomic_long live_blocks;
static long countdown; /* the allocation that takes this to zero fails */
static bool failed;
static bool keeps_failing;
static intptr_t cue_frame;

static void *(*next_malloc)(size_t);
static void *(*next_calloc)(size_t, size_t);
static void *(*next_realloc)(void *, size_t);
static void (*next_free)(void *);

/* False while dlsym() is at work, which may itself allocate. */
UNCHECKED static bool
find_next(void)
{
	static bool searching;

	if (next_free != NULL || searching)
		return next_free != NULL;
	searching = true;
	next_malloc = (void *(*) (size_t)) dlsym(RTLD_NEXT, "malloc");
	next_calloc = (void *(*) (size_t, size_t)) dlsym(RTLD_NEXT, "calloc");
	next_realloc = (void *(*) (void *, size_t)) dlsym(RTLD_NEXT, "realloc");
	next_free = (void (*)(void *)) dlsym(RTLD_NEXT, "free");
	return true;
}

/*
 * What MariaDB Connector/C does on a stack of its own is spared.  It crashes there if memory runs
 * out while it connects, and leaks if that happens while it reads a result's columns.
 */
UNCHECKED static bool
is_on_our_stack(void)
{
	return labs(cue_frame - (intptr_t) __builtin_frame_address(0)) < STACK_REACH;
}

/* So is the allocation after that of the stack itself, or Connector/C 3.4 would leak the stack. */
#define CONNECTOR_STACK_BYTES ((size_t) 256 * 1024)

static _Thread_local bool follows_stack;

UNCHECKED static bool
may_allocate(void)
{
	bool strikes = countdown > 0 && !follows_stack && is_on_our_stack() && --countdown == 0;

	follows_stack = false;
	if (strikes)
		failed = true;
	if (find_next() && !strikes && !(failed && keeps_failing))
		return true;
	errno = ENOMEM;
	return false;
}

UNCHECKED static void *
counted(void *block)
{
	live_blocks += block != NULL;
	return block;
}

UNCHECKED void *
malloc(size_t size)
{
	void *block = may_allocate() ? counted(next_malloc(size)) : NULL;

	follows_stack = block != NULL && size == CONNECTOR_STACK_BYTES;
	return block;
}

UNCHECKED void *
calloc(size_t nmemb, size_t size)
{
	return may_allocate() ? counted(next_calloc(nmemb, size)) : NULL;
}

UNCHECKED void *
realloc(void *ptr, size_t size)
{
	if (ptr == NULL)
		return malloc(size);
	return may_allocate() ? next_realloc(ptr, size) : NULL;
}

UNCHECKED void
free(void *ptr)
{
	if (ptr == NULL || !find_next())
		return;
	live_blocks--;
	next_free(ptr);
}

/* That of a sanitizer would go past malloc(). */
UNCHECKED char *
strdup(const char *s)
{
	size_t size = strlen(s) + 1;
	char *copy = malloc(size);

	return copy != NULL ? memcpy(copy, s, size) : NULL;
}

/*
 * starve N [for good]: the Nth allocation from now fails, or every one from the Nth on; with 0,
 * none. The answer says whether the previous cue came, and how many blocks are in use.
 */
bool
run_starve(Driver *driver, int count, char **arguments)
{
	(void) driver;
	put_number("failed", failed);
	put_number("blocks", live_blocks);
	failed = false;
	keeps_failing = count > 1;
	cue_frame = (intptr_t) __builtin_frame_address(0);
	countdown = strtol(arguments[0], NULL, 10);
	return true;
}
