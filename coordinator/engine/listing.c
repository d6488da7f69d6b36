/*
 * listing.c
 *	  Keeps the result of LLR_ACTION_LIST: the branches that one node has prepared.
 *
 * Each kind of node fills in a listing, and recovery, the snapshot gate and the status reports read
 * it.
 */
#include "engine/listing.h"

#include <stdlib.h>
#include <string.h>

#include "protocol/gid.h"

static bool
make_room(LlrListing *listing)
{
	int capacity = listing->capacity > 0 ? listing->capacity * 2 : 16;
	LlrListed *branches;

	if (listing->count < listing->capacity)
		return true;
	branches = realloc(listing->branches, (size_t) capacity * sizeof(LlrListed));
	if (branches == NULL)
		return false;
	listing->branches = branches;
	listing->capacity = capacity;
	return true;
}

/*
 * Anyone on the node can make up a name, which ends up in logs, so control characters are replaced.
 */
static char *
copy_printable(const char *text)
{
	char *copy = strdup(text);

	for (char *c = copy; c != NULL && *c != '\0'; c++)
	{
		if ((unsigned char) *c < ' ' || *c == '\x7f')
			*c = '?';
	}
	return copy;
}

/* False if out of memory.  Call llr_listing_sort() once all are in. */
bool
llr_listing_add(LlrListing *listing, const char *name, const char *owner, int64_t age_ms)
{
	LlrListed branch = {copy_printable(name), copy_printable(owner), age_ms};

	if (branch.name == NULL || branch.owner == NULL || !make_room(listing))
	{
		free(branch.name);
		free(branch.owner);
		return false;
	}
	listing->branches[listing->count++] = branch;
	return true;
}

static int
compare_names(const void *one, const void *other)
{
	return strcmp(((const LlrListed *) one)->name, ((const LlrListed *) other)->name);
}

static int
compare_gid(const void *gid, const void *branch)
{
	return strncmp(gid, ((const LlrListed *) branch)->name, LLR_GID_LENGTH);
}

void
llr_listing_sort(LlrListing *listing)
{
	if (listing->count > 1)
		qsort(listing->branches, (size_t) listing->count, sizeof(LlrListed), compare_names);
}

/*
 * Whether a sorted listing has any branch of the transaction.  Takes a gid or the name of a branch.
 */
bool
llr_listing_has(const LlrListing *listing, const char *gid)
{
	return listing->count > 0 && bsearch(gid, listing->branches, (size_t) listing->count,
										 sizeof(LlrListed), compare_gid) != NULL;
}

/* Free the branches, and leave the rest as it is. */
void
llr_listing_clear(LlrListing *listing)
{
	for (int i = 0; i < listing->count; i++)
	{
		free(listing->branches[i].name);
		free(listing->branches[i].owner);
	}
	free(listing->branches);
	listing->branches = NULL;
	listing->count = 0;
	listing->capacity = 0;
}
