/*
 * spelling.c
 *	  Compares words that people type, and guesses what a mistyped one was meant to be.
 *
 * The configuration reader, the library and the command use this for their "Did you mean" hints.
 * Case is folded by the rules of ASCII, because the application's locale must not change what a
 * keyword means.
 */
#include "base/spelling.h"

#include <stddef.h>
#include <string.h>

#define LONGEST_WORD 64

static char
fold(char letter)
{
	return (char) (letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter);
}

static int
least(int left, int right)
{
	return left < right ? left : right;
}

/* Edits that turn one word into the other, where swapping two neighbours is one edit. */
static int
edit_distance(const char *from, int from_length, const char *to, int to_length)
{
	int rows[3][LONGEST_WORD + 1] = {{0}};

	for (int j = 0; j <= to_length; j++)
		rows[0][j] = j;
	for (int i = 1; i <= from_length; i++)
	{
		int *row = rows[i % 3];
		const int *above = rows[(i + 2) % 3];
		const int *two_above = rows[(i + 1) % 3];

		row[0] = i;
		for (int j = 1; j <= to_length; j++)
		{
			row[j] = least(least(above[j], row[j - 1]) + 1,
						   above[j - 1] + (fold(from[i - 1]) != fold(to[j - 1])));
			if (i > 1 && j > 1 && fold(from[i - 1]) == fold(to[j - 2]) &&
				fold(from[i - 2]) == fold(to[j - 1]))
				row[j] = least(row[j], two_above[j - 2] + 1);
		}
	}
	return rows[from_length % 3][to_length];
}

/*
 * Offer one of the valid words.  The guess points at the nearest so far, and at the first of
 * equals.
 */
void
llr_guess_consider(LlrGuess *guess, const char *candidate)
{
	int word_length = (int) strnlen(guess->word, LONGEST_WORD);
	int candidate_length = (int) strnlen(candidate, LONGEST_WORD);
	int distance = edit_distance(guess->word, word_length, candidate, candidate_length);

	/* Past about one edit in three letters, a suggestion misleads more often than it helps. */
	if (distance > (candidate_length + 1) / 3)
		return;
	if (guess->nearest == NULL || distance < guess->distance)
	{
		guess->nearest = candidate;
		guess->distance = distance;
	}
}

bool
llr_same_word(const char *left, const char *right)
{
	while (*left != '\0' && fold(*left) == fold(*right))
	{
		left++;
		right++;
	}
	return *left == '\0' && *right == '\0';
}

void
llr_fold_word(char *word)
{
	for (; *word != '\0'; word++)
		*word = fold(*word);
}
