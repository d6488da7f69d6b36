/*
 * test_text_file.c
 *	  The text reader gives the same lines however a file was saved, and however it arrives.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#include "library/text_file.h"
#include "tests/scratch_file.h"

#define BYTES(literal) literal, sizeof(literal) - 1

typedef struct Sample
{
	const char *bytes;
	size_t length;
	const char *expected; /* each line and a "|", then any error */
} Sample;

static const Sample samples[] = {
	{BYTES(""), ""},
	{BYTES("a"), "a|"},
	{BYTES("a\n\nb\n"), "a||b|"},
	{BYTES("a\r\n\r\nb"), "a||b|"},
	{BYTES("a\r\nb\nc\r\n"), "a|b|c|"},
	{BYTES("a\nb\r\nc\rd\r"), "a|b\r|c\rd\r|"},
	{BYTES("\xEF\xBB\xBF"), ""},
	{BYTES("\xEF\xBB\xBF\xC3\xA9\r\nz"), "\xC3\xA9|z|"},
	{BYTES("\xEF\xE9 in Latin-1"), "\xEF\xE9 in Latin-1|"},
	{BYTES("\xFF\xFEx\0\r\0\n\0\xE9\0\xAC\x20"), "x|\xC3\xA9\xE2\x82\xAC|"},
	{BYTES("\xFE\xFF\0x\0\r\0\n\0\xE9\x20\xAC"), "x|\xC3\xA9\xE2\x82\xAC|"},
	{BYTES("x\0\n\0\x3D\xD8\x00\xDE"), "x|\xF0\x9F\x98\x80|"},
	{BYTES("\0x\0\n\xD8\x3D\xDE\x00"), "x|\xF0\x9F\x98\x80|"},
	{BYTES("\xFF\xFE\x0A\x01\x0D\x01"), "\xC4\x8A\xC4\x8D|"},
	{BYTES("ab\nc\0d"), "ab|cf:2: the file holds a NUL byte, so it is not text in UTF-8 or UTF-16"},
	{BYTES("\xFF\xFE\0\0x\0\0\0"),
	 "f:1: the file holds a NUL byte, so it is not text in UTF-8 or UTF-16"},
	{BYTES("x\0\n\0y"), "x|f:2: invalid UTF-16: the file ends in the middle of a character"},
	{BYTES("x\0\n\0\x3D\xD8y\0"), "x|f:2: invalid UTF-16: half of a surrogate pair"},
	{BYTES("x\0\x3D\xD8"), "xf:1: invalid UTF-16: half of a surrogate pair"},
	{BYTES("x\0\x00\xDE\x00\xDE"), "xf:1: invalid UTF-16: half of a surrogate pair"},
};

static void
assert_reads_as(LlrTextFile *file, size_t limit, const char *expected)
{
	LlrBuffer text = {0};
	LlrError error = {0};
	LlrTextResult result;

	file->name = "f";
	file->sqlstate = LLR_STATE_CONFIG;
	do
	{
		size_t before = text.length;

		result = llr_text_read(file, &text, limit, &error);
		assert_true(text.length - before < limit + 4);
		if (result == LLR_TEXT_LINE)
			llr_buffer_add(&text, "|");
	} while (result == LLR_TEXT_LINE || result == LLR_TEXT_PART);
	assert_int_equal(result == LLR_TEXT_FAILED, llr_error_is(&error, LLR_STATE_CONFIG));
	llr_buffer_add(&text, llr_error_summary(&error));
	assert_string_equal(llr_buffer_text(&text), expected);
	llr_buffer_free(&text);
	llr_error_free(&error);
	close(file->descriptor);
}

static void
test_samples_in_parts_of_any_size(void **state)
{
	(void) state;
	for (int i = 0; i < LLR_LENGTH(samples); i++)
	{
		for (size_t limit = 1; limit < 20; limit++)
		{
			LlrTextFile file = {.descriptor = scratch_file(samples[i].bytes, samples[i].length)};

			assert_reads_as(&file, limit, samples[i].expected);
		}
	}
}

typedef struct Trickle
{
	Sample rest;
	int ends[2];
} Trickle;

static bool
supply_one_byte(void *argument, int descriptor, LlrError *error)
{
	Trickle *trickle = argument;

	(void) descriptor;
	(void) error;
	if (trickle->rest.length == 0)
	{
		close(trickle->ends[1]);
		trickle->ends[1] = -1;
		return true;
	}
	trickle->rest.length--;
	return write(trickle->ends[1], trickle->rest.bytes++, 1) == 1;
}

static void
test_samples_arriving_byte_by_byte(void **state)
{
	(void) state;
	for (int i = 0; i < LLR_LENGTH(samples); i++)
	{
		Trickle trickle = {.rest = samples[i]};
		LlrTextFile file = {.waiter = supply_one_byte, .waiter_argument = &trickle};

		assert_int_equal(pipe(trickle.ends), 0);
		file.descriptor = trickle.ends[0];
		assert_reads_as(&file, 100, samples[i].expected);
		if (trickle.ends[1] >= 0)
			close(trickle.ends[1]);
	}
}

static void
test_lone_returns_as_line_ends(void **state)
{
	LlrTextFile file = {.descriptor = scratch_file(BYTES("a\rb\nc\r\n\rd")),
						.lone_return_ends_line = true};

	(void) state;
	assert_reads_as(&file, 100, "a|b|c||d|");
	assert_int_equal(file.line, 5);
}

static void
test_line_end_across_a_read(void **state)
{
	LlrTextFile file;

	(void) state;
	for (int width = sizeof(file.bytes) - 3; width < (int) sizeof(file.bytes) + 3; width++)
	{
		LlrBuffer bytes = {0};
		LlrBuffer expected = {0};

		llr_buffer_printf(&bytes, "%*s\r\n%100000s", width, "a", "b");
		llr_buffer_printf(&expected, "%*s|%100000s|", width, "a", "b");
		file = (LlrTextFile){.descriptor = scratch_file(bytes.data, bytes.length)};
		assert_reads_as(&file, 1000000, expected.data);
		llr_buffer_free(&bytes);
		llr_buffer_free(&expected);
	}
}

static bool
give_up(void *argument, int descriptor, LlrError *error)
{
	(void) argument;
	(void) descriptor;
	llr_error_set(error, LLR_STATE_CONFIG, "gave up");
	return false;
}

static void
test_waiter_ends_the_reading(void **state)
{
	LlrTextFile file = {.descriptor = scratch_file(BYTES("a\n")), .waiter = give_up};

	(void) state;
	assert_reads_as(&file, 100, "gave up");
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_samples_in_parts_of_any_size),
		cmocka_unit_test(test_samples_arriving_byte_by_byte),
		cmocka_unit_test(test_lone_returns_as_line_ends),
		cmocka_unit_test(test_line_end_across_a_read),
		cmocka_unit_test(test_waiter_ends_the_reading),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
