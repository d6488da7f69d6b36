/*
 * script_input.c
 *	  Reading a script's text, and its COPY data.
 */
#include "postgres_fe.h"

#include "command/script_private.h"

#define BATCH_BYTES 65536

bool
script_refuse(Script *script, const char *message, const char *hint)
{
	llr_error_set(script->error, LLR_STATE_SYNTAX, "%s", message);
	if (hint != NULL)
		llr_error_hint(script->error, "%s", hint);
	return false;
}

/* ---- Text for the lexers ---- */

const char *
script_unread(const Script *script)
{
	return llr_buffer_text(&script->input) + script->offset;
}

static LlrTextResult
read_text(Script *script, LlrBuffer *text, size_t limit)
{
	LlrTextResult result = llr_text_read(script->file, text, limit, script->error);

	if (result == LLR_TEXT_LINE)
		llr_buffer_add(text, "\n");
	if (text->broken)
	{
		llr_error_out_of_memory(script->error);
		result = LLR_TEXT_FAILED;
	}
	if (result == LLR_TEXT_FAILED)
		script->line = 0;
	return result;
}

/* Each read at least doubles what is unread, so searching it again stays linear. */
LlrTextResult
script_read_more(Script *script)
{
	LlrBuffer *input = &script->input;
	LlrTextResult result;

	if (script->offset > 0)
	{
		input->length -= script->offset;
		memmove(input->data, input->data + script->offset, input->length + 1);
		script->offset = 0;
	}
	result = read_text(script, input, Max(input->length, BATCH_BYTES));
	script->input_line = script->file->line;
	return result;
}

/* Use up the rest of the line but for its end, and return it; NULL on failure. */
const char *
script_take_rest_of_line(Script *script, size_t *length)
{
	while (script_unread(script)[ *length = strcspn(script_unread(script), "\r\n")] == '\0')
		if (script_read_more(script) == LLR_TEXT_FAILED)
			return NULL;
	script->offset += *length;
	return script_unread(script) - *length;
}

/* ---- COPY data ---- */

/* Cut the data at the line that starts there, if that is the end marker. */
static bool
check_end_marker(Script *script, LlrBuffer *data, size_t start)
{
	const char *line = data->data + start;
	const char *marker = line + strspn(line, BLANKS);

	if (strncmp(marker, "\\.", 2) != 0 || marker[2 + strspn(marker + 2, BLANKS)] != '\0')
		return true;
	if (strcmp(line, "\\.\n") != 0 && strcmp(line, "\\.\r\n") != 0)
	{
		/* A server may stop at it, and silently drop the rest of the script as surplus data. */
		script->line = script->file->line;
		return script_refuse(script, "the \\. that ends COPY data has blanks around it",
							 "Blanks are data there, so indent neither the rows nor the marker.");
	}
	data->length = start;
	data->data[start] = '\0';
	script->copy_ended = true;
	return true;
}

/* As in psql, data starts on the next line, and the rest of this one runs after it. */
static bool
finish_copy_line(Script *script)
{
	const char *carriage_return;

	while (script->file->inside_line)
		if (script_read_more(script) == LLR_TEXT_FAILED)
			return false;
	carriage_return = strchr(script_unread(script), '\r');
	if (carriage_return != NULL && carriage_return[1] != '\n')
		return script_refuse(script, "COPY data cannot follow a carriage return alone",
							 "Save the file with LF or CRLF line ends.");
	return true;
}

bool
script_copy_data(Script *script, LlrBuffer *data, LlrError *error)
{
	script->error = error;
	llr_buffer_reset(data);
	if (script->file->line == script->input_line && !finish_copy_line(script))
		return false;
	while (!script->copy_ended && data->length < BATCH_BYTES)
	{
		bool whole = !script->file->inside_line;
		size_t start = data->length;
		LlrTextResult result = read_text(script, data, BATCH_BYTES);

		if (result == LLR_TEXT_FAILED ||
			(result == LLR_TEXT_LINE && whole && !check_end_marker(script, data, start)))
			return false;
		if (result == LLR_TEXT_END)
			script->copy_ended = true;
	}
	return true;
}
