/*
 * forcing.h
 *	  Committing or rolling back a branch by hand.  See forcing.c.
 */
#ifndef LLR_FORCING_H
#define LLR_FORCING_H

#include "engine/waiter.h"

/* A request to force a branch, and what is known of its transaction. */
typedef struct LlrForcing
{
	const char *branch;
	bool commit;   /* or else roll back */
	bool override; /* go ahead even if the outcome may be mixed */

	/* What the log says: HOLD if it cannot be asked, IGNORE if the branch is another log's. */
	LlrRemedy remedy;
	bool recorded; /* the log has the transaction's record */
} LlrForcing;

extern bool llr_forcing_check_name(const char *branch, LlrError *error);
extern const LlrListed *llr_forcing_find(const LlrListing *listing, const char *branch);
extern void llr_forcing_explain_absence(const char *branch, LlrError *error);
extern bool llr_forcing_is_allowed(const LlrForcing *forcing, LlrError *error);
extern void llr_forcing_explain_failure(const LlrListed *listed, bool commit, const LlrNode *node,
										LlrError *error);
extern bool llr_forcing_perform(const LlrForcing *forcing, const LlrListed *listed, LlrNode *node,
								LlrWaiter *waiter, int64_t deadline_ms, LlrError *error);

#endif
