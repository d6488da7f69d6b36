/*
 * target.h
 *	  What must hold of a parser for any input.  Each fuzz_*.c is one target, and is linked twice:
 *	  with seeded.c for "make test", and with libFuzzer for "make fuzz".
 */
#ifndef FUZZ_TARGET_H
#define FUZZ_TARGET_H

#include "base/buffer.h"

/* Good inputs, and pieces that mean something to the parser.  Each list ends in NULL. */
extern const char *const target_examples[];
extern const char *const target_words[];

/* A NUL follows the input, which may hold others.  Returns whether the parser accepted it. */
extern bool target_check(const char *input, size_t length);

/* Abort unless the condition holds. */
#define REQUIRE(condition) ((condition) ? (void) 0 : target_fail(#condition, __FILE__, __LINE__))
extern _Noreturn void target_fail(const char *condition, const char *file, int line);

/* Call target_check() on a copy that has no byte to spare, so that a sanitizer sees overruns. */
extern bool target_run(const void *input, size_t length);

/* A descriptor, at the start of a file that holds those bytes and vanishes when it is closed. */
extern int target_file(const char *bytes, size_t length);

#endif
