/*
 * text.h
 *	  Text from users and from servers, written so that it stays text.
 */
#ifndef LLR_TEXT_H
#define LLR_TEXT_H

#include "base/buffer.h"

/* A message in any encoding, with its control characters spelt out, but for tabs and line ends. */
extern void text_add_message(LlrBuffer *buffer, const char *text);

/* UTF-8 for one line of a terminal.  Whatever is invalid or invisible is spelt out. */
extern void text_add_printable(LlrBuffer *buffer, const char *text);

/* The same as a JSON string, with U+FFFD for what is invalid; null for NULL. */
extern void text_add_json(LlrBuffer *buffer, const char *text);

/* How many columns printable text takes. */
extern int text_width(const char *text);

#endif
