/*
 * transaction.h
 *	  One transaction over real nodes, for the library and a backend alike: see transaction.c.
 */
#ifndef LLR_TRANSACTION_H
#define LLR_TRANSACTION_H

#include "engine/waiter.h"

typedef struct LlrTransaction
{
	LlrCommit commit;

	/* Set by the caller. */
	LlrWaiter *waiter;
	int64_t deadline_ms;       /* for everything up to the decision */
	int64_t finish_timeout_ms; /* for each round that a cancel can no longer stop */
	const char *timeout_name;  /* the setting behind deadline_ms */
	bool wait_until_visible;   /* wait for phase two; otherwise only send it */
	bool caller_decides;       /* it commits the decider itself, as a backend does */

	char gid[LLR_NAME_SIZE];
	bool in_round;       /* the actions of the current phase have been started */
	LlrError error;      /* why it did not commit */
	LlrError unfinished; /* why the first unfinished node is so */
	int unfinished_count;
} LlrTransaction;

extern void llr_transaction_reset(LlrTransaction *transaction);
extern void llr_transaction_free(LlrTransaction *transaction);

extern void llr_transaction_drive(LlrTransaction *transaction);

extern void llr_transaction_decided(LlrTransaction *transaction);

extern void llr_transaction_abandon(LlrTransaction *transaction);

extern LlrWaitResult llr_transaction_check(const LlrTransaction *transaction);

extern bool llr_is_own_cancel(const LlrError *error);

extern void llr_transaction_explain_wait(const LlrTransaction *transaction, LlrWaitResult result,
										 const LlrNode *node, LlrError *error);

#endif
