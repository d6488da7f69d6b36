/*
 * shared.h
 *	  What llr keeps in shared memory.  It lives in the server's spare room, or else in a dynamic
 *	  segment, so the module needs no preloading.
 */
#ifndef LLR_SHARED_H
#define LLR_SHARED_H

#include "datatype/timestamp.h"
#include "port/atomics.h"
#include "storage/latch.h"
#include "storage/spin.h"

#define LLR_MAX_DATABASES 128
#define LLR_MAX_NOTES 16

/* In the order of the columns of llr.stats. */
typedef enum LlrCounter
{
	LLR_COUNT_TWO_PHASE,
	LLR_COUNT_CLIENT,
	LLR_COUNT_ONE_PHASE,
	LLR_COUNT_ROLLBACKS,
	LLR_COUNT_UNFINISHED,
	LLR_COUNT_RESOLVED_COMMITS,
	LLR_COUNT_RESOLVED_ROLLBACKS,
	LLR_COUNT_COLLECTED,
	LLR_COUNTERS
} LlrCounter;

/* One database that uses llr. */
typedef struct LlrSlot
{
	Oid database; /* InvalidOid if the slot is free; changes under the mutex */
	pg_atomic_uint32 wants_resolver;
	pg_atomic_uint32 resolver_pid;
	pg_atomic_uint64 last_sweep;
	pg_atomic_uint64 counters[LLR_COUNTERS];
} LlrSlot;

/* This life of the server as a primary. */
typedef struct LlrBoot
{
	int64 id;               /* random */
	TimestampTz started_at; /* no earlier life issued a gid after this */
	uint64 first_xid;       /* nor got an id from this one on to disk */
} LlrBoot;

/* Why a transaction is about to be canceled; see victim.c. */
typedef struct LlrVictimNote
{
	uint64 tag;
	int64 until_ms;
	char cycle[1008];
} LlrVictimNote;

typedef struct LlrShared
{
	slock_t mutex;
	LlrBoot boot;
	pg_atomic_uint32 launcher_pid;
	pg_atomic_uint64 launcher_asked_at;
	Latch *launcher_latch;
	LlrVictimNote notes[LLR_MAX_NOTES];
	LlrSlot slots[LLR_MAX_DATABASES];
} LlrShared;

extern void llr_shared_reserve(void);

/* Only the first call in a process can fail. */
extern LlrShared *llr_shared(void);
extern bool llr_shared_is_attached(void);

/* Not during recovery. */
extern LlrBoot llr_boot(void);

/* A database's slot, or NULL if it has none.  "claim" takes a free one if there is one. */
extern LlrSlot *llr_slot_find(Oid database);
extern LlrSlot *llr_slot_claim(void);
extern void llr_slot_release(LlrSlot *slot);

/* Cannot fail, so it may follow a commit.  It counts nothing until llr_shared() has been called. */
extern void llr_count(LlrCounter counter, int64 amount);

#endif
