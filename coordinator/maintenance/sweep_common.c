/*
 * sweep_common.c
 *	  What every step of a sweep needs: a way to query the log, and a way to warn.
 *
 * sweep_resolve.c, sweep_collect.c and sweeper.c call these functions, which pass the work on to
 * the functions in the caller's LlrSweepCaller.
 */
#include "maintenance/sweep_steps.h"

#include <assert.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"

#define REPEAT_WARNING_MS (5 * 60 * 1000)

/* Empty and return one of the sweep's buffers, for building a parameter of the next query. */
LlrBuffer *
llr_sweep_array(LlrSweep *sweep, int which)
{
	llr_buffer_reset(&sweep->arrays[which]);
	return &sweep->arrays[which];
}

/* Close an array literal and return its text, or NULL if building it ran out of memory. */
const char *
llr_sweep_array_text(LlrBuffer *array)
{
	llr_buffer_end_array(array);
	return array->broken ? NULL : array->data;
}

/*
 * Start a query on the log, which the sweep must be holding.  The strings in "values" must last
 * until the reply, but the array need not.  One of them may be sweep->identity, which is filled in
 * here.
 *
 * A NULL value means that the parameter could not be built for lack of memory.  The query is then
 * not sent, and the log's node fails as if it had been.
 */
void
llr_sweep_ask(LlrSweeper *sweeper, LlrSweep *sweep, const char *sql, int count,
			  const char *const *values)
{
	assert(sweep->held == sweep->log && count <= LLR_LENGTH(sweep->values));
	snprintf(sweep->identity, sizeof(sweep->identity), "%" PRId64,
			 (int64_t) sweep->listing.identity);
	for (int i = 0; i < count; i++)
	{
		sweep->values[i] = values[i];
		if (values[i] != NULL)
			continue;
		llr_node_claim(sweep->log, LLR_ACTION_WORK);
		llr_error_out_of_memory(&sweep->log->error);
		llr_node_reply(sweep->log, LLR_REPLY_NO);
		return;
	}
	sweep->params = (LlrPgParams){.count = count, .values = sweep->values};
	sweeper->caller->ask(sweep->log, sql, &sweep->params);
}

/*
 * Pass sweeper->report on as a warning, unless this sweep has given the same one lately.  A
 * resolver meets the same trouble in every sweep, and would otherwise flood the server's log.  When
 * every slot is taken, further warnings are held back until one expires.
 */
void
llr_sweep_warn_once(LlrSweeper *sweeper, LlrSweep *sweep)
{
	uint64_t hash = llr_hash(llr_error_summary(&sweeper->report));
	int64_t now_ms = llr_now_ms();
	int free_slot = -1;

	for (int i = 0; i < LLR_RECENT_WARNINGS; i++)
	{
		if (sweep->warnings[i].until_ms <= now_ms)
			free_slot = i;
		else if (sweep->warnings[i].hash == hash)
			return;
	}
	if (free_slot < 0)
		return;
	sweep->warnings[free_slot].hash = hash;
	sweep->warnings[free_slot].until_ms = now_ms + (int64_t) REPEAT_WARNING_MS;
	sweeper->caller->report(sweeper, true, &sweeper->report);
}

/* As llr_sweep_warn_once(), but also count a problem, even if the warning is held back. */
void
llr_sweep_warn(LlrSweeper *sweeper, LlrSweep *sweep)
{
	sweep->problems++;
	llr_sweep_warn_once(sweeper, sweep);
}
