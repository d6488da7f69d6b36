/*
 * transaction.h
 *	  Drives the commit protocol over real nodes, for the library and for a backend alike.
 */
#ifndef LLR_TRANSACTION_H
#define LLR_TRANSACTION_H

#include "engine/waiter.h"

typedef struct LlrTransaction
{
	LlrCommit commit;

	/* Set by the host. */
	LlrWaiter *waiter;
	int64_t deadline_ms;       /* for everything up to the decision */
	int64_t finish_timeout_ms; /* for each round that can only tidy up */
	const char *timeout_name;  /* the setting behind deadline_ms */
	bool wait_until_visible;
	bool caller_decides; /* it commits the decider itself, as a backend does */

	char gid[LLR_NAME_SIZE];
	bool in_round;       /* its actions have been started */
	LlrError error;      /* why it did not commit */
	LlrError unfinished; /* why the first unfinished node is so */
	int unfinished_count;
} LlrTransaction;

/* Begin anew, keeping the host's settings. */
extern void llr_transaction_reset(LlrTransaction *transaction);
extern void llr_transaction_free(LlrTransaction *transaction);

/*
 * Perform rounds until the machine rests, or until it is a fixed decider's turn to DECIDE.  If the
 * host's sleep jumps out, go on with llr_transaction_abandon().
 */
extern void llr_transaction_drive(LlrTransaction *transaction);

/* The fixed decider has committed: send phase two.  llr_transaction_drive() waits for it. */
extern void llr_transaction_decided(LlrTransaction *transaction);

/* Roll back, from any point before the decision. */
extern void llr_transaction_abandon(LlrTransaction *transaction);

/* Whether a cancel request or the deadline has come; DONE if neither. */
extern LlrWaitResult llr_transaction_check(const LlrTransaction *transaction);

/* Whether the error is one that llr_transaction_explain_wait() made. */
extern bool llr_is_own_cancel(const LlrError *error);

/* Fill in the error for a wait that was cut short. */
extern void llr_transaction_explain_wait(const LlrTransaction *transaction, LlrWaitResult result,
										 const LlrNode *node, LlrError *error);

#endif
