/*
 * events.h
 *	  Virtual time and chance.  Everything that happens in a run follows from its seed.
 */
#ifndef SIMULATOR_EVENTS_H
#define SIMULATOR_EVENTS_H

#include <stdint.h>

#include "base/buffer.h"

typedef void (*Handler)(void *subject);

extern int64_t now_ms;
extern bool tracing;

/* Begin a run: free what the last one allocated, and drop its events. */
extern void events_reset(uint64_t seed);

/* Zeroed memory that lasts until the end of the run. */
extern void *allocate(size_t size);

/*
 * Draw at most once in an expression, unless && or ?: orders the draws: compilers differ in the
 * order of evaluation, and a seed must mean the same run to all.
 */
extern int random_below(int limit);
extern bool chance(int percent);

extern void schedule(int64_t delay_ms, Handler handler, void *subject);

/* Run one event that is due by then; or else move the clock there.  A handler may call these. */
extern bool run_next_event(int64_t until_ms);
extern void run_for(int64_t duration_ms);

#define TRACE(...) (tracing ? print_trace(__VA_ARGS__) : (void) 0)
extern void print_trace(const char *format, ...) LLR_PRINTF(1, 2);

/* Say which property does not hold, and for which seed; then exit. */
extern _Noreturn void fail(const char *property, const char *format, ...) LLR_PRINTF(2, 3);

/* Count something over all runs, to show that they reach it.  The label must be a constant. */
extern void tally(const char *label);
extern void print_tallies(void);

#endif
