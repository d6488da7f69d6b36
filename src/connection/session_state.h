/*
 * session_state.h
 *	  What a backend knows of its session on a node, and how a rollback takes that back.
 */
#ifndef LLR_SESSION_STATE_H
#define LLR_SESSION_STATE_H

#include "nodes/pg_list.h"

/* Whose settings are in force on a connection of postgres_fdw: see xact/foreign_settings.c. */
typedef enum LlrSettingsFor
{
	LLR_FOR_FDW, /* for the session; the application's are in pg.settings.values */
	LLR_FOR_APPLICATION,
	LLR_FOR_FDW_LOCALLY /* by SET LOCAL; the application's are in "hidden" */
} LlrSettingsFor;

/* The bits of owed_resets: RESET ALL, and RESET SESSION AUTHORIZATION. */
#define LLR_RESET_ALL 1
#define LLR_RESET_ROLE 2

/* What a rollback undoes.  All zeroes is a new session. */
typedef struct LlrNodeState
{
	LlrSettingsFor settings_for;
	bool is_set_up;      /* we have given postgres_fdw's connection its tag and lock_timeout */
	int lock_timeout_ms; /* that we gave it */
	int owed_resets;     /* that the local session has run, and the node has not */

	/* These last for one transaction. */
	const char *hidden;   /* the application's settings, packed */
	bool has_run_sql;     /* the branch has run SQL of the application's */
	int constraints_sent; /* how many of the transaction's SET CONSTRAINTS it has had */
} LlrNodeState;

typedef struct LlrStateHistory
{
	LlrNodeState now;
	List *before; /* the saved states, latest first, in TopTransactionContext */

	/* Who has written on a shared connection in this transaction, even if that was rolled back. */
	bool fdw_wrote;
	bool application_wrote;    /* or may have */
	bool is_applications_turn; /* the application used the connection last */
	int64 rows_before;         /* the node's count of changed rows as that turn began, or -1 */
} LlrStateHistory;

extern LlrNodeState *llr_state_change(LlrStateHistory *history);
extern void llr_state_start_session(LlrStateHistory *history);
extern void llr_state_roll_back(LlrStateHistory *history, SubTransactionId aborted);
extern void llr_state_roll_back_resets(LlrStateHistory *history);
extern void llr_state_end_transaction(LlrStateHistory *history);

#endif
