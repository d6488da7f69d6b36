/*
 * clock.h
 *	  Deadlines, in milliseconds on the monotonic clock.
 *
 * Every wait in llr is bounded by a deadline and not by a duration, so that a step which is retried
 * cannot extend it.  Setting the system time moves none of them.  The simulator replaces
 * clock_gettime() with a virtual clock.
 */
#ifndef LLR_CLOCK_H
#define LLR_CLOCK_H

#include <stdint.h>
#include <time.h>

#define LLR_NEVER INT64_MAX

static inline int64_t
llr_now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (int64_t) now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* A timeout of 0 is none. */
static inline int64_t
llr_deadline(int64_t timeout_ms)
{
	return timeout_ms > 0 ? llr_now_ms() + timeout_ms : LLR_NEVER;
}

static inline int64_t
llr_earlier(int64_t one_ms, int64_t other_ms)
{
	return one_ms < other_ms ? one_ms : other_ms;
}

#endif
