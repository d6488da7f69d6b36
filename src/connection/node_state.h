/*
 * node_state.h
 *	  What a backend knows of its session on a node, and a rollback takes back.
 */
#ifndef LLR_NODE_STATE_H
#define LLR_NODE_STATE_H

#include "nodes/pg_list.h"

/* Whose settings are in force on a connection of postgres_fdw: see foreign_settings.c. */
typedef enum LlrSettingsFor
{
	LLR_FOR_FDW, /* the application's are in pg.settings.values */
	LLR_FOR_APPLICATION,
	LLR_FOR_FDW_LOCALLY /* the application's are hidden by SET LOCAL, and are in "hidden" */
} LlrSettingsFor;

#define LLR_RESET_ALL 1
#define LLR_RESET_ROLE 2

/* All zeroes is a new session. */
typedef struct LlrNodeState
{
	LlrSettingsFor settings_for;
	bool is_set_up; /* we have given that connection its tag and lock_timeout_ms */
	int lock_timeout_ms;
	int owed_resets; /* that the local session has run since it last used the node */

	/* These last for one transaction. */
	const char *hidden;
	bool has_run_sql; /* of the application's */
	int constraints_sent;
} LlrNodeState;

typedef struct LlrStateHistory
{
	LlrNodeState now;
	List *before; /* as it was before each subtransaction that changed it, the latest first */

	/* Who has written in this transaction, whatever has rolled back: see foreign_settings.c. */
	bool fdw_wrote;
	bool application_wrote; /* or may have */
	bool is_applications_turn;
	int64 rows_before; /* that turn */
} LlrStateHistory;

/* Call this before each change to the state, and change it before the node is told. */
extern LlrNodeState *llr_state_change(LlrStateHistory *history);

/* None of these can fail.  The last keeps what is left, except what was for the transaction. */
extern void llr_state_start_session(LlrStateHistory *history);
extern void llr_state_roll_back(LlrStateHistory *history, SubTransactionId aborted);
extern void llr_state_roll_back_resets(LlrStateHistory *history);
extern void llr_state_end_transaction(LlrStateHistory *history);

#endif
