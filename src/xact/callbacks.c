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

static bool ending; /* the transaction is over, but for releasing its locks */

static void
before_commit(void)
{
	llr_decision_refuse_doomed();
	llr_coordinator_vote();
	if (llr_decision_is_bound())
		llr_unregistered_report();
	llr_decision_write(llr_coordinator_is_active());
}

static void
count(bool committed)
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
end_transaction(bool committed)
{
	if (committed)
		llr_coordinator_decided(llr_decision_confirm());
	count(committed);
	llr_decision_reset();
	llr_unregistered_end_transaction();
	llr_resolver_end_transaction(committed);
	ending = true;
}

static void
on_transaction(XactEvent event, void *argument)
{
	llr_gate_release();
	if (event == XACT_EVENT_PRE_COMMIT)
		before_commit();
	else if (event == XACT_EVENT_PRE_PREPARE)
	{
		llr_decision_refuse_prepare();
		llr_coordinator_refuse_prepare();
	}
	else if (event == XACT_EVENT_COMMIT || event == XACT_EVENT_ABORT || event == XACT_EVENT_PREPARE)
		end_transaction(event == XACT_EVENT_COMMIT);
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
	if (!ending || phase != RESOURCE_RELEASE_AFTER_LOCKS || !top_level)
		return;
	ending = false;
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
