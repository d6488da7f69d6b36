/*
 * text_file.h
 *	  Reading a text file line by line, however an editor saved it.
 *
 * UTF-16 becomes UTF-8, and a byte-order mark is dropped; other bytes pass unchanged.  If the first
 * line ends in CRLF, every CRLF is a plain line end.  In other files a carriage return stays, since
 * there it may be data: a dump of text that was typed on Windows, for one.
 */
#ifndef LLR_TEXT_FILE_H
#define LLR_TEXT_FILE_H

#include "base/error.h"

typedef enum LlrTextEncoding
{
	LLR_TEXT_UNDETECTED = 0, /* nothing has been read yet */
	LLR_TEXT_UNMARKED,       /* any superset of ASCII */
	LLR_TEXT_UTF8,
	LLR_TEXT_UTF16_LITTLE,
	LLR_TEXT_UTF16_BIG
} LlrTextEncoding;

typedef enum LlrTextResult
{
	LLR_TEXT_LINE, /* a line, or the last part of one, without its line end */
	LLR_TEXT_PART, /* the limit was reached, and the line goes on */
	LLR_TEXT_END,
	LLR_TEXT_FAILED
} LlrTextResult;

/* Called before each read(), to wait in the caller's own way.  False ends the reading. */
typedef bool (*LlrTextWaiter)(void *argument, int descriptor, LlrError *error);

/* Set the first fields, and zero the rest.  Nothing needs freeing; the caller closes the file. */
typedef struct LlrTextFile
{
	int descriptor;
	const char *name;     /* for messages */
	const char *sqlstate; /* for errors */
	LlrTextWaiter waiter; /* may be NULL */
	void *waiter_argument;
	bool lone_return_ends_line; /* for files in which a carriage return is never data */

	LlrTextEncoding encoding;
	long line; /* the number of the line last read from */
	bool inside_line;
	bool uses_crlf;
	bool exhausted;
	size_t start; /* bytes[start] up to bytes[end] are not decoded yet */
	size_t end;
	unsigned char bytes[8192];
} LlrTextFile;

/* Append the next line to text, or about limit bytes of it.  A part is never empty. */
extern LlrTextResult llr_text_read(LlrTextFile *file, LlrBuffer *text, size_t limit,
								   LlrError *error);

#endif
