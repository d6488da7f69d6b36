/*
 * text.c
 *	  Text from users and from servers, written so that it stays text.
 */
#include "postgres_fe.h"

#include "command/text.h"
#include "mb/pg_wchar.h"

#define REPLACEMENT 0xFFFD

/* Controls, and the characters that end a line or turn its direction. */
static bool
is_dangerous(pg_wchar code)
{
	return code < ' ' || (code >= 0x7F && code <= 0x9F) || (code >= 0x2028 && code <= 0x202E) ||
		   (code >= 0x2066 && code <= 0x2069);
}

/* The length of the character at the start of the text, or 0 if that is not UTF-8. */
static int
decode(const char *text, pg_wchar *code)
{
	const unsigned char *bytes = (const unsigned char *) text;
	int length = pg_utf_mblen(bytes);

	if (strnlen(text, (size_t) length) < (size_t) length || !pg_utf8_islegal(bytes, length))
		return 0;
	*code = utf8_to_unicode(bytes);
	return length;
}

static void
add_escaped(LlrBuffer *buffer, const char *text, bool is_message)
{
	while (*text != '\0')
	{
		pg_wchar code = 0;
		int length = decode(text, &code);
		bool is_layout = is_message && (code == '\n' || code == '\t');

		if (length == 0 && is_message)
			llr_buffer_add_bytes(buffer, text, 1);
		else if (length == 0 || (length == 1 && is_dangerous(code) && !is_layout))
			llr_buffer_printf(buffer, "\\x%02X", (unsigned char) *text);
		else if (length > 1 && is_dangerous(code))
			llr_buffer_printf(buffer, "\\u%04X", code);
		else
			llr_buffer_add_bytes(buffer, text, (size_t) length);
		text += Max(length, 1);
	}
}

void
text_add_message(LlrBuffer *buffer, const char *text)
{
	add_escaped(buffer, text, true);
}

void
text_add_printable(LlrBuffer *buffer, const char *text)
{
	add_escaped(buffer, text, false);
}

void
text_add_json(LlrBuffer *buffer, const char *text)
{
	llr_buffer_add(buffer, "\"");
	while (*text != '\0')
	{
		pg_wchar code = REPLACEMENT;
		int length = decode(text, &code);

		if (length == 0 || is_dangerous(code))
			llr_buffer_printf(buffer, "\\u%04x", code);
		else if (code == '"' || code == '\\')
			llr_buffer_printf(buffer, "\\%c", *text);
		else
			llr_buffer_add_bytes(buffer, text, (size_t) length);
		text += Max(length, 1);
	}
	llr_buffer_add(buffer, "\"");
}

int
text_width(const char *text)
{
	int width = 0;

	for (; *text != '\0'; text += pg_utf_mblen((const unsigned char *) text))
		width += Max(pg_encoding_dsplen(PG_UTF8, text), 0);
	return width;
}
