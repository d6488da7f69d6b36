/*
 * config_file.c
 *	  The syntax of the configuration file.
 */
#include "library/config_file.h"

#include <stdint.h>
#include <string.h>

#include "library/config_value.h"
#include "protocol/limits.h"

#define NAME_START "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"

bool
llr_config_is_name(const char *text)
{
	return strspn(text, NAME_START) > 0 && text[strspn(text, NAME_START ".-")] == '\0' &&
		   strlen(text) <= LLR_MAX_NODE_NAME;
}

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
