/*
 * tag.h
 *	  What shows that backends on several nodes work for one transaction: a number at the end of
 *	  their application_name.  A library session draws an even one.  A backend's own is odd, and
 *	  follows from its pid and its start, so that it need not be written anywhere.
 */
#ifndef LLR_TAG_H
#define LLR_TAG_H

#include <inttypes.h>
#include <stdbool.h>

#define LLR_TAG_PREFIX "llr:"
#define LLR_TAG_FORMAT LLR_TAG_PREFIX "%012" PRIx64
#define LLR_TAG_LENGTH 16

#define LLR_APPLICATION_NAME_SIZE 64

/* A name, which may be NULL, with this tag in place of any that it had. */
extern void llr_tag_name(const char *base, uint64_t tag, char name[LLR_APPLICATION_NAME_SIZE]);

/* Of a row of pg_stat_activity.  Null for an untagged backend whose start we may not see. */
#define LLR_TAG_SQL(row)                                                                           \
	"COALESCE(('x' || pg_catalog.substring(" row ".application_name, '" LLR_TAG_PREFIX             \
	"([0-9a-f]{12})$'))::bit(48)::bigint, " row ".pid::bigint * 16777216 + 1 + 2 *"                \
	" ((EXTRACT(epoch FROM " row ".backend_start) * 1000000)::bigint % 8388608))"

static inline uint64_t
llr_backend_tag(int pid, int64_t started_unix_us)
{
	return (uint64_t) pid * 16777216 + 1 + 2 * (uint64_t) (started_unix_us % 8388608);
}

/* For a library session.  0, which is no tag, if there is nothing random to be had. */
extern uint64_t llr_draw_tag(void);

static inline bool
llr_tag_is_backend(uint64_t tag)
{
	return tag % 2 == 1;
}

#endif
