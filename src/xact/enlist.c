/*
 * enlist.c
 *	  llr.branch() and llr.enlist(), by which a client puts its own branches in the record.
 *
 * Any application can call llr.enlist(), and every resolver reads what it stores.  So whatever
 * libllr would never send is refused.  An unknown node or identity is accepted, since a library may
 * have nodes that only "llr recover" can reach; llr.check() reports the records that nobody serves.
 */
#include "postgres.h"

#include "fmgr.h"
#include "utils/builtins.h"

#include "connection/registry.h"
#include "protocol/gid.h"
#include "protocol/limits.h"
#include "support/table.h"
#include "xact/decision.h"
#include "xact/recoverable.h"
#include "xact/unregistered.h"

PG_FUNCTION_INFO_V1(llr_branch);

Datum
llr_branch(PG_FUNCTION_ARGS)
{
	const char *node = llr_text_argument(fcinfo, 0, "node name");
	const ForeignServer *server;
	char name[LLR_NAME_SIZE];

	llr_require_block("llr.branch()");
	server = llr_registry_use(node);
	llr_registry_require_committed(server->serverid, node);
	llr_decision_refuse_doomed();
	llr_branch_name(llr_decision_gid(), llr_decision_name_branch(node), name);
	llr_foreign_refuse_unregistered();
	llr_warn_if_unrecoverable(server);
	PG_RETURN_TEXT_P(cstring_to_text(name));
}

/* Collection reads thousands of records into one array, which a few huge ones would overflow. */
static void
check_branch(const char *node, int64 xid)
{
	if (node[0] == '\0' || strlen(node) > LLR_MAX_NODE_NAME)
		ereport(ERROR, errcode(ERRCODE_INVALID_NAME),
				errmsg("the name of a node must have 1 to %d bytes", LLR_MAX_NODE_NAME));
	if (xid < 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("the transaction id of the branch on node \"%s\" is negative", node));
}

PG_FUNCTION_INFO_V1(llr_enlist);

Datum
llr_enlist(PG_FUNCTION_ARGS)
{
	Datum *nodes;
	Datum *numbers;
	Datum *identities;
	Datum *xids;
	int count = llr_array_elements(PG_GETARG_DATUM(0), &nodes);
	const char *leader = text_to_cstring(PG_GETARG_TEXT_PP(4));
	bool leader_is_known = leader[0] == '\0';

	if (llr_array_elements(PG_GETARG_DATUM(1), &numbers) != count ||
		llr_array_elements(PG_GETARG_DATUM(2), &identities) != count ||
		llr_array_elements(PG_GETARG_DATUM(3), &xids) != count)
		ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
				errmsg("the arrays of llr.enlist() differ in length"));
	for (int i = 0; i < count; i++)
	{
		const char *node = TextDatumGetCString(nodes[i]);

		check_branch(node, DatumGetInt64(xids[i]));
		leader_is_known = leader_is_known || strcmp(node, leader) == 0;
	}
	if (!leader_is_known)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("the node to commit first is not among the nodes of llr.enlist()"));

	llr_require_block("llr.enlist()");
	llr_decision_bind();
	llr_decision_hand_to_library(leader, PG_GETARG_BOOL(5));
	for (int i = 0; i < count; i++)
		llr_decision_enlist(TextDatumGetCString(nodes[i]), DatumGetInt32(numbers[i]),
							DatumGetInt64(identities[i]), DatumGetInt64(xids[i]));
	PG_RETURN_TEXT_P(cstring_to_text(llr_decision_gid()));
}
