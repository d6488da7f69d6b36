/*
 * callbacks.c
 *	  Calls the parts of llr, in order, as the local transaction commits or aborts.
 *
 * When a backend coordinates, its own transaction is the last resource: the nodes that wrote are
 * prepared, the local commit is the decision, and the nodes are then told.  All of it happens
 * inside the server's CommitTransaction(), so that a plain COMMIT is atomic.
 *
 *	1. XACT_EVENT_PRE_COMMIT.  Deferred triggers have fired, and interrupts are served.  We take
 *	   postgres_fdw's connections, run the vote (coordinator.c), and insert the record (decision.c).
 *	   Any error, cancel or termination here aborts the transaction.
 *	2. The rest of the server's pre-commit work: the other callbacks, ON COMMIT actions, NOTIFY and
 *	   the check for a serialization failure.  The branches are prepared, but any of this can still
 *	   abort, and so can an interrupt.  That is why even a lone remote writer is prepared.
 *	3. RecordTransactionCommit().  Interrupts are held from here to the end.  The flush of the
 *	   commit record is the decision, and no cancel or termination can undo it.  But if one is
 *	   pending, it cuts short the wait for synchronous standbys that follows.
 *	4. XACT_EVENT_COMMIT.  The commit is visible, and its locks are still held.  An error from here
 *	   on would be a PANIC, so nothing may raise one.  If the standbys lack the decision, we leave
 *	   the branches to the resolver, warn that the outcome is unknown, and end the session.
 *	   Otherwise we send phase two (COMMIT PREPARED to writers, COMMIT to readers), and do not wait.
 *	5. RESOURCE_RELEASE_AFTER_LOCKS.  We wait for phase two, having sent it only now if it was put
 *	   off for a hot row (yield.c), and give postgres_fdw its connections back.  The wait lasts
 *	   llr.finish_timeout at most, or one second once a cancel or a termination is pending.  A node
 *	   that has not answered by then costs a warning, and the resolver finishes its branch.  If
 *	   llr.wait is "decision", the wait is left to the next use of a node.
 *
 * So a cancel between the vote and the commit has one of three results.  If it is served in step 1
 * or 2, everything rolls back.  If it is still pending at step 3, everything commits.  But if it
 * then cuts short a wait for standbys that lack the commit, the client is told that the outcome is
 * unknown, and the resolver commits the branches once the standbys have caught up.
 *
 * AbortTransaction() holds interrupts throughout, and nothing of ours may raise an error in it.  At
 * XACT_EVENT_ABORT we only forget the decision, and postgres_fdw rolls back the connections that we
 * had not taken.  After the locks are released we stop a vote that is still under way and roll back
 * the other branches, prepared or not, with the time limits of step 5.  A terminated backend does
 * the same on its way out.  What a crash or a silent node leaves prepared has no record, and the
 * resolver rolls it back.
 *
 * The server calls transaction callbacks newest first, and ours must precede that of postgres_fdw:
 * see llr_callbacks_go_first().
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/resowner.h"

#include "support/launcher.h"
#include "support/shared.h"
#include "xact/callbacks.h"
#include "xact/coordinator.h"
#include "xact/decision.h"
#include "xact/gate.h"
#include "xact/unregistered.h"
#include "xact/yield.h"

/* The transaction has ended, and on_release() has yet to finish it on the nodes. */
static bool finish_is_due;

/* Add a transaction to llr.stats if it had a gid.  This must precede llr_decision_reset(). */
static void
count_transaction(bool committed)
{
	if (llr_decision_peek()[0] == '\0')
		return;
	if (!llr_decision_is_bound())
		llr_count(LLR_COUNT_ONE_PHASE, committed);
	else if (!committed)
		llr_count(LLR_COUNT_ROLLBACKS, 1);
	else
		llr_count(llr_coordinator_is_active() ? LLR_COUNT_TWO_PHASE : LLR_COUNT_CLIENT, 1);
}

/*
 * Steps 1 and 4 above, and the start of an abort.
 *
 * PREPARE TRANSACTION is refused if this transaction's commit is a decision for anybody.  One that
 * gets past the refusal has no branches, and so ends for us as an abort does.
 */
static void
on_transaction(XactEvent event, void *argument)
{
	/*
	 * If this session has closed the gate for a snapshot (gate.c), open it before anything can wait
	 * for a node.
	 */
	llr_gate_release();
	if (event == XACT_EVENT_PRE_COMMIT)
	{
		llr_decision_refuse_doomed();
		llr_coordinator_vote(false);
		if (llr_decision_is_bound())
			llr_unregistered_report();
		llr_decision_write(llr_coordinator_is_active());
	}
	else if (event == XACT_EVENT_PRE_PREPARE)
	{
		llr_decision_refuse_prepare();
		if (llr_coordinator_is_active())
			ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
					errmsg("cannot prepare a transaction that has used a node"),
					errdetail("Its own commit is the decision for the nodes."));
	}
	else if (event == XACT_EVENT_COMMIT || event == XACT_EVENT_ABORT || event == XACT_EVENT_PREPARE)
	{
		bool committed = event == XACT_EVENT_COMMIT;

		if (committed)
			llr_coordinator_decided(llr_decision_confirm());
		count_transaction(committed);
		llr_decision_reset();
		llr_unregistered_end_transaction();
		llr_resolver_end_transaction(committed);
		finish_is_due = true;
	}
}

/* Follow the end of a subtransaction in the decision and on the nodes.  This raises no error. */
static void
on_subtransaction(SubXactEvent event, SubTransactionId id, SubTransactionId parent, void *argument)
{
	if (event != SUBXACT_EVENT_COMMIT_SUB && event != SUBXACT_EVENT_ABORT_SUB)
		return;
	if (event == SUBXACT_EVENT_ABORT_SUB)
		llr_gate_release();
	llr_decision_end_subtransaction(event == SUBXACT_EVENT_COMMIT_SUB);
	llr_coordinator_end_subtransaction(event == SUBXACT_EVENT_COMMIT_SUB, id);
}

/*
 * Step 5 above, and the end of an abort.  Waiting for the nodes any sooner would keep the local
 * rows locked through phase two.
 *
 * The server calls this for every resource owner and in every phase, so finish_is_due picks out one
 * call for each transaction.
 */
static void
on_release(ResourceReleasePhase phase, bool committed, bool top_level, void *argument)
{
	if (!finish_is_due || phase != RESOURCE_RELEASE_AFTER_LOCKS || !top_level)
		return;
	finish_is_due = false;
	llr_yield(committed);
	llr_coordinator_finish(committed);
}

/*
 * Move our transaction callback ahead of all that have been registered so far.
 *
 * postgres_fdw registers its own when it first connects, and commits its remote transactions at
 * XACT_EVENT_PRE_COMMIT.  If it ran first, they would commit outside the protocol.  When we run
 * first we take its connections, and it finds nothing to commit.
 */
void
llr_callbacks_go_first(void)
{
	UnregisterXactCallback(on_transaction, NULL);
	RegisterXactCallback(on_transaction, NULL);
}

/* Called once, when the module is loaded. */
void
llr_callbacks_install(void)
{
	RegisterXactCallback(on_transaction, NULL);
	RegisterSubXactCallback(on_subtransaction, NULL);
	RegisterResourceReleaseCallback(on_release, NULL);
}
