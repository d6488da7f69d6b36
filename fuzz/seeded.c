/*
 * seeded.c
 *	  Runs a target as a property test.  Each input is one of its examples, spoilt as a seed says.
 *
 * With no argument, this tries a fixed range of seeds and reports in TAP.  With a seed, it prints
 * that seed's input and tries nothing.
 */
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "target.h"

#define INPUTS 20000
#define MOST_EDITS 6
#define LIMIT_SECONDS 300

/* Fewer inputs than this on either side, and the generator has lost touch with the parser. */
#define FEWEST_OF_A_KIND (INPUTS / 100)

static uint64_t random_state;
static char last_words[256];

/* SplitMix64. */
static size_t
random_below(size_t limit)
{
	uint64_t bits = random_state += UINT64_C(0x9e3779b97f4a7c15);

	bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
	return (size_t) ((bits >> 32) * limit >> 32);
}

static const char *
pick(const char *const *list)
{
	size_t count = 0;

	while (list[count] != NULL)
		count++;
	return list[random_below(count)];
}

/* Replace a few bytes, none, or all the rest, by a word, a byte or nothing. */
static void
edit(LlrBuffer *input)
{
	LlrBuffer edited = {0};
	size_t start = random_below(input->length + 1);
	size_t end = start + random_below(3) / 2;
	size_t kind = random_below(10);

	if (kind == 0)
		end = input->length;
	else if (kind == 1)
		end += random_below(8);
	llr_buffer_add_bytes(&edited, llr_buffer_text(input), start);
	if (kind == 2)
		llr_buffer_add_bytes(&edited, &(char){(char) random_below(256)}, 1);
	else if (kind > 2)
		llr_buffer_add(&edited, pick(target_words));
	if (end < input->length)
		llr_buffer_add_bytes(&edited, input->data + end, input->length - end);
	REQUIRE(!edited.broken);
	llr_buffer_free(input);
	*input = edited;
}

static LlrBuffer
generate(uint64_t seed)
{
	LlrBuffer input = {0};

	random_state = seed;
	llr_buffer_add(&input, pick(target_examples));
	for (size_t edits = 1 + random_below(1 + random_below(MOST_EDITS)); edits > 0; edits--)
		edit(&input);
	return input;
}

static void
report_failure(int signal_number)
{
	(void) signal_number;
	_exit(write(STDOUT_FILENO, last_words, strlen(last_words)) < 0 ? 2 : 1);
}

static int
try_seeds(const char *program)
{
	struct sigaction action = {.sa_handler = report_failure};
	int accepted = 0;
	bool varied;

	sigaction(SIGABRT, &action, NULL);
	sigaction(SIGSEGV, &action, NULL);
	sigaction(SIGALRM, &action, NULL);
	alarm(LIMIT_SECONDS);
	for (int seed = 1; seed <= INPUTS; seed++)
	{
		LlrBuffer input = generate((uint64_t) seed);

		snprintf(last_words, sizeof(last_words),
				 "not ok 1 - seed %d; to see its input: %.100s %d\n1..1\n", seed, program, seed);
		accepted += target_run(llr_buffer_text(&input), input.length);
		llr_buffer_free(&input);
	}
	varied = accepted >= FEWEST_OF_A_KIND && INPUTS - accepted >= FEWEST_OF_A_KIND;
	printf("ok 1 - the properties hold for %d inputs\n", INPUTS);
	printf("%s 2 - %d are accepted, and the rest are not\n1..2\n", varied ? "ok" : "not ok",
		   accepted);
	return varied ? 0 : 1;
}

int
main(int count, char **arguments)
{
	LlrBuffer input;

	if (count < 2)
		return try_seeds(arguments[0]);
	input = generate(strtoull(arguments[1], NULL, 10));
	fwrite(llr_buffer_text(&input), 1, input.length, stdout);
	llr_buffer_free(&input);
	return 0;
}
