/*
 * node_state.c
 *	  What a backend knows of its session on a node, and a rollback takes back.
 *
 * Whatever we send to a node inside a subtransaction is undone there when that aborts, so what we
 * remember of it has to be undone too.  Subtransactions get rising ids.  When one aborts, all that
 * have its id or a higher one were inside it, so a subtransaction that commits needs no work.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/memutils.h"

#include "connection/node_state.h"

typedef struct Earlier
{
	SubTransactionId changed_in;
	LlrNodeState state;
} Earlier;

LlrNodeState *
llr_state_change(LlrStateHistory *history)
{
	SubTransactionId current = GetCurrentSubTransactionId();

	/* If the latest is from a subtransaction that has since committed, it serves for this one. */
	if (history->before == NIL || ((Earlier *) linitial(history->before))->changed_in < current)
	{
		MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
		Earlier *earlier = palloc(sizeof(Earlier));

		*earlier = (Earlier){current, history->now};
		history->before = lcons(earlier, history->before);
		MemoryContextSwitchTo(caller);
	}
	return &history->now;
}

/* No rollback brings the old session back.  Its settings come back, so a reset is still owed. */
void
llr_state_start_session(LlrStateHistory *history)
{
	ListCell *cell;

	history->now = (LlrNodeState){.owed_resets = history->now.owed_resets};
	foreach (cell, history->before)
	{
		LlrNodeState *state = &((Earlier *) lfirst(cell))->state;

		*state = (LlrNodeState){.owed_resets = state->owed_resets};
	}
}

void
llr_state_roll_back(LlrStateHistory *history, SubTransactionId aborted)
{
	while (history->before != NIL && ((Earlier *) linitial(history->before))->changed_in >= aborted)
	{
		history->now = ((Earlier *) linitial(history->before))->state;
		history->before = list_delete_first(history->before);
	}
}

void
llr_state_roll_back_resets(LlrStateHistory *history)
{
	if (history->before != NIL)
		history->now.owed_resets = ((Earlier *) llast(history->before))->state.owed_resets;
}

void
llr_state_end_transaction(LlrStateHistory *history)
{
	const LlrNodeState *last = &history->now;

	*history = (LlrStateHistory){.now = {.settings_for = last->settings_for == LLR_FOR_FDW
															 ? LLR_FOR_FDW
															 : LLR_FOR_APPLICATION,
										 .is_set_up = last->is_set_up,
										 .lock_timeout_ms = last->lock_timeout_ms,
										 .owed_resets = last->owed_resets}};
}
