/*
 * hub.c
 *	  Tells a coordinator outside this server whether the transaction has written.
 *
 * A hub is a database that is a node of somebody else's transaction while it has nodes or foreign
 * tables of its own.  What it writes to those takes no transaction id here, and an id is how a
 * coordinator tells a writer from a reader.  Taken for a reader, the hub would commit after that
 * coordinator's decision, too late for a failure to count.  So a hub that has written elsewhere
 * takes an id when it is asked.  postgres/pg_probe.c is the side that asks.
 */
#include "postgres.h"

#include "access/xact.h"
#include "fmgr.h"
#include "utils/builtins.h"
#include "utils/guc.h"

#include "connection/share.h"
#include "xact/coordinator.h"
#include "xact/decision.h"
#include "xact/hub.h"
#include "xact/unregistered.h"
#include "xact/work.h"

static const char *
show_uses_nodes(void)
{
	return llr_coordinator_is_active() ? "on" : "off";
}

/*
 * Define llr.uses_nodes, which tells a coordinator whether it must ask further.  This has to
 * precede llr_settings_define(), which reserves the prefix.
 *
 * It is a setting because any role can ask any server for one without risking an error.  To call a
 * function, the coordinator would have to know that the extension is there, and it may be created
 * at any time.
 */
void
llr_hub_define_setting(void)
{
	static bool unused;

	DefineCustomBoolVariable("llr.uses_nodes", "Shows whether this transaction has used a node.",
							 NULL, &unused, false, PGC_INTERNAL,
							 GUC_NO_SHOW_ALL | GUC_NOT_IN_SAMPLE | GUC_DISALLOW_IN_FILE, NULL, NULL,
							 show_uses_nodes);
}

/*
 * Whether any of our own nodes may have written, asking those that we are not sure of.
 *
 * A node that cannot be asked counts as a writer.  This transaction then either decides or is
 * refused, and in both cases whatever is wrong with the node shows before anything has committed.
 */
static bool
may_have_written_to_node(void)
{
	ListCell *cell;

	if (llr_coordinator_has_writers())
		return true;
	foreach (cell, llr_coordinator_branches())
	{
		LlrConnection *connection = lfirst(cell);
		const LlrParticipant *part = &connection->pg.node.part;

		/*
		 * Ask also if a statement may have declared a cursor WITH HOLD.  That would run only at the
		 * node's commit, and might write then, so the probe fails if it finds one.
		 */
		if ((part->unsure || connection->pg.branch.may_have_run_utility) &&
			(llr_share_is_busy(connection) || !llr_work_probe(connection) || part->wrote))
			return true;
	}
	return false;
}

PG_FUNCTION_INFO_V1(llr_gid_if_assigned);

/*
 * llr.gid_if_assigned(): NULL if the transaction has written nothing, here or elsewhere.  Otherwise
 * its gid or, if the database is drained, its bare transaction id.
 */
Datum
llr_gid_if_assigned(PG_FUNCTION_ARGS)
{
	const char *gid;

	if (!TransactionIdIsValid(GetTopTransactionIdIfAny()) && !llr_unregistered_was_written() &&
		!may_have_written_to_node())
		PG_RETURN_NULL();

	/* Without a gid, libllr calls llr.enlist() before it prepares anything, and is refused then. */
	gid = llr_decision_offer();
	if (gid == NULL)
		gid = psprintf(UINT64_FORMAT, U64FromFullTransactionId(GetTopFullTransactionId()));
	PG_RETURN_TEXT_P(cstring_to_text(gid));
}
