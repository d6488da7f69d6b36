/*
 * listing.h
 *	  What a node shows of its prepared branches, all seen at once.
 */
#ifndef LLR_LISTING_H
#define LLR_LISTING_H

#include <stdbool.h>
#include <stdint.h>

#include "protocol/verdict.h"

typedef struct LlrListed
{
	char *name; /* printable ASCII */
	char *owner;
	int64_t age_ms;
} LlrListed;

/* All zeroes is empty. */
typedef struct LlrListing
{
	/* The question: the node's own transactions to report on, if any.  The caller owns both. */
	uint64_t *xids;
	LlrXidState *xid_states;
	int xid_count;

	uint64_t identity;
	bool has_standbys;   /* synchronous ones */
	LlrListed *branches; /* those with our prefix */
	int count;
	int capacity;
} LlrListing;

/* False if out of memory.  Sort once all are in. */
extern bool llr_listing_add(LlrListing *listing, const char *name, const char *owner,
							int64_t age_ms);
extern void llr_listing_sort(LlrListing *listing);

/* Whether any branch of the transaction is listed.  Takes a gid or a branch. */
extern bool llr_listing_has(const LlrListing *listing, const char *gid);

/* Free the branches. */
extern void llr_listing_clear(LlrListing *listing);

#endif
