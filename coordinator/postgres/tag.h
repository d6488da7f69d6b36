/*
 * tag.h
 *	  Tags, which show that backends on several nodes work for the same coordinator.
 *
 * No one server can see a deadlock that spans nodes.  The deadlock detector finds one by joining
 * the nodes' lock waits, and for that it must know which backends belong together.  So each
 * coordinator has a 48-bit number, its tag, which all of its remote sessions carry.  0 is no tag.
 *
 * A library session draws an even tag at random.  A backend's own is odd, and follows from its pid
 * and its start time, so that it need not be stored anywhere.
 *
 * A session that has no application_name gets the tag as its name.  A name that somebody chose is
 * left alone, and the session holds a shared advisory lock instead, with the tag in its key.  Any
 * role can see both.
 */
#ifndef LLR_TAG_H
#define LLR_TAG_H

#include <inttypes.h>
#include <stdbool.h>

/* A tag as text.  The length includes the prefix. */
#define LLR_TAG_PREFIX "llr:"
#define LLR_TAG_FORMAT LLR_TAG_PREFIX "%012" PRIx64
#define LLR_TAG_LENGTH 16

/* A backend cannot cheaply look at its own locks, so the lock comes with this setting. */
#define LLR_TAG_SETTING "llr_client.tag"

/* The top 16 bits of the lock's key spell "ll". */
static inline int64_t
llr_tag_lock_key(uint64_t tag)
{
	return (int64_t) (UINT64_C(0x6c6c) << 48 | tag);
}

extern uint64_t llr_tag_in(const char *name);

/* clang-format off */

/* A subquery: pg_stat_activity with "carried_tag", which is null for a backend that has none. */
#define LLR_TAGGED_ACTIVITY_SQL \
	"(SELECT a.*, COALESCE(l.tag, ('x' || pg_catalog.substring(a.application_name, '" LLR_TAG_PREFIX \
	"([0-9a-f]{12})$'))::bit(48)::bigint) AS carried_tag FROM pg_catalog.pg_stat_activity a" \
	" LEFT JOIN (SELECT pid, pg_catalog.min((classid::bigint & 65535) << 32 | objid::bigint) AS tag" \
	"  FROM pg_catalog.pg_locks WHERE locktype = 'advisory' AND mode = 'ShareLock' AND objsubid = 1" \
	"  AND classid::bigint >> 16 = 27756 GROUP BY pid) l USING (pid))"

/*
 * The tag of a row of that subquery: the one that it carries, or else the backend's own.  It is
 * null if the backend carries none, and we may not see its start time.
 */
#define LLR_TAG_SQL(row) \
	"COALESCE(" row ".carried_tag, " row ".pid::bigint * 16777216 + 1 + 2 *" \
	" ((EXTRACT(epoch FROM " row ".backend_start) * 1000000)::bigint % 8388608))"

/* clang-format on */

/* A backend's own tag.  LLR_TAG_SQL must compute the same. */
static inline uint64_t
llr_backend_tag(int pid, int64_t started_unix_us)
{
	return (uint64_t) pid * 16777216 + 1 + 2 * (uint64_t) (started_unix_us % 8388608);
}

/* Starts the detail of a deadlock in which a transaction waits for nobody but itself. */
#define LLR_OWN_WAIT_PREFIX "Both sides belong to this transaction.\n"

extern uint64_t llr_draw_tag(void);

static inline bool
llr_tag_is_backend(uint64_t tag)
{
	return tag % 2 == 1;
}

#endif
