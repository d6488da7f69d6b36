/*
 * table.h
 *	  Aligned columns, for a terminal or a file.
 */
#ifndef LLR_TABLE_H
#define LLR_TABLE_H

#include "base/buffer.h"

#define TABLE_MAX_COLUMNS 8

typedef enum Tone
{
	TONE_PLAIN,
	TONE_HEADING,
	TONE_GOOD,
	TONE_WARNING,
	TONE_BAD
} Tone;

/* All zeroes, but for the first two. */
typedef struct Table
{
	int columns;
	int indent;

	LlrBuffer cells; /* each is its tone, its text and a terminator */
	int count;
	int widths[TABLE_MAX_COLUMNS];
} Table;

/* Fill the next cell, row by row. */
extern void table_add(Table *table, Tone tone, const char *format, ...) LLR_PRINTF(3, 4);

/* Append the table to the text, and empty it.  It has colour only if standard output shows that. */
extern void table_finish(Table *table, LlrBuffer *text);

#endif
