/*
 * callbacks.c
 *	  Calls the parts of llr in order when a transaction ends.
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

static bool finish_is_due; /* the transaction is over, but for releasing its locks */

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

static void
on_transaction(XactEvent event, void *argument)
{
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

/* Waiting any sooner would keep our rows locked through phase two. */
static void
on_release(ResourceReleasePhase phase, bool committed, bool top_level, void *argument)
{
	if (!finish_is_due || phase != RESOURCE_RELEASE_AFTER_LOCKS || !top_level)
		return;
	finish_is_due = false;
	llr_yield(committed);
	llr_coordinator_finish(committed);
}

void
llr_callbacks_go_first(void)
{
	UnregisterXactCallback(on_transaction, NULL);
	RegisterXactCallback(on_transaction, NULL);
}

void
llr_callbacks_install(void)
{
	RegisterXactCallback(on_transaction, NULL);
	RegisterSubXactCallback(on_subtransaction, NULL);
	RegisterResourceReleaseCallback(on_release, NULL);
}
