/*
 * buffer.h
 *	  A growing string that remembers running out of memory: see buffer.c.
 */
#ifndef LLR_BUFFER_H
#define LLR_BUFFER_H

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>

#define LLR_PRINTF(format_index, first) __attribute__((format(printf, format_index, first)))
#define LLR_LENGTH(array) ((int) (sizeof(array) / sizeof((array)[0])))

/* All zeroes is an empty buffer. */
typedef struct LlrBuffer
{
	char *data;
	size_t length;
	size_t capacity;
	bool broken; /* an allocation failed, and the text is incomplete */
} LlrBuffer;

extern void llr_buffer_add_bytes(LlrBuffer *buffer, const char *bytes, size_t length);
extern void llr_buffer_add(LlrBuffer *buffer, const char *text);
extern void llr_buffer_printf(LlrBuffer *buffer, const char *format, ...) LLR_PRINTF(2, 3);
extern void llr_buffer_vprintf(LlrBuffer *buffer, const char *format, va_list arguments)
	LLR_PRINTF(2, 0);

extern void llr_buffer_add_element(LlrBuffer *buffer, const char *text);
extern void llr_buffer_end_array(LlrBuffer *buffer);

extern void llr_buffer_make_ascii(LlrBuffer *buffer);

extern const char *llr_buffer_text(const LlrBuffer *buffer);

extern void llr_buffer_reset(LlrBuffer *buffer);
extern void llr_buffer_free(LlrBuffer *buffer);

#endif
