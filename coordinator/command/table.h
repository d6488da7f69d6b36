/*
 * table.h
 *	  Aligned columns, for a terminal or a file.  See table.c.
 */
#ifndef LLR_TABLE_H
#define LLR_TABLE_H

#include "base/buffer.h"

#define TABLE_MAX_COLUMNS 8

/* What a cell conveys, which a terminal shows as its colour. */
typedef enum Tone
{
	TONE_PLAIN,
	TONE_HEADING,
	TONE_GOOD,
	TONE_WARNING,
	TONE_BAD
} Tone;

/* Set "columns" and "indent", and zero the rest. */
typedef struct Table
{
	int columns;
	int indent;

	LlrBuffer cells; /* for each: its tone as one digit, its text, and a zero byte */
	int count;       /* of cells */
	int widths[TABLE_MAX_COLUMNS];
} Table;

extern void table_add(Table *table, Tone tone, const char *format, ...) LLR_PRINTF(3, 4);
extern void table_finish(Table *table, LlrBuffer *text);

#endif
