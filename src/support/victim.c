/*
 * victim.c
 *	  How the victim of a deadlock across nodes learns why its statement was canceled.
 *
 * A resolver breaks such a deadlock (coordinator/maintenance/deadlock.c) by canceling a statement
 * that waits for a lock.  The victim should hear "deadlock detected", with a SQLSTATE that makes it
 * retry, but a cancel request carries no reason.  So the resolver first leaves a note in this
 * server's shared memory, by calling llr.condemn().  The note is addressed by the victim's "tag":
 * the number that marks all the sessions of one coordinator, on whichever node
 * (coordinator/postgres/tag.h).
 *
 * The victim looks for a note when it meets a canceled statement, in one of three places.
 *
 * - A backend that was waiting for a node does so in llr_raise().
 * - A backend that was waiting for a local lock, or inside postgres_fdw, gets an error that llr
 *   does not raise.  A hook rewords that error just before it is sent.
 * - libllr calls llr.raise_deadlock().
 */
#include "postgres.h"

#include "fmgr.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/timestamp.h"

#include "base/clock.h"
#include "postgres/tag.h"
#include "support/shared.h"
#include "support/victim.h"

#define NOTE_LIFE_MS 5000

static emit_log_hook_type next_log_hook;

/* The tag of the coordinator for which this backend runs a branch, or 0 if there is none. */
uint64
llr_inherited_tag(void)
{
	uint64 tag = llr_tag_in(GetConfigOption(LLR_TAG_SETTING, true, false));

	return tag != 0 ? tag : llr_tag_in(application_name);
}

/* The tag of this backend's transactions, which it puts on its connections to nodes. */
uint64
llr_own_tag(void)
{
	uint64 inherited = llr_inherited_tag();

	/* A backend that is itself a branch works for its coordinator's transaction. */
	if (inherited != 0)
		return inherited;
	return llr_backend_tag(MyProcPid,
						   MyStartTimestamp +
							   (int64) (POSTGRES_EPOCH_JDATE - UNIX_EPOCH_JDATE) * USECS_PER_DAY);
}

/*
 * Return the text of the note for a tag, or NULL if there is none.  Only a backend that has the tag
 * itself uses the note up, so that another session cannot take the explanation away from the
 * victim.
 */
static char *
take_note(uint64 tag)
{
	LlrShared *shared = llr_shared();
	int64 now_ms = llr_now_ms();
	bool is_victim = tag == llr_own_tag();
	LlrVictimNote taken = {0};

	SpinLockAcquire(&shared->mutex);
	for (LlrVictimNote *note = shared->notes; note < shared->notes + LLR_MAX_NOTES; note++)
	{
		if (note->tag != tag || note->until_ms < now_ms)
			continue;
		taken = *note;
		if (is_victim)
			note->until_ms = 0;
	}
	SpinLockRelease(&shared->mutex);
	return taken.until_ms != 0 ? pstrdup(taken.cycle) : NULL;
}

/*
 * If there is a note for the tag, turn an error into the deadlock's, and return true.  A
 * transaction that waits for itself would do so again, so it gets a SQLSTATE that does not invite a
 * retry.
 */
static bool
explain(ErrorData *error, uint64 tag)
{
	char *cycle = take_note(tag);
	bool is_own;

	if (cycle == NULL)
		return false;
	is_own = strncmp(cycle, LLR_OWN_WAIT_PREFIX, strlen(LLR_OWN_WAIT_PREFIX)) == 0;
	error->sqlerrcode =
		is_own ? ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE : ERRCODE_T_R_DEADLOCK_DETECTED;
	error->message = pstrdup(is_own ? "the transaction waits for a lock that it holds itself"
									: "deadlock detected across nodes");
	error->detail = cycle;
	error->hint =
		pstrdup(is_own ? "Each user mapping and each node has a connection of its own, and they "
						 "share no locks.  Reach those rows through only one of them."
					   : "Run the transaction again.");
	return true;
}

static void
raise_for(uint64 tag)
{
	ErrorData error = {0};

	if (explain(&error, tag))
		ereport(ERROR, errcode(error.sqlerrcode), errmsg_internal("%s", error.message),
				errdetail_internal("%s", error.detail), errhint("%s", error.hint));
}

/*
 * Raise the deadlock's error if a resolver has just chosen this backend's transaction as a victim.
 */
void
llr_raise_if_victim(void)
{
	raise_for(llr_own_tag());
}

/*
 * The emit_log_hook.  It must not raise an error of its own, so it does not attach the shared
 * memory.  A backend that has used a node has attached it already.
 */
static void
reword(ErrorData *error)
{
	if (error->elevel == ERROR && error->sqlerrcode == ERRCODE_QUERY_CANCELED &&
		llr_shared_is_attached())
		(void) explain(error, llr_own_tag());
	if (next_log_hook != NULL)
		next_log_hook(error);
}

/* Install the hook, when the module is loaded. */
void
llr_victim_install(void)
{
	next_log_hook = emit_log_hook;
	emit_log_hook = reword;
}

PG_FUNCTION_INFO_V1(llr_condemn);

/* llr.condemn(tag, cycle): leave a note, in place of the oldest.  Its text is cut to fit. */
Datum
llr_condemn(PG_FUNCTION_ARGS)
{
	LlrShared *shared = llr_shared();
	LlrVictimNote note = {.tag = (uint64) PG_GETARG_INT64(0),
						  .until_ms = llr_deadline(NOTE_LIFE_MS)};
	LlrVictimNote *oldest = shared->notes;

	text_to_cstring_buffer(PG_GETARG_TEXT_PP(1), note.cycle, sizeof(note.cycle));
	SpinLockAcquire(&shared->mutex);
	for (int i = 1; i < LLR_MAX_NOTES; i++)
	{
		if (shared->notes[i].until_ms < oldest->until_ms)
			oldest = &shared->notes[i];
	}
	*oldest = note;
	SpinLockRelease(&shared->mutex);
	PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(llr_raise_deadlock);

/* llr.raise_deadlock(tag): raise the deadlock's error if there is a note for the tag. */
Datum
llr_raise_deadlock(PG_FUNCTION_ARGS)
{
	raise_for((uint64) PG_GETARG_INT64(0));
	PG_RETURN_VOID();
}
