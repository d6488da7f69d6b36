/*
 * events.c
 *	  Virtual time and chance.
 */
#include "events.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "base/clock.h"

#define MAX_EVENTS 1024
#define MAX_TALLIES 64

/* Far beyond any run in which everything comes to an end. */
#define LAST_MS 600000

typedef struct Event
{
	int64_t due_ms;
	Handler handler;
	void *subject;
} Event;

typedef struct Allocation
{
	struct Allocation *next;
	max_align_t contents[];
} Allocation;

int64_t now_ms;
bool tracing;

static uint64_t run_seed;
static uint64_t random_state;
static Allocation *allocations;
static Event events[MAX_EVENTS]; /* the next is last */
static int event_count;

static struct
{
	const char *label;
	int64_t count;
} tallies[MAX_TALLIES];

/* The linker sends llr_now_ms() here, so the objects under test are the very ones that ship. */
extern int __wrap_clock_gettime(clockid_t clock, struct timespec *time);

int
__wrap_clock_gettime(clockid_t clock, struct timespec *time)
{
	(void) clock;
	*time = (struct timespec){now_ms / 1000, now_ms % 1000 * 1000000};
	return 0;
}

void
events_reset(uint64_t seed)
{
	while (allocations != NULL)
	{
		Allocation *next = allocations->next;

		free(allocations);
		allocations = next;
	}
	run_seed = seed;
	random_state = seed;
	event_count = 0;
	now_ms = 1; /* to the drivers, a time of 0 is none */
}

void *
allocate(size_t size)
{
	Allocation *allocation = calloc(1, sizeof(Allocation) + size);

	if (allocation == NULL)
		fail("simulator", "out of memory");
	allocation->next = allocations;
	allocations = allocation;
	return allocation->contents;
}

/* SplitMix64, for which neighbouring seeds are as good as any. */
int
random_below(int limit)
{
	uint64_t bits = random_state += UINT64_C(0x9e3779b97f4a7c15);

	bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
	return (int) ((bits >> 32) * (uint64_t) limit >> 32);
}

bool
chance(int percent)
{
	return percent > 0 && random_below(100) < percent;
}

void
schedule(int64_t delay_ms, Handler handler, void *subject)
{
	int place = event_count++;

	if (place == MAX_EVENTS)
		fail("simulator", "too many events");
	for (; place > 0 && events[place - 1].due_ms <= now_ms + delay_ms; place--)
		events[place] = events[place - 1];
	events[place] = (Event){now_ms + delay_ms, handler, subject};
}

bool
run_next_event(int64_t until_ms)
{
	Event event;

	if (now_ms > LAST_MS || (event_count == 0 && until_ms == LLR_NEVER))
		fail("eventual resolution", "a coordinator waits for ever");
	if (event_count == 0 || events[event_count - 1].due_ms > until_ms)
	{
		if (now_ms < until_ms)
			now_ms = until_ms;
		return false;
	}
	event = events[--event_count];
	now_ms = event.due_ms;
	event.handler(event.subject);
	return true;
}

void
run_for(int64_t duration_ms)
{
	int64_t until_ms = now_ms + duration_ms;

	while (run_next_event(until_ms))
		continue;
}

void
print_trace(const char *format, ...)
{
	va_list arguments;

	printf("%6" PRId64 " ms  ", now_ms);
	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	putchar('\n');
}

void
fail(const char *property, const char *format, ...)
{
	va_list arguments;

	printf("seed %" PRIu64 " breaks %s: ", run_seed, property);
	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	printf("\nTo replay it: make simulator && build/simulate --trace %" PRIu64 "\n", run_seed);
	exit(1);
}

void
tally(const char *label)
{
	int i = 0;

	while (tallies[i].label != NULL && tallies[i].label != label)
		i++;
	if (i == MAX_TALLIES - 1)
		fail("simulator", "too many tallies");
	tallies[i].label = label;
	tallies[i].count++;
}

static int
compare_labels(const void *one, const void *other)
{
	return strcmp(*(const char *const *) one, *(const char *const *) other);
}

void
print_tallies(void)
{
	size_t count = 0;

	while (tallies[count].label != NULL)
		count++;
	qsort(tallies, count, sizeof(tallies[0]), compare_labels);
	for (size_t i = 0; i < count; i++)
		printf("%10" PRId64 "  %s\n", tallies[i].count, tallies[i].label);
}
