/*
 * text_file.c
 *	  Reading a text file line by line, however an editor saved it.
 *
 * This serves the configuration file and the scripts of "llr run".  A script may come from a pipe
 * and have lines of any length, so we use a fixed buffer, and can return a line in parts.
 *
 * UTF-16 becomes UTF-8, and a byte-order mark is dropped.  Other bytes pass unchanged.  If the
 * first line ends in CRLF, every CRLF is a plain line end.  In other files a carriage return is
 * kept, since it may be data there, as in a dump of text that was typed on Windows.
 */
#include "library/text_file.h"

#include <errno.h>
#include <stdint.h>
#include <string.h>
#include <unistd.h>

#define END_OF_FILE (-1)

static size_t
available(const LlrTextFile *file)
{
	return file->end - file->start;
}

static bool
is_utf16(const LlrTextFile *file)
{
	return file->encoding == LLR_TEXT_UTF16_LITTLE || file->encoding == LLR_TEXT_UTF16_BIG;
}

/*
 * Read until "count" bytes are available, or the file ends.  Callers ask for no more than they
 * need, or we would wait on a pipe for input that is not due yet.
 */
static bool
fill(LlrTextFile *file, size_t count, LlrError *error)
{
	while (available(file) < count && !file->exhausted)
	{
		char reason[128];
		ssize_t length;

		memmove(file->bytes, file->bytes + file->start, available(file));
		file->end -= file->start;
		file->start = 0;
		if (file->waiter != NULL && !file->waiter(file->waiter_argument, file->descriptor, error))
			return false;
		length = read(file->descriptor, file->bytes + file->end, sizeof(file->bytes) - file->end);
		if (length < 0 && (errno == EINTR || (errno == EAGAIN && file->waiter != NULL)))
			continue;
		if (length < 0)
		{
			llr_error_set(error, file->sqlstate, "could not read \"%s\": %s", file->name,
						  strerror_r(errno, reason, sizeof(reason)));
			return false;
		}
		file->end += (size_t) length;
		file->exhausted = length == 0;
	}
	return true;
}

/* If the available bytes start with this byte-order mark, skip it and return true. */
static bool
skip_mark(LlrTextFile *file, const char *mark)
{
	size_t length = strlen(mark);

	if (available(file) < length || memcmp(file->bytes + file->start, mark, length) != 0)
		return false;
	file->start += length;
	return true;
}

/*
 * Set the encoding from the first bytes.  UTF-16 without a byte-order mark shows by a zero byte,
 * since a configuration or a script begins with an ASCII character.
 */
static bool
detect_encoding(LlrTextFile *file, LlrError *error)
{
	const unsigned char *first = file->bytes;

	if (!fill(file, 2, error) || (first[0] == 0xEF && !fill(file, 3, error)))
		return false;
	if (skip_mark(file, "\xEF\xBB\xBF"))
		file->encoding = LLR_TEXT_UTF8;
	else if (skip_mark(file, "\xFF\xFE") || (available(file) >= 2 && first[1] == 0))
		file->encoding = LLR_TEXT_UTF16_LITTLE;
	else if (skip_mark(file, "\xFE\xFF") || (available(file) >= 2 && first[0] == 0))
		file->encoding = LLR_TEXT_UTF16_BIG;
	else
		file->encoding = LLR_TEXT_UNMARKED;
	return true;
}

static bool
refuse(const LlrTextFile *file, const char *cause, LlrError *error)
{
	llr_error_set(error, file->sqlstate, "%s:%ld: %s", file->name, file->line, cause);
	llr_error_hint(error, "Save the file as UTF-8 text.");
	return false;
}

/* Get the next code unit without consuming it: a byte, two bytes of UTF-16, or END_OF_FILE. */
static bool
peek_unit(LlrTextFile *file, int32_t *unit, LlrError *error)
{
	size_t width = is_utf16(file) ? 2 : 1;
	const unsigned char *next;

	if (!fill(file, width, error))
		return false;
	next = file->bytes + file->start;
	if (available(file) == 0)
		*unit = END_OF_FILE;
	else if (available(file) < width)
		return refuse(file, "invalid UTF-16: the file ends in the middle of a character", error);
	else if (file->encoding == LLR_TEXT_UTF16_LITTLE)
		*unit = next[0] | next[1] << 8;
	else if (file->encoding == LLR_TEXT_UTF16_BIG)
		*unit = next[0] << 8 | next[1];
	else
		*unit = next[0];
	return true;
}

static bool
take_unit(LlrTextFile *file, int32_t *unit, LlrError *error)
{
	if (!peek_unit(file, unit, error))
		return false;
	if (*unit != END_OF_FILE)
		file->start += is_utf16(file) ? 2 : 1;
	return true;
}

/* Append a code point in UTF-8. */
static void
add_utf8(LlrBuffer *text, int32_t code)
{
	static const int32_t leading_bits[] = {0x00, 0xC0, 0xE0, 0xF0};
	int trailing = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
	char bytes[4];

	for (int i = trailing; i > 0; i--, code >>= 6)
		bytes[i] = (char) (0x80 | (code & 0x3F));
	bytes[0] = (char) (leading_bits[trailing] | code);
	llr_buffer_add_bytes(text, bytes, (size_t) trailing + 1);
}

/*
 * Append the character that starts with this unit of UTF-16, reading the rest of a surrogate pair.
 */
static bool
add_utf16(LlrTextFile *file, int32_t unit, LlrBuffer *text, LlrError *error)
{
	int32_t low = 0;

	if (unit >= 0xD800 && unit <= 0xDFFF)
	{
		if (unit < 0xDC00 && !take_unit(file, &low, error))
			return false;
		if (low < 0xDC00 || low > 0xDFFF)
			return refuse(file, "invalid UTF-16: half of a surrogate pair", error);
		unit = 0x10000 + ((unit - 0xD800) << 10) + (low - 0xDC00);
	}
	add_utf8(text, unit);
	return true;
}

/*
 * Append the byte just taken, and the available ones after it up to the next that needs attention,
 * but no more than "limit" in all.  This is the fast path for everything but UTF-16.
 */
static void
add_run(LlrTextFile *file, LlrBuffer *text, size_t limit)
{
	const char *run = (const char *) file->bytes + file->start - 1;
	size_t most = available(file) < limit ? available(file) + 1 : limit;
	size_t length = 1;

	while (length < most && run[length] != '\n' && run[length] != '\r' && run[length] != '\0')
		length++;
	llr_buffer_add_bytes(text, run, length);
	file->start += length - 1;
}

/*
 * Deal with a carriage return that was just taken: drop it as part of CRLF, end the line at it, or
 * keep it as data.
 */
static bool
take_return(LlrTextFile *file, LlrBuffer *text, LlrError *error)
{
	int32_t next;

	if (!peek_unit(file, &next, error))
		return false;
	if (next == '\n' && file->line == 1)
		file->uses_crlf = true;
	if (next == '\n' && (file->uses_crlf || file->lone_return_ends_line))
		return true;
	if (file->lone_return_ends_line)
		file->inside_line = false;
	else
		llr_buffer_add(text, "\r");
	return true;
}

/* Decode at least one more character of the line, or find its end. */
static bool
advance(LlrTextFile *file, LlrBuffer *text, size_t limit, LlrError *error)
{
	int32_t unit;

	if (!take_unit(file, &unit, error))
		return false;
	if (unit == END_OF_FILE || unit == '\n')
		file->inside_line = false;
	else if (unit == '\0')
		return refuse(file, "the file holds a NUL byte, so it is not text in UTF-8 or UTF-16",
					  error);
	else if (unit == '\r')
		return take_return(file, text, error);
	else if (is_utf16(file))
		return add_utf16(file, unit, text, error);
	else
		add_run(file, text, limit);
	return true;
}

/*
 * Append the next line to "text", without its line end.  If the line has more than about "limit"
 * bytes, return LLR_TEXT_PART, and the next call goes on with it.  Such a part is never empty.
 */
LlrTextResult
llr_text_read(LlrTextFile *file, LlrBuffer *text, size_t limit, LlrError *error)
{
	size_t before = text->length;

	if (file->encoding == LLR_TEXT_UNDETECTED && !detect_encoding(file, error))
		return LLR_TEXT_FAILED;
	if (!file->inside_line)
	{
		if (!fill(file, 1, error))
			return LLR_TEXT_FAILED;
		if (available(file) == 0)
			return LLR_TEXT_END;
		file->inside_line = true;
		file->line++;
	}
	while (file->inside_line && text->length - before < limit)
	{
		if (!advance(file, text, limit - (text->length - before), error))
			return LLR_TEXT_FAILED;
		if (text->broken)
		{
			llr_error_out_of_memory(error);
			return LLR_TEXT_FAILED;
		}
	}
	return file->inside_line ? LLR_TEXT_PART : LLR_TEXT_LINE;
}
