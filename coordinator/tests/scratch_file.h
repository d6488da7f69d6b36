/*
 * scratch_file.h
 *	  Files for tests to read, which vanish when they are closed.
 */
#ifndef LLR_SCRATCH_FILE_H
#define LLR_SCRATCH_FILE_H

#include <stddef.h>

/* A descriptor, at the start of a file that holds those bytes. */
extern int scratch_file(const char *bytes, size_t length);

/* A path that opens the same file.  It lasts until the next call. */
extern const char *scratch_path(int descriptor);

#endif
