/*
 * forcing.h
 *	  Ending a branch by hand, for the library and for a backend alike.
 */
#ifndef LLR_FORCING_H
#define LLR_FORCING_H

#include "engine/waiter.h"

typedef struct LlrForcing
{
	const char *branch;
	bool commit;
	bool override;

	/* What its log says: HOLD if that cannot be asked, IGNORE if it is none of ours. */
	LlrRemedy remedy;
	bool recorded;
} LlrForcing;

/* Whether the name is one that can be forced. */
extern bool llr_forcing_check_name(const char *branch, LlrError *error);

/* The branch in a listing, or NULL. */
extern const LlrListed *llr_forcing_find(const LlrListing *listing, const char *branch);
extern void llr_forcing_explain_absence(const char *branch, LlrError *error);

/* If false, the error says why not.  If true, it may hold a warning. */
extern bool llr_forcing_is_allowed(const LlrForcing *forcing, LlrError *error);

extern void llr_forcing_explain_failure(const LlrListed *listed, bool commit, const LlrNode *node,
										LlrError *error);

/*
 * End the branch, on the idle node that has just listed it.  Unless that worked, the error is set.
 * Returns whether it may have worked, so that it has to be recorded.
 */
extern bool llr_forcing_perform(const LlrForcing *forcing, const LlrListed *listed, LlrNode *node,
								LlrWaiter *waiter, int64_t deadline_ms, LlrError *error);

#endif
