/*
 * text.c
 *	  Escapes text from users and servers, for a terminal or for JSON.
 *
 * Messages and the status quote names that anybody on a node can choose.  Printed as they are,
 * these could send commands to the terminal, or forge lines of our output.  So output.c, table.c
 * and status_json.c pass all such text through here.
 */
#include "postgres_fe.h"

#include "command/text.h"
#include "mb/pg_wchar.h"

#define REPLACEMENT 0xFFFD

/* Is this a control character, or one that ends a line or changes the direction of the text? */
static bool
is_dangerous(pg_wchar code)
{
	return code < ' ' || (code >= 0x7F && code <= 0x9F) || (code >= 0x2028 && code <= 0x202E) ||
		   (code >= 0x2066 && code <= 0x2069);
}

/* Decode the first character of the text, and return its length, or 0 if it is not valid UTF-8. */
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

/*
 * Append a message, with its dangerous characters spelt out, except for tabs and newlines.  A
 * message may be in any encoding, so bytes that are not UTF-8 pass unchanged.
 */
void
text_add_message(LlrBuffer *buffer, const char *text)
{
	add_escaped(buffer, text, true);
}

/* Append text as valid UTF-8 on one line, spelling out whatever is invalid or dangerous. */
void
text_add_printable(LlrBuffer *buffer, const char *text)
{
	add_escaped(buffer, text, false);
}

/* Append text as a JSON string.  Each byte that is not valid UTF-8 becomes U+FFFD. */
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

/* How many columns of a terminal the text takes.  It must come from text_add_printable(). */
int
text_width(const char *text)
{
	int width = 0;

	for (; *text != '\0'; text += pg_utf_mblen((const unsigned char *) text))
		width += Max(pg_encoding_dsplen(PG_UTF8, text), 0);
	return width;
}
