/*
 * main.c
 *	  Runs llr's own coordinator, resolver and collector against simulated servers and faults.
 */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "checker.h"
#include "coordinator.h"
#include "events.h"
#include "faults.h"
#include "resolver.h"

#define STEP_MS 20

/* Twice the longest rest that a collector takes. */
#define CALM_MS 60000

static void
await_settlement(void)
{
	int64_t deadline_ms = now_ms + CALM_MS;
	const char *unsettled;

	while ((unsettled = find_unsettled()) != NULL)
	{
		if (now_ms > deadline_ms)
			fail(RESOLUTION, "%s", unsettled);
		run_for(STEP_MS);
	}
}

static void
simulate(uint64_t seed)
{
	events_reset(seed);
	faults_reset();
	checker_reset();
	servers_reset();
	coordinators_reset();
	resolvers_reset();
	while (!coordinators_are_done())
		run_for(STEP_MS);
	run_for(random_below(1000));

	TRACE("the faults stop");
	faults_stop();

	/* Those that have been through the faults must finish the job too, but they are slower. */
	if (chance(90))
		resolvers_keep_one();
	await_settlement();
	check_end();
	resolvers_stop();
}

static bool
read_number(const char *text, uint64_t *number)
{
	char *end;

	errno = 0;
	*number = strtoull(text, &end, 10);
	return text[0] >= '0' && text[0] <= '9' && *end == '\0' && errno == 0;
}

int
main(int count, char **arguments)
{
	uint64_t first = 0;
	uint64_t runs = 1;

	tracing = count == 3 && strcmp(arguments[1], "--trace") == 0;
	if (count != 3 || !read_number(arguments[tracing ? 2 : 1], &first) ||
		(!tracing && (!read_number(arguments[2], &runs) || runs == 0)))
	{
		fputs("Usage: simulate FIRST_SEED RUNS\n       simulate --trace SEED\n", stderr);
		return 2;
	}
	for (uint64_t i = 0; i < runs; i++)
		simulate(first + i);
	print_tallies();
	printf("%" PRIu64 " runs, and all properties hold\n", runs);
	return 0;
}
