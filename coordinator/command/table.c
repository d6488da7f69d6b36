/*
 * table.c
 *	  Aligned columns, for a terminal or a file.
 *
 * status_text.c adds the cells one by one, and they are kept until the width of every column is
 * known.  Running out of memory is not reported here: it marks the final text as broken.
 */
#include "command/table.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "command/text.h"

#define GAP 2

static bool
shows_colour(void)
{
	const char *terminal = getenv("TERM");
	const char *refusal = getenv("NO_COLOR");

	return isatty(STDOUT_FILENO) && terminal != NULL && strcmp(terminal, "dumb") != 0 &&
		   (refusal == NULL || refusal[0] == '\0');
}

/* Fill the next cell, going row by row.  Characters that are not printable are spelt out. */
void
table_add(Table *table, Tone tone, const char *format, ...)
{
	int *width = &table->widths[table->count++ % table->columns];
	size_t start = table->cells.length + 1;
	LlrBuffer text = {0};
	va_list arguments;

	assert(table->columns <= TABLE_MAX_COLUMNS);
	va_start(arguments, format);
	llr_buffer_vprintf(&text, format, arguments);
	va_end(arguments);
	llr_buffer_printf(&table->cells, "%d", (int) tone);
	text_add_printable(&table->cells, llr_buffer_text(&text));
	llr_buffer_add_bytes(&table->cells, "", 1);
	table->cells.broken |= text.broken;
	if (!table->cells.broken && text_width(table->cells.data + start) > *width)
		*width = text_width(table->cells.data + start);
	llr_buffer_free(&text);
}

/*
 * Append the table, whose last row must be full, to the text, and free it.  The text is assumed to
 * be for standard output, and has colours only if that is a terminal which shows them.
 */
void
table_finish(Table *table, LlrBuffer *text)
{
	static const char *const colours[] = {
		[TONE_HEADING] = "1", [TONE_GOOD] = "32", [TONE_WARNING] = "33", [TONE_BAD] = "1;31"};
	bool coloured = shows_colour();
	const char *cell = table->cells.data;
	int padding = table->indent;

	assert(table->count % table->columns == 0);
	text->broken |= table->cells.broken;
	for (int i = 0; i < table->count && !text->broken; i++, cell += strlen(cell) + 1)
	{
		const char *colour = coloured ? colours[cell[0] - '0'] : NULL;
		int column = i % table->columns;

		/* Padding is written only when some text follows it, so that no line ends in blanks. */
		if (cell[1] != '\0')
		{
			if (colour != NULL)
				llr_buffer_printf(text, "%*s\033[%sm%s\033[0m", padding, "", colour, cell + 1);
			else
				llr_buffer_printf(text, "%*s%s", padding, "", cell + 1);
			padding = 0;
		}
		padding += table->widths[column] - text_width(cell + 1) + GAP;
		if (column < table->columns - 1)
			continue;
		llr_buffer_add(text, "\n");
		padding = table->indent;
	}
	llr_buffer_free(&table->cells);
}
