/*
 * hub.c
 *	  Tells a coordinator outside this server whether the transaction has written.
 *
 * This database can be a node of somebody else's transaction while it has nodes of its own.  What
 * it writes to them takes no transaction id here, and neither does a write to any other foreign
 * table.  Taken for a reader, it would commit after that transaction's decision, too late for its
 * failure to count.  So it takes an id when it is asked.  See nodes/pg_probe.c for the other side.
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
 * A setting can be asked for on any server, by any role.  A function could not: the coordinator
 * would have to know beforehand that the extension is there, and it may be created at any time.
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
 * A node that cannot be asked counts as a writer.  Then this transaction either decides or is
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

		/* A cursor WITH HOLD would run at the commit, and the probe refuses it. */
		if ((part->unsure || connection->pg.branch.may_lock_catalogs) &&
			(llr_share_is_busy(connection) || !llr_work_probe(connection) || part->wrote))
			return true;
	}
	return false;
}

PG_FUNCTION_INFO_V1(llr_gid_if_assigned);

Datum
llr_gid_if_assigned(PG_FUNCTION_ARGS)
{
	const char *gid;

	if (!TransactionIdIsValid(GetTopTransactionIdIfAny()) && !llr_unregistered_was_written() &&
		!may_have_written_to_node())
		PG_RETURN_NULL();

	/* Given no gid, the library enlists before it prepares anything, and is refused then. */
	gid = llr_decision_offer();
	if (gid == NULL)
		gid = psprintf(UINT64_FORMAT, U64FromFullTransactionId(GetTopFullTransactionId()));
	PG_RETURN_TEXT_P(cstring_to_text(gid));
}
