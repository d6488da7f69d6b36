/*
 * session_state.c
 *	  What a backend knows of its session on a node, and how a rollback takes that back.
 *
 * To save round trips, fdw/forward.c and xact/foreign_settings.c remember what they have told each
 * node.  Whatever they send inside a subtransaction is undone there when it aborts, so what they
 * remember has to be undone too.  We therefore keep a stack of earlier states, and
 * xact/node_session.c unwinds it.
 *
 * Subtransactions get rising ids.  When one aborts, all that have its id or a higher one were
 * inside it.  So a subtransaction that commits needs no work.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/memutils.h"

#include "connection/session_state.h"

/* The state as it was before a subtransaction first changed it. */
typedef struct Earlier
{
	SubTransactionId changed_in;
	LlrNodeState state;
} Earlier;

/*
 * Return the state for the caller to change, having saved it for a rollback.  Call this before
 * every change.  It can run out of memory, so call it before the node is told.
 */
LlrNodeState *
llr_state_change(LlrStateHistory *history)
{
	SubTransactionId current = GetCurrentSubTransactionId();

	/* A state saved by a child that has since committed serves for this subtransaction too. */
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

/*
 * The connection has a new session, which has been told nothing.  No rollback brings the old one
 * back, so the saved states are cleared too.  The application's settings are restored in the new
 * session, so a reset that was owed is still owed.  This cannot fail.
 */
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

/* Undo the changes of a subtransaction, and of those inside it.  This cannot fail. */
void
llr_state_roll_back(LlrStateHistory *history, SubTransactionId aborted)
{
	while (history->before != NIL && ((Earlier *) linitial(history->before))->changed_in >= aborted)
	{
		history->now = ((Earlier *) linitial(history->before))->state;
		history->before = list_delete_first(history->before);
	}
}

/* Owe again the resets that were owed as the transaction began, and undo nothing else. */
void
llr_state_roll_back_resets(LlrStateHistory *history)
{
	if (history->before != NIL)
		history->now.owed_resets = ((Earlier *) llast(history->before))->state.owed_resets;
}

/*
 * Keep what holds for the session, and forget what held for the transaction.  If SET LOCAL was
 * hiding the application's settings, they are in force again.  This cannot fail.
 */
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
