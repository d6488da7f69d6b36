/*
 * commit_call.c
 *	  llr.commit(), which ends the caller's transaction block as COMMIT does.
 *
 * The block ends when the statement does.  Whatever else could run before then would still be
 * inside the transaction, so the call must be all that its statement does, and the last one sent.
 */
#include "postgres.h"

#include "access/xact.h"
#include "fmgr.h"
#include "parser/parser.h"
#include "tcop/pquery.h"
#include "tcop/tcopprot.h"
#include "utils/builtins.h"

#include "support/victim.h"
#include "xact/decision.h"

/* Whether the plan is SELECT call or SELECT * FROM call, and no more. */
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
	if (llr_decision_is_librarys() || llr_inherited_tag() != 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_TRANSACTION_TERMINATION),
				errmsg("llr.commit() is not allowed in a transaction of libllr or \"llr run\", or "
					   "on a node"),
				errhint("They end the transaction on every node by themselves."));
	llr_require_block("llr.commit()");
	llr_decision_bind();
	gid = cstring_to_text(llr_decision_gid());
	if (!EndTransactionBlock(false))
		elog(ERROR, "could not end the transaction block");

	/* Or the extended protocol would wait for Sync. */
	MyXactFlags |= XACT_FLAGS_NEEDIMMEDIATECOMMIT;
	PG_RETURN_TEXT_P(gid);
}
