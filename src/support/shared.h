/*
 * shared.h
 *	  What llr keeps in shared memory.
 */
#ifndef LLR_SHARED_H
#define LLR_SHARED_H

#include "datatype/timestamp.h"
#include "port/atomics.h"
#include "storage/latch.h"
#include "storage/spin.h"

#define LLR_MAX_DATABASES 128
#define LLR_MAX_NOTES 16

/* The counters of llr.stats, in the order of its columns.  docs/sql.md says what each counts. */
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

/*
 * One database that uses llr.  The life cycle of a slot is:
 *
 * 1. It is free, and "database" is InvalidOid.
 * 2. The first process of the database that needs it claims it, with llr_slot_claim().
 * 3. A backend that finds no resolver running sets wants_resolver, and wakes the launcher.
 * 4. The launcher starts a resolver, which clears wants_resolver and then looks for the extension.
 *    If there is none, it exits, and the slot is back at step 2.  Otherwise it sets wants_resolver
 *    again, and stores its pid with a compare-and-swap, so that a database never has two resolvers.
 * 5. When the resolver exits, it clears resolver_pid and leaves wants_resolver set.  So the
 *    launcher goes back to step 4, unless resolvers are turned off or the database is locked.
 * 6. Once the database has been dropped, the launcher clears the slot and frees it.
 *
 * The launcher also tries each database once unasked, and then the resolver may be the one to claim
 * the slot.
 */
typedef struct LlrSlot
{
	Oid database;                    /* InvalidOid if the slot is free; changes under the mutex */
	pg_atomic_uint32 wants_resolver; /* a boolean */
	pg_atomic_uint32 resolver_pid;   /* 0 if none is running */
	pg_atomic_uint64 last_sweep;     /* when recovery last ended a sweep, or 0 */
	pg_atomic_uint64 counters[LLR_COUNTERS];
} LlrSlot;

/*
 * One life of the server as a primary.  A new one begins whenever shared memory is initialised, or
 * a standby is promoted.  The postmaster's start time could not identify it, since that survives
 * the crash of a backend, after which transaction ids can be given out again.
 */
typedef struct LlrBoot
{
	int64 id;               /* random; 0 until llr_boot() is first called */
	TimestampTz started_at; /* no earlier life issued a gid after this */
	uint64 first_xid;       /* no earlier life got this id, or a higher one, to disk */
} LlrBoot;

/* Why a transaction is about to be canceled; see victim.c. */
typedef struct LlrVictimNote
{
	uint64 tag;       /* identifies the transaction */
	int64 until_ms;   /* when the note expires; 0 if it is unused */
	char cycle[1008]; /* the error's detail: who waits for whom */
} LlrVictimNote;

/*
 * The whole of llr's shared state but for the gate (xact/gate.c).  While a server that does not
 * preload llr is being upgraded, processes of two releases use this same struct, so a change to its
 * layout would make the upgrade need a restart.
 */
typedef struct LlrShared
{
	slock_t mutex; /* protects boot, notes, and the slots' "database" */
	LlrBoot boot;
	pg_atomic_uint32 launcher_pid;      /* 0 if none is running */
	pg_atomic_uint64 launcher_asked_at; /* llr_now_ms() when a backend last asked for one */
	Latch *launcher_latch;
	LlrVictimNote notes[LLR_MAX_NOTES];
	LlrSlot slots[LLR_MAX_DATABASES];
} LlrShared;

extern void llr_shared_reserve(void);
extern LlrShared *llr_shared(void);
extern bool llr_shared_is_attached(void);
extern LlrBoot llr_boot(void);
extern LlrSlot *llr_slot_find(Oid database);
extern LlrSlot *llr_slot_claim(void);
extern void llr_slot_release(LlrSlot *slot);
extern void llr_count(LlrCounter counter, int64 amount);

#endif
