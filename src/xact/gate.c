/*
 * gate.c
 *	  The gate that every decision passes, and the limit on how long it stays closed.
 *
 * A snapshot across nodes needs a moment at which no transaction is visible on some of them only.
 * It gets one by holding new decisions back, which we call closing the gate, until the decided ones
 * have finished phase two.  maintenance/gate.c does that through llr.close_gate() and
 * llr.open_gate(), for llr.snapshot() and for libllr alike.
 *
 * The gate is the lock on the empty table llr.gate.  A deciding transaction holds it in a mode that
 * takes the fast path, from just before its record until its commit is visible.  A snapshot closes
 * it with a ShareLock.
 *
 * Any application may close the gate, so the time is rationed.  The account is the database's, in
 * shared memory, and neither a new session nor another role gets round it:
 *
 *	1. Each millisecond closed is owed back as OPEN_FACTOR milliseconds open.
 *	2. The gate may close again once nothing is owed, or it has been open for LONGEST_WAIT_MS.
 *	3. It may then stay closed until MOST_OWED_MS is owed, when a timer ends the session.
 *
 * We call one such period a turn.  In the long run the gate is closed for a third of the time at
 * most.  Under constant pressure, that is a quarter of a second in each three quarters, and all who
 * were waiting to close it share that turn.
 */
#include "postgres.h"

#include <signal.h>

#include "access/xact.h"
#include "access/xlog.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "storage/latch.h"
#include "storage/lmgr.h"
#include "storage/spin.h"
#include "utils/guc.h"
#include "utils/resowner.h"
#include "utils/timeout.h"
#include "utils/wait_event.h"

#include "base/clock.h"
#include "maintenance/gate.h"
#include "support/settings.h"
#include "support/shared_memory.h"
#include "support/table.h"
#include "xact/gate.h"

/* The terms of the rules above. */
#define LONGEST_CLOSED_MS ((int64) 2 * LLR_GATE_LIMIT_MS)
#define OPEN_FACTOR 2
#define MOST_OWED_MS (LONGEST_CLOSED_MS * OPEN_FACTOR)
#define LONGEST_WAIT_MS (LLR_GATE_LIMIT_MS / 2)

/* Others may join a turn for this long.  Later ones could keep the gate closed in relays. */
#define JOIN_MS 50

/*
 * The longest waits for a turn and for the lock.  Both are shorter than the caller's own limit, so
 * that the caller gets our error, which gives the reason.
 */
#define TURN_LIMIT_MS (LLR_GATE_LIMIT_MS * 9 / 10)
#define LOCK_LIMIT_MS (LLR_GATE_LIMIT_MS / 2)

/* A database needs an account only while it owes something, which is for seconds at most. */
#define ACCOUNTS 32

typedef struct Account
{
	Oid database;
	int closers;      /* backends that hold the lock, or are about to */
	int64 changed_ms; /* when the first closer came or, with none, when the last left */
	int64 owed_ms;    /* open time that was owed at changed_ms */
} Account;

typedef struct Accounts
{
	slock_t mutex;
	Account each[ACCOUNTS];
} Accounts;

static Accounts *accounts;
static Account *charged;       /* set while this backend is one of that account's closers */
static Oid closed_gate;        /* llr.gate, while this backend holds its ShareLock */
static TimeoutId watchdog;     /* ends the session if it overstays its turn */
static int64 *own_deadline_ms; /* see llr_gate_keep_deadline() */

static void
sleep_briefly(void)
{
	(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, 1,
					 PG_WAIT_EXTENSION);
	ResetLatch(MyLatch);
	CHECK_FOR_INTERRUPTS();
}

/* ---- The account ---- */

static void
initialize(void *memory)
{
	Accounts *fresh = memory;

	memset(fresh, 0, sizeof(Accounts));
	SpinLockInit(&fresh->mutex);
}

static void
attach(void)
{
	if (accounts == NULL)
		llr_shared_memory_attach("llr gate", sizeof(Accounts), initialize, (void **) &accounts);
}

/*
 * Find this database's account, or take over one that owes nothing.  Returns NULL if other
 * databases need them all.  The caller holds the mutex.
 */
static Account *
find_account(int64 now_ms)
{
	Account *settled = NULL;

	for (Account *each = accounts->each; each < accounts->each + ACCOUNTS; each++)
	{
		if (each->database == MyDatabaseId)
			return each;
		if (each->closers == 0 && each->changed_ms + each->owed_ms <= now_ms)
			settled = each;
	}
	if (settled != NULL)
		*settled = (Account){.database = MyDatabaseId};
	return settled;
}

/*
 * Start a turn, or join one that has just started, if the ration allows it now.  Returns the time
 * at which the turn ends, or 0 if the caller must try again.
 */
static int64
try_turn(void)
{
	int64 now_ms = llr_now_ms();
	int64 end_ms = 0;
	Account *account;

	Assert(charged == NULL);
	SpinLockAcquire(&accounts->mutex);
	account = find_account(now_ms);
	if (account != NULL && account->closers > 0)
		charged = now_ms - account->changed_ms <= JOIN_MS ? account : NULL;
	else if (account != NULL &&
			 now_ms - account->changed_ms >= Min(account->owed_ms, LONGEST_WAIT_MS))
	{
		account->owed_ms = Max(0, account->owed_ms - (now_ms - account->changed_ms));
		account->changed_ms = now_ms;
		charged = account;
	}
	if (charged != NULL)
	{
		charged->closers++;
		end_ms = charged->changed_ms + (MOST_OWED_MS - charged->owed_ms) / OPEN_FACTOR;
	}
	SpinLockRelease(&accounts->mutex);
	return end_ms;
}

/* ---- Passing, closing and opening ---- */

/*
 * Wait while a snapshot has the gate closed, and keep it from closing until this transaction ends.
 * Call this before inserting a record that has branches.  An interrupt raises an error.
 *
 * We poll, so as to stay out of the lock's queue.  There we could stand between two snapshots that
 * are to share one turn, and the second would wait until its time was up.  A lock that outlasts any
 * turn is not a snapshot's, and we wait for that one in the queue, where a deadlock can be
 * detected.
 */
void
llr_gate_pass(void)
{
	Oid gate = llr_table_oid("gate");

	/* Have the first commit claim the shared memory, before the lock table can have used it up. */
	attach();
	for (int naps = 0; naps < LONGEST_CLOSED_MS; naps++)
	{
		if (ConditionalLockRelationOid(gate, RowExclusiveLock))
			return;
		sleep_briefly();
	}
	LockRelationOid(gate, RowExclusiveLock);
}

/* The watchdog's handler.  It runs in a signal handler. */
static void
end_session(void)
{
	kill(MyProcPid, SIGTERM);
}

/*
 * Open the gate if this backend has closed it, and charge the turn to the account.  This raises no
 * error.  It must be called on every way out, from an aborted subtransaction too, because an error
 * cancels the session's timers and so leaves no watchdog.
 */
void
llr_gate_release(void)
{
	ResourceOwner owner = CurrentResourceOwner;

	if (OidIsValid(closed_gate))
	{
		disable_timeout(watchdog, false);
		CurrentResourceOwner = TopTransactionResourceOwner;
		UnlockRelationOid(closed_gate, ShareLock);
		CurrentResourceOwner = owner;
		closed_gate = InvalidOid;
	}
	if (charged != NULL)
	{
		int64 now_ms = llr_now_ms();

		SpinLockAcquire(&accounts->mutex);
		if (--charged->closers == 0)
		{
			/* Rounded up, so that even the shortest turn is followed by a gap. */
			int64 closed_ms = Max(0, now_ms - charged->changed_ms) + 1;

			charged->owed_ms = Min(MOST_OWED_MS, charged->owed_ms + closed_ms * OPEN_FACTOR);
			charged->changed_ms = now_ms;
		}
		SpinLockRelease(&accounts->mutex);
		charged = NULL;
	}
}

/*
 * For llr.snapshot(), which gives up by itself and so need not be terminated when its turn ends.
 * Until this is called with NULL, closing the gate brings *deadline_ms forward to the end of the
 * turn, and the watchdog allows the longest time that any turn can have.
 */
void
llr_gate_keep_deadline(int64 *deadline_ms)
{
	own_deadline_ms = deadline_ms;
}

static void
explain_wait(void *argument)
{
	errcontext("waiting for the commits under way, to take a snapshot across nodes");
}

/*
 * Take the lock, or raise an error after timeout_ms.  The top transaction owns it, so that a later
 * statement can release it.
 */
static void
lock_gate(Oid gate, int64 timeout_ms)
{
	ErrorContextCallback context = {error_context_stack, explain_wait, NULL};
	ResourceOwner owner = CurrentResourceOwner;
	int level = NewGUCNestLevel();

	llr_set_for_now("lock_timeout", psprintf("%d", (int) Max(1, timeout_ms)));
	error_context_stack = &context;
	CurrentResourceOwner = TopTransactionResourceOwner;
	LockRelationOid(gate, ShareLock);
	CurrentResourceOwner = owner;
	closed_gate = gate;
	error_context_stack = context.previous;
	AtEOXact_GUC(true, level);
}

PG_FUNCTION_INFO_V1(llr_close_gate);

/*
 * llr.close_gate(): wait for a turn and for the decisions under way, and hold new ones back until
 * llr.open_gate() or the end of the transaction.
 */
Datum
llr_close_gate(PG_FUNCTION_ARGS)
{
	Oid gate = llr_table_oid("gate");
	int64 limit_ms = llr_deadline(TURN_LIMIT_MS);
	int64 end_ms;

	if (RecoveryInProgress())
		ereport(ERROR, errcode(ERRCODE_READ_ONLY_SQL_TRANSACTION),
				errmsg("a standby cannot hold decisions back for a snapshot"));
	if (IsSubTransaction())
		ereport(ERROR, errcode(ERRCODE_ACTIVE_SQL_TRANSACTION),
				errmsg("cannot take a snapshot across nodes in a subtransaction"));
	llr_gate_release();
	if (watchdog == 0)
		watchdog = RegisterTimeout(USER_TIMEOUT, end_session);

	attach();
	while ((end_ms = try_turn()) == 0)
	{
		if (llr_now_ms() >= limit_ms)
			ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE),
					errmsg("could not hold decisions back for a snapshot"),
					errdetail("Other snapshots have been holding them back, and commits go first."),
					errhint("Try again."));
		sleep_briefly();
	}

	/* The wait for the lock is part of the turn, since it holds new decisions back already. */
	lock_gate(gate, Min(LOCK_LIMIT_MS, end_ms - llr_now_ms()));
	if (own_deadline_ms != NULL)
	{
		*own_deadline_ms = llr_earlier(*own_deadline_ms, end_ms);
		enable_timeout_after(watchdog, (int) LONGEST_CLOSED_MS);
	}
	else
		enable_timeout_after(watchdog, (int) Max(1, end_ms - llr_now_ms()));
	PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(llr_open_gate);

/*
 * llr.open_gate().  If the gate has opened by itself meanwhile, the caller's snapshots may show
 * half of a transaction, so that is an error.
 */
Datum
llr_open_gate(PG_FUNCTION_ARGS)
{
	if (!OidIsValid(closed_gate))
		ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE),
				errmsg("decisions were not held back for as long as the snapshot took"));
	llr_gate_release();
	PG_RETURN_VOID();
}
