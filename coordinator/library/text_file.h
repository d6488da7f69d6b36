/*
 * text_file.h
 *	  Reading a text file line by line, however an editor saved it.  See text_file.c.
 */
#ifndef LLR_TEXT_FILE_H
#define LLR_TEXT_FILE_H

#include "base/error.h"

typedef enum LlrTextEncoding
{
	LLR_TEXT_UNDETECTED = 0, /* nothing has been read yet */
	LLR_TEXT_UNMARKED,       /* no byte-order mark: any superset of ASCII */
	LLR_TEXT_UTF8,           /* with a byte-order mark */
	LLR_TEXT_UTF16_LITTLE,
	LLR_TEXT_UTF16_BIG
} LlrTextEncoding;

typedef enum LlrTextResult
{
	LLR_TEXT_LINE,  /* a line, or the last part of one, without its line end */
	LLR_TEXT_PART,  /* the limit was reached, and the line goes on */
	LLR_TEXT_END,   /* there are no more lines */
	LLR_TEXT_FAILED /* the error is set */
} LlrTextResult;

/*
 * Called before each read(), to wait for input in the caller's own way.  To end the reading, it
 * sets the error and returns false.
 */
typedef bool (*LlrTextWaiter)(void *argument, int descriptor, LlrError *error);

/*
 * The caller sets the first group of fields, and zeroes the rest.  It also opens and closes the
 * descriptor.  Nothing needs freeing.
 */
typedef struct LlrTextFile
{
	int descriptor;
	const char *name;     /* for messages */
	const char *sqlstate; /* for errors */
	LlrTextWaiter waiter; /* may be NULL */
	void *waiter_argument;
	bool lone_return_ends_line; /* for files in which a carriage return is never data */

	LlrTextEncoding encoding;
	long line;        /* the number of the line last read from */
	bool inside_line; /* the end of that line has not been read yet */
	bool uses_crlf;   /* the first line ended in CRLF */
	bool exhausted;   /* read() has reported the end of the file */
	size_t start;     /* bytes[start] up to bytes[end] are not decoded yet */
	size_t end;
	unsigned char bytes[8192];
} LlrTextFile;

extern LlrTextResult llr_text_read(LlrTextFile *file, LlrBuffer *text, size_t limit,
								   LlrError *error);

#endif
