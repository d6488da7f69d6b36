/*
 * spelling.h
 *	  Compares words that people type: see spelling.c.
 */
#ifndef LLR_SPELLING_H
#define LLR_SPELLING_H

#include <stdbool.h>

/* The search for what a mistyped word was meant to be.  Set word, and zero the rest. */
typedef struct LlrGuess
{
	const char *word;
	const char *nearest; /* NULL while no candidate is near enough */
	int distance;
} LlrGuess;

extern void llr_guess_consider(LlrGuess *guess, const char *candidate);

extern bool llr_same_word(const char *left, const char *right);
extern void llr_fold_word(char *word);

#endif
