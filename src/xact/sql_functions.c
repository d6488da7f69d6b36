/*
 * sql_functions.c
 *	  The SQL functions by which a client makes this transaction a last resource.
 *
 * A client that holds its own connections to the nodes runs the protocol itself.  It learns its
 * branches' names from llr.branch() or, if it is libllr, declares them with llr.enlist().  It
 * prepares them, and commits here with COMMIT or llr.commit().  These functions check what the
 * client says, and hand it to decision.c and record.c.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "parser/parser.h"
#include "tcop/pquery.h"
#include "tcop/tcopprot.h"
#include "utils/builtins.h"

#include "connection/registry.h"
#include "protocol/gid.h"
#include "protocol/limits.h"
#include "support/table.h"
#include "support/victim.h"
#include "xact/decision.h"
#include "xact/record.h"
#include "xact/recoverable.h"
#include "xact/unregistered.h"

/*
 * Raise an error unless the client has opened a transaction block that may write.  Without one, the
 * decision would be taken as this statement ends, before the client could prepare anything.  A
 * standby is let through, to be refused with a better message when it asks for a gid.
 */
static void
require_block(const char *function)
{
	/*
	 * The implicit block around several statements in one query string does not count.  If this
	 * call ends such a block, we raise an error anyway.
	 */
	EndImplicitTransactionBlock();
	if (!IsTransactionBlock())
		ereport(ERROR, errcode(ERRCODE_NO_ACTIVE_SQL_TRANSACTION),
				errmsg("%s can only be used in a transaction block", function),
				errhint("Start one with BEGIN."));
	if (!RecoveryInProgress())
		PreventCommandIfReadOnly(function);
}

PG_FUNCTION_INFO_V1(llr_gid_with_record);

/* llr.gid(): the commit leaves a record, so that llr.outcome() can answer after a restart. */
Datum
llr_gid_with_record(PG_FUNCTION_ARGS)
{
	PG_RETURN_TEXT_P(cstring_to_text(llr_decision_gid()));
}

PG_FUNCTION_INFO_V1(llr_gid_of_transaction);

/* llr.make_durable(), and llr.gid() of version 1.0: a durable commit that leaves no record. */
Datum
llr_gid_of_transaction(PG_FUNCTION_ARGS)
{
	PG_RETURN_TEXT_P(cstring_to_text(llr_decision_make_durable()));
}

PG_FUNCTION_INFO_V1(llr_branch);

/*
 * llr.branch(): the name to give PREPARE TRANSACTION on a node.  Asking twice gives the same name.
 * The node's registration must be committed, or the resolver would not know the node after an
 * abort.
 */
Datum
llr_branch(PG_FUNCTION_ARGS)
{
	const char *node = llr_text_argument(fcinfo, 0, "node name");
	const ForeignServer *server;
	char name[LLR_NAME_SIZE];
	int number;

	require_block("llr.branch()");
	server = llr_registry_use(node);
	llr_registry_require_committed(server->serverid, node);
	llr_decision_refuse_doomed();
	number = llr_record_find_named(node);
	if (number == 0)
	{
		llr_decision_bind();
		number = llr_record_add_branch(node, llr_registry_identity(node), 0, true);
	}
	llr_branch_name(llr_decision_gid(), number, name);
	llr_unregistered_refuse();
	llr_warn_if_unrecoverable(server);
	PG_RETURN_TEXT_P(cstring_to_text(name));
}

PG_FUNCTION_INFO_V1(llr_enlist);

/*
 * llr.enlist(): put libllr's branches in the record, and return the gid.  The arguments are four
 * parallel arrays, the node to commit first or "", and whether the commit may yield.
 *
 * Any application can call this, and every resolver reads what it stores.  So whatever libllr would
 * never send is refused.  An unknown node or identity is accepted, since a library may have nodes
 * that only "llr recover" can reach; llr.check() reports the records that nobody serves.
 */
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

		/* Collection reads thousands of records into one array, which huge names would overflow. */
		if (node[0] == '\0' || strlen(node) > LLR_MAX_NODE_NAME)
			ereport(ERROR, errcode(ERRCODE_INVALID_NAME),
					errmsg("the name of a node must have 1 to %d bytes", LLR_MAX_NODE_NAME));
		if (DatumGetInt64(xids[i]) < 0)
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("the transaction id of the branch on node \"%s\" is negative", node));
		leader_is_known = leader_is_known || strcmp(node, leader) == 0;
	}
	if (!leader_is_known)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("the node to commit first is not among the nodes of llr.enlist()"));

	require_block("llr.enlist()");
	llr_decision_bind();
	llr_decision_hand_to_library(PG_GETARG_BOOL(5));
	llr_record_set_leader(leader);
	for (int i = 0; i < count; i++)
		llr_record_add_numbered(TextDatumGetCString(nodes[i]), DatumGetInt32(numbers[i]),
								DatumGetInt64(identities[i]), DatumGetInt64(xids[i]));
	PG_RETURN_TEXT_P(cstring_to_text(llr_decision_gid()));
}

/* Whether the plan is that of "SELECT call" or "SELECT * FROM call", and does nothing more. */
static bool
only_calls(const PlannedStmt *statement, const Node *call)
{
	const Plan *plan = statement->planTree;
	const Node *column;
	const List *functions;

	if (statement->commandType != CMD_SELECT || statement->subplans != NIL ||
		plan->lefttree != NULL || plan->qual != NIL || list_length(plan->targetlist) != 1)
		return false;
	column = (const Node *) linitial_node(TargetEntry, plan->targetlist)->expr;
	if (IsA(plan, Result))
		return column == call;
	if (!IsA(plan, FunctionScan) || !IsA(column, Var))
		return false;
	functions = ((const FunctionScan *) plan)->functions;
	return list_length(functions) == 1 &&
		   linitial_node(RangeTblFunction, functions)->funcexpr == call;
}

/* Whether the client sent the statement, as the last one of its query string. */
static bool
is_last_sent(const PlannedStmt *statement)
{
	const RawStmt *last;

	if (debug_query_string == NULL || strcmp(ActivePortal->sourceText, debug_query_string) != 0)
		return false;
	last = llast_node(RawStmt, raw_parser(debug_query_string, RAW_PARSE_DEFAULT));
	return IsA(last->stmt, SelectStmt) && last->stmt_location == statement->stmt_location &&
		   last->stmt_len == statement->stmt_len;
}

PG_FUNCTION_INFO_V1(llr_commit_call);

/*
 * llr.commit(): end the caller's transaction block as COMMIT does, and return the gid.
 *
 * EndTransactionBlock() only marks the block, which commits when this statement ends.  Whatever
 * else ran before then would still be inside the transaction.  So the call must be all that its
 * statement does, and that statement must be the last one sent.  The row goes to the client before
 * the commit, and so is no proof of it.
 */
Datum
llr_commit_call(PG_FUNCTION_ARGS)
{
	const PlannedStmt *statement = NULL;
	text *gid;

	if (ActivePortal != NULL && list_length(ActivePortal->stmts) == 1)
		statement = linitial_node(PlannedStmt, ActivePortal->stmts);
	if (statement == NULL || !only_calls(statement, fcinfo->flinfo->fn_expr) ||
		!is_last_sent(statement))
		ereport(ERROR, errcode(ERRCODE_INVALID_TRANSACTION_TERMINATION),
				errmsg("llr.commit() must be the last thing that the client sends"),
				errdetail("It cannot run inside a function or a larger query, or ahead of other "
						  "statements in one query string."),
				errhint("Send \"SELECT llr.commit()\" by itself, or a plain COMMIT."));
	if (llr_decision_is_by_library() || llr_inherited_tag() != 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_TRANSACTION_TERMINATION),
				errmsg("llr.commit() is not allowed in a transaction of libllr or \"llr run\", or "
					   "on a node"),
				errhint("They end the transaction on every node by themselves."));
	require_block("llr.commit()");
	llr_decision_bind();
	gid = cstring_to_text(llr_decision_gid());
	if (!EndTransactionBlock(false))
		elog(ERROR, "could not end the transaction block");

	/* Without this, the extended query protocol would put the commit off until Sync. */
	MyXactFlags |= XACT_FLAGS_NEEDIMMEDIATECOMMIT;
	PG_RETURN_TEXT_P(gid);
}
