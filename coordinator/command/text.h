/*
 * text.h
 *	  Escaping text from users and servers, for a terminal or for JSON.  See text.c.
 */
#ifndef LLR_TEXT_H
#define LLR_TEXT_H

#include "base/buffer.h"

extern void text_add_message(LlrBuffer *buffer, const char *text);
extern void text_add_printable(LlrBuffer *buffer, const char *text);
extern void text_add_json(LlrBuffer *buffer, const char *text);
extern int text_width(const char *text);

#endif
