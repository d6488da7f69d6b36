/*
 * victim.c
 *	  How the victim of a deadlock across nodes learns why its statement was canceled.  A cancel
 *	  request carries no reason, so the resolver leaves one in shared memory first.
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

uint64
llr_inherited_tag(void)
{
	uint64 tag = llr_tag_in(GetConfigOption(LLR_TAG_SETTING, true, false));

	return tag != 0 ? tag : llr_tag_in(application_name);
}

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

/* The cycle, or NULL.  Only the victim uses its note up, so that nobody else can keep it in the
 * dark. */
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

/* A transaction that waits for itself would do so again, so it gets no SQLSTATE that says "retry".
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

void
llr_raise_if_victim(void)
{
	raise_for(llr_own_tag());
}

/* In a local wait, or in one of postgres_fdw's, the error is not ours until it is sent. */
static void
reword(ErrorData *error)
{
	if (error->elevel == ERROR && error->sqlerrcode == ERRCODE_QUERY_CANCELED &&
		llr_shared_is_attached())
		(void) explain(error, llr_own_tag());
	if (next_log_hook != NULL)
		next_log_hook(error);
}

void
llr_victim_install(void)
{
	next_log_hook = emit_log_hook;
	emit_log_hook = reword;
}

PG_FUNCTION_INFO_V1(llr_condemn);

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

Datum
llr_raise_deadlock(PG_FUNCTION_ARGS)
{
	raise_for((uint64) PG_GETARG_INT64(0));
	PG_RETURN_VOID();
}
