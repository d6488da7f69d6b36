/*
 * listing.h
 *	  The branches that one node has prepared: see listing.c.
 */
#ifndef LLR_LISTING_H
#define LLR_LISTING_H

#include <stdbool.h>
#include <stdint.h>

#include "protocol/verdict.h"

typedef struct LlrListed
{
	char *name;
	char *owner; /* the role that prepared it */
	int64_t age_ms;
} LlrListed;

/*
 * All zeroes is empty.  The branches and the identity must come from one statement on a server that
 * is not in recovery.  Records are forgotten for what a listing lacks, and a standby or another
 * database would lack everything.
 */
typedef struct LlrListing
{
	/* Transaction ids on the node whose state is wanted too, if any.  The caller owns both arrays.
	 */
	uint64_t *xids;
	LlrXidState *xid_states;
	int xid_count;

	uint64_t identity;
	bool has_standbys;   /* synchronous ones */
	LlrListed *branches; /* those with our prefix */
	int count;
	int capacity;
} LlrListing;

extern bool llr_listing_add(LlrListing *listing, const char *name, const char *owner,
							int64_t age_ms);
extern void llr_listing_sort(LlrListing *listing);

extern bool llr_listing_has(const LlrListing *listing, const char *gid);

extern void llr_listing_clear(LlrListing *listing);

#endif
