/*
 * config_file.c
 *	  The syntax of the configuration file: sections, comments and "name = value" entries.
 *
 * config.c reads the entries from here, and gives them their meaning.  Both report a mistake
 * through llr_config_fail(), which adds the file and the line.
 *
 * A mistyped line may hold a password anywhere, and messages end up in logs.  So a message quotes
 * only text that has the form of a name, and stands where a name belongs.
 */
#include "library/config_file.h"

#include <stdint.h>
#include <string.h>

#include "library/config_value.h"
#include "protocol/limits.h"

#define NAME_START "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"

/* Whether the text may be the name of a node.  Only such text is quoted in a message. */
bool
llr_config_is_name(const char *text)
{
	return strspn(text, NAME_START) > 0 && text[strspn(text, NAME_START ".-")] == '\0' &&
		   strlen(text) <= LLR_MAX_NODE_NAME;
}

/* Set the error for a mistake on file->line, with a hint unless that is NULL.  Returns false. */
bool
llr_config_fail(LlrConfigFile *file, const char *hint, const char *format, ...)
{
	va_list arguments;

	llr_error_set(file->error, LLR_STATE_CONFIG, "%s:%ld: ", file->text.name, file->line);
	va_start(arguments, format);
	llr_buffer_vprintf(&file->error->message, format, arguments);
	va_end(arguments);
	if (hint != NULL)
		llr_error_hint(file->error, "%s", hint);
	return false;
}

/*
 * The same for a word that is no known key, node or section, as "kind" says.  The caller has tried
 * the known ones on the guess.  If one is near, it is suggested instead of the hint.
 */
bool
llr_config_fail_unknown(LlrConfigFile *file, const char *kind, const LlrGuess *guess,
						const char *hint)
{
	llr_config_fail(file, guess->nearest == NULL ? hint : NULL, "unknown %s", kind);
	if (llr_config_is_name(guess->word))
		llr_buffer_printf(&file->error->message, " \"%s\"", guess->word);
	else
		llr_error_detail(file->error, "It has a character that no name can have: a blank, "
									  "punctuation, or one outside ASCII.");
	if (guess->nearest != NULL)
		llr_error_hint(file->error, "Did you mean \"%s\"?", guess->nearest);
	return false;
}

/* Enter the section that a line starting with "[" names. */
static bool
read_heading(LlrConfigFile *file, char *heading)
{
	char *rest = heading + 1;
	LlrGuess guess = {.word = llr_value_trim(strsep(&rest, "]"))};

	if (rest == NULL)
		return llr_config_fail(file, NULL, "the section name lacks its closing \"]\"");
	llr_value_cut_comment(rest);
	if (*llr_value_trim(rest) != '\0')
		return llr_config_fail(file, NULL, "unexpected text after the section name");
	if (llr_same_word(guess.word, "llr"))
		file->section = LLR_SECTION_LLR;
	else if (llr_same_word(guess.word, "nodes"))
		file->section = LLR_SECTION_NODES;
	else
	{
		llr_guess_consider(&guess, "llr");
		llr_guess_consider(&guess, "nodes");
		return llr_config_fail_unknown(file, "section", &guess,
									   "The sections are [llr] and [nodes].");
	}
	return true;
}

/*
 * Take a line apart, in place.  If it is an entry, set file->name and file->value, the latter
 * without its quotes or its comment.  Returns false on a mistake.
 */
static bool
read_line(LlrConfigFile *file, char *line)
{
	char *unquoted;

	line = llr_value_trim(line);
	if (*line == '\0' || *line == '#' || *line == ';')
		return true;
	if (*line == '[')
		return read_heading(file, line);
	file->name = llr_value_trim(strsep(&line, "="));
	if (line == NULL)
		return llr_config_fail(file,
							   "A line is \"name = value\", a [section], or a comment after \"#\".",
							   "the line has no \"=\"");
	if (file->section == LLR_SECTION_NONE)
		return llr_config_fail(file, "Put settings under [llr], and nodes under [nodes].",
							   "the line comes before any section");
	line = llr_value_trim(line);
	unquoted = llr_value_unquote(line);
	if (unquoted != NULL)
		line = unquoted;
	else if (file->section == LLR_SECTION_NODES)
		llr_value_cut_conninfo_comment(line);
	else
		llr_value_cut_comment(line);
	file->value = llr_value_trim(line);
	return true;
}

/*
 * Read up to the next entry, and return LLR_TEXT_LINE.  Its name and value last until the next
 * call, and the caller may change them.  Otherwise return LLR_TEXT_END, or LLR_TEXT_FAILED with the
 * error set.
 */
LlrTextResult
llr_config_read_entry(LlrConfigFile *file)
{
	for (file->value = NULL; file->value == NULL;)
	{
		LlrTextResult result;

		llr_buffer_reset(&file->buffer);
		result = llr_text_read(&file->text, &file->buffer, SIZE_MAX, file->error);
		file->line = file->text.line > 0 ? file->text.line : 1;
		if (result != LLR_TEXT_LINE)
			return result;
		if (file->buffer.length > 0 && !read_line(file, file->buffer.data))
			return LLR_TEXT_FAILED;
	}
	return LLR_TEXT_LINE;
}
