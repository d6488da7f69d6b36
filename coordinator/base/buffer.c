/*
 * buffer.c
 *	  A growing string that remembers running out of memory.
 *
 * The coordinator's code runs in applications as well as in backends, so it can use neither
 * palloc() nor StringInfo, and must survive a failed malloc().  As with libpq's PQExpBuffer, a
 * failure marks the buffer as broken and later appends do nothing.  A caller therefore builds a
 * whole text, and checks "broken" once before using it.
 */
#include "base/buffer.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Make room for more bytes and a terminator. */
static bool
reserve(LlrBuffer *buffer, size_t more)
{
	size_t capacity = buffer->capacity > 0 ? buffer->capacity : 64;
	char *data;

	if (buffer->broken || more > SIZE_MAX / 4 - buffer->length)
	{
		buffer->broken = true;
		return false;
	}
	if (buffer->length + more < buffer->capacity)
		return true;
	while (capacity <= buffer->length + more)
		capacity *= 2;
	data = realloc(buffer->data, capacity);
	if (data == NULL)
	{
		buffer->broken = true;
		return false;
	}
	buffer->data = data;
	buffer->capacity = capacity;
	return true;
}

void
llr_buffer_add_bytes(LlrBuffer *buffer, const char *bytes, size_t length)
{
	if (!reserve(buffer, length))
		return;
	memcpy(buffer->data + buffer->length, bytes, length);
	buffer->length += length;
	buffer->data[buffer->length] = '\0';
}

void
llr_buffer_add(LlrBuffer *buffer, const char *text)
{
	llr_buffer_add_bytes(buffer, text, strlen(text));
}

void
llr_buffer_vprintf(LlrBuffer *buffer, const char *format, va_list arguments)
{
	va_list measured;
	int length;

	va_copy(measured, arguments);
	length = vsnprintf(NULL, 0, format, measured);
	va_end(measured);
	if (length < 0)
		buffer->broken = true;
	else if (reserve(buffer, (size_t) length))
		buffer->length += (size_t) vsnprintf(buffer->data + buffer->length, (size_t) length + 1,
											 format, arguments);
}

void
llr_buffer_printf(LlrBuffer *buffer, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	llr_buffer_vprintf(buffer, format, arguments);
	va_end(arguments);
}

/*
 * Append text as the next element of a PostgreSQL array literal, which must be all that the buffer
 * holds.  llr_buffer_end_array() closes the literal.
 */
void
llr_buffer_add_element(LlrBuffer *buffer, const char *text)
{
	llr_buffer_add(buffer, buffer->length == 0 ? "{\"" : ",\"");
	while (*text != '\0')
	{
		size_t plain = strcspn(text, "\"\\");

		llr_buffer_add_bytes(buffer, text, plain);
		text += plain;
		if (*text != '\0')
			llr_buffer_printf(buffer, "\\%c", *text++);
	}
	llr_buffer_add(buffer, "\"");
}

void
llr_buffer_end_array(LlrBuffer *buffer)
{
	llr_buffer_add(buffer, buffer->length == 0 ? "{}" : "}");
}

/*
 * Put a question mark in place of each byte that is not ASCII, so that the text is valid in any
 * encoding.
 */
void
llr_buffer_make_ascii(LlrBuffer *buffer)
{
	for (size_t i = 0; i < buffer->length; i++)
	{
		if ((buffer->data[i] & 0x80) != 0)
			buffer->data[i] = '?';
	}
}

/* Never NULL.  The text is good until the buffer is next changed. */
const char *
llr_buffer_text(const LlrBuffer *buffer)
{
	return buffer->length > 0 ? buffer->data : "";
}

/* Empty the buffer and mend it if it was broken, but keep its memory. */
void
llr_buffer_reset(LlrBuffer *buffer)
{
	buffer->length = 0;
	buffer->broken = false;
}

void
llr_buffer_free(LlrBuffer *buffer)
{
	free(buffer->data);
	*buffer = (LlrBuffer){0};
}
