/*
 * fuzz_script.c
 *	  A script loses nothing but its comments, and splits the same wherever a read happens to end.
 */
#include <ctype.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "command/script.h"
#include "protocol/gid.h"
#include "target.h"

/* The size of the pieces in which script.c reads a long line. */
#define PIECE 65536

const char *const target_examples[] = {
	"\\node a, b\nSELECT 'x;''y', \"z;\", $f$ ; $f$, E'\\';' (p; q);\n\\node *\nlast",
	"a :n :'n' :two; /* b; /* c */ */ d -- e;\r\nf \\; g;\r\n",
	"COPY t FROM stdin; a;\n1\t'x\n\\.\nb;",
	"CREATE FUNCTION f() BEGIN ATOMIC a; CASE b END; END; c '\x95\\';", NULL};
const char *const target_words[] = {";",         "\n",   "\r",       "\r\n",         " ",
									"'",         "\"",   "E'",       "U&'",          "$$",
									"$f$",       "\\",   "\\.",      "--",           "/*",
									"/*!",       "#",    "`",        "*/",           "(",
									")",         ":n",   ":two",     ":{?n}",        ":self",
									"copy t;\n", "\x95", "\x81\x30", "\xef\xbb\xbf", "\xff\xfe",
									NULL};

static bool
give_dialect(void *argument, Dialect *dialect, LlrError *error)
{
	(void) error;
	*dialect = *(const Dialect *) argument;
	return true;
}

static bool
add_copy_data(Script *script, LlrBuffer *items, LlrError *error)
{
	LlrBuffer data = {0};
	bool succeeded;

	while ((succeeded = script_copy_data(script, &data, error)) && data.length > 0)
		llr_buffer_add(items, data.data);
	llr_buffer_free(&data);
	return succeeded;
}

/* Write down the items, with no letter but their own, and then any error. */
static bool
split(const char *input, size_t length, Dialect dialect, LlrBuffer *items)
{
	static const char *const definitions[] = {"n=42", "two=a; 'b"};
	static const Variables variables = {definitions, LLR_LENGTH(definitions)};
	LlrTextFile file = {
		.descriptor = target_file(input, length), .name = "f", .sqlstate = LLR_STATE_SYSTEM};
	Script *script = script_open(&file, &variables, give_dialect, &dialect);
	LlrError error = {0};
	ScriptItem item;

	llr_buffer_reset(items);
	while ((item = script_next(script, &error)) == SCRIPT_STATEMENT || item == SCRIPT_COMMAND)
	{
		REQUIRE(script_line(script) >= 1);
		REQUIRE(item == SCRIPT_COMMAND || script_text(script)[0] != '\0');
		llr_buffer_printf(items, "%ld:%d<%s>", script_line(script), item, script_text(script));
		if (item == SCRIPT_STATEMENT && script_is_copy(script) &&
			!add_copy_data(script, items, &error))
			break;
	}
	REQUIRE((item == SCRIPT_END) != llr_error_is_set(&error));
	if (item != SCRIPT_END)
		llr_buffer_add(items, llr_error_summary(&error));
	script_close(script);
	close(file.descriptor);
	llr_error_free(&error);
	return item == SCRIPT_END;
}

/* In any order, since COPY data comes ahead of the rest of its statement's line. */
static bool
have_same_letters(const char *one, const char *other)
{
	int surplus[UCHAR_MAX + 1] = {0};

	for (; *one != '\0'; one++)
		surplus[(unsigned char) *one]++;
	for (; *other != '\0'; other++)
		surplus[(unsigned char) *other]--;
	for (int letter = 0; letter <= UCHAR_MAX; letter++)
	{
		if (isalpha(letter) && surplus[letter] != 0)
			return false;
	}
	return true;
}

/* Behind blanks, no mark is at the start, and so the text is never taken for UTF-16. */
static bool
split_indented(const char *input, size_t length, size_t blanks, Dialect dialect, LlrBuffer *items)
{
	LlrBuffer text = {0};
	bool accepted;

	llr_buffer_printf(&text, "%*s", (int) blanks, "");
	llr_buffer_add_bytes(&text, input, length);
	accepted = split(text.data, text.length, dialect, items);
	llr_buffer_free(&text);
	return accepted;
}

bool
target_check(const char *input, size_t length)
{
	static const char *const encodings[] = {"UTF8", "SJIS", "GB18030"};
	uint64_t choice = llr_hash(input);
	Dialect dialect = {pg_char_to_encoding(encodings[choice % 3]), choice / 3 % 2 == 0, NULL,
					   choice % 3 == 0 && (choice >> 61 & 1) != 0};
	size_t cut = choice / 6 % (strcspn(input, "\n") + 1) % (PIECE / 2);
	LlrBuffer items = {0};
	LlrBuffer again = {0};
	bool accepted;

	split(input, length, dialect, &items);
	accepted = split_indented(input, length, 2, dialect, &items);
	if (accepted && strstr(input, "--") == NULL && strstr(input, "/*") == NULL &&
		strchr(input, ':') == NULL && !(dialect.mariadb && strchr(input, '#') != NULL))
		REQUIRE(have_same_letters(input, llr_buffer_text(&items)));

	/* This is slow, so only some get it.  What precedes an error depends on what has been read. */
	if (choice >> 62 == 0)
	{
		REQUIRE(split_indented(input, length, PIECE - cut, dialect, &again) == accepted);
		REQUIRE(!accepted || strcmp(llr_buffer_text(&items), llr_buffer_text(&again)) == 0);
	}
	llr_buffer_free(&items);
	llr_buffer_free(&again);
	return accepted;
}
