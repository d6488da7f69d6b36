/*
 * sweep_common.c
 *	  What every step of a sweep needs: querying the log, and warning.
 */
#include "maintenance/sweep_steps.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"

#define REPEAT_WARNING_MS (5 * 60 * 1000)

LlrBuffer *
llr_sweep_array(LlrSweep *sweep, int which)
{
	llr_buffer_reset(&sweep->arrays[which]);
	return &sweep->arrays[which];
}

const char *
llr_sweep_array_text(LlrBuffer *array)
{
	llr_buffer_end_array(array);
	return array->broken ? NULL : array->data;
}

void
llr_sweep_ask(LlrSweeper *sweeper, LlrSweep *sweep, const char *sql, int count)
{
	snprintf(sweep->identity, sizeof(sweep->identity), "%" PRId64,
			 (int64_t) sweep->listing.identity);
	for (int i = 0; i < count; i++)
	{
		if (sweep->values[i] != NULL)
			continue;
		llr_node_claim(sweep->log, LLR_ACTION_WORK);
		llr_error_out_of_memory(&sweep->log->error);
		llr_node_reply(sweep->log, LLR_REPLY_NO);
		return;
	}
	sweep->params = (LlrPgParams){.count = count, .values = sweep->values};
	sweeper->caller->ask(sweep->log, sql, &sweep->params);
}

/* With more troubles than slots, the rest take their turn as the slots expire. */
bool
llr_sweep_is_news(LlrSweep *sweep, const LlrError *report)
{
	uint64_t hash = llr_hash(llr_error_summary(report));
	int64_t now_ms = llr_now_ms();
	int free_slot = -1;

	for (int i = 0; i < LLR_RECENT_WARNINGS; i++)
	{
		if (sweep->warnings[i].until_ms <= now_ms)
			free_slot = i;
		else if (sweep->warnings[i].hash == hash)
			return false;
	}
	if (free_slot < 0)
		return false;
	sweep->warnings[free_slot].hash = hash;
	sweep->warnings[free_slot].until_ms = now_ms + (int64_t) REPEAT_WARNING_MS;
	return true;
}

void
llr_sweep_warn(LlrSweeper *sweeper, LlrSweep *sweep)
{
	sweep->problems++;
	if (llr_sweep_is_news(sweep, &sweeper->report))
		sweeper->caller->report(sweeper, true, &sweeper->report);
}
