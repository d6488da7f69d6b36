/*
 * script_input.c
 *	  Reads a script's text for script.c, and its COPY data for copy.c.
 *
 * Both come from one file, which may be a pipe and of any size, so neither is read far ahead.
 * script->input holds at most one line.  The data of a COPY starts on the line after the statement,
 * which is therefore still in the file, and is passed on in batches without being lexed.
 */
#include "postgres_fe.h"

#include "command/script_private.h"

/* About how much is read at a time, of a long line or of COPY data. */
#define BATCH_BYTES 65536

/* Set a syntax error, with a hint unless that is NULL.  Returns false. */
bool
script_refuse(Script *script, const char *message, const char *hint)
{
	llr_error_set(script->error, LLR_STATE_SYNTAX, "%s", message);
	if (hint != NULL)
		llr_error_hint(script->error, "%s", hint);
	return false;
}

/* ---- Text for the lexers ---- */

/* The text that has been read from the file, and not yet used up. */
const char *
script_unread(const Script *script)
{
	return llr_buffer_text(&script->input) + script->offset;
}

/*
 * Append a line with its newline, or a part of a long line.  A failure to read has nothing to do
 * with where the current statement began, so that line number is withdrawn.
 */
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

/*
 * Add to the unread text, which may move.  Each read within a long line at least doubles that text,
 * so a caller that searches it again from the start still takes linear time.
 */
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

/*
 * Use up the rest of the line, except for the line end, and return it with its length.  The text
 * lasts until the next read.  Returns NULL on failure.
 */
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

/*
 * If the last line of the data, which begins at "start", is the end marker \., cut it off and note
 * that the data has ended.
 *
 * A marker with blanks around it is refused.  If we sent it as data, a server might stop at it, and
 * silently discard the rest of the script as surplus data.
 */
static bool
check_end_marker(Script *script, LlrBuffer *data, size_t start)
{
	const char *line = data->data + start;
	const char *marker = line + strspn(line, BLANKS);

	if (strncmp(marker, "\\.", 2) != 0 || marker[2 + strspn(marker + 2, BLANKS)] != '\0')
		return true;
	if (strcmp(line, "\\.\n") != 0 && strcmp(line, "\\.\r\n") != 0)
	{
		script->line = script->file->line;
		return script_refuse(script, "the \\. that ends COPY data has blanks around it",
							 "Blanks are data there, so indent neither the rows nor the marker.");
	}
	data->length = start;
	data->data[start] = '\0';
	script->copy_ended = true;
	return true;
}

/*
 * Read the rest of the COPY statement's own line into script->input.  As in psql, the data starts
 * on the next line, and any statements left on this one run after the COPY.
 */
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

/*
 * Replace "data" with the next batch of the lines that follow a COPY statement.  The data ends at
 * the marker \. or with the script, and an empty batch says so.
 */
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
