/*
 * llr.c
 *	  The extension's entry point: loads the module, and hooks it into the server.
 *
 * The module may be preloaded, or be loaded in the middle of a transaction by its first use.  The
 * files beside this one are the SQL functions that applications call to use nodes and to add or
 * drop them.  They build on these folders, each of which uses only those after it:
 *
 *	fdw/		  the wrapper around postgres_fdw
 *	xact/		  the commit, which xact/callbacks.c walks through
 *	recovery/	  verdicts on prepared branches, and the resolver
 *	connection/	  the registry of nodes, and connections to them
 *	support/	  settings, shared memory, llr's own tables and the launcher
 *
 * The protocol itself is under coordinator/, and is shared with libllr.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_foreign_server.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "tcop/utility.h"

#include "connection/registry.h"
#include "connection/validator.h"
#include "fdw/foreign_owner.h"
#include "fdw/forward.h"
#include "support/launcher.h"
#include "support/settings.h"
#include "support/shared.h"
#include "support/victim.h"
#include "xact/callbacks.h"
#include "xact/hub.h"
#include "xact/unregistered.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

static ProcessUtility_hook_type next_utility_hook;

/*
 * The ProcessUtility hook, for the commands that llr must see and its event trigger does not.
 *
 * REASSIGN OWNED and CREATE SERVER may have to run with postgres_fdw as the server's wrapper, for
 * the reason in fdw/foreign_owner.c.  TRUNCATE and COPY may write to a server that is not a node.
 * SET CONSTRAINTS, RESET and DISCARD ALL are passed on to the nodes, once they have succeeded here.
 *
 * A command that ends a transaction, such as a CALL, may free its own parse tree.  So afterwards we
 * go by the saved tag, and look only into commands that cannot do so.
 */
static void
run_utility(PlannedStmt *statement, const char *sql, bool read_only_tree,
			ProcessUtilityContext context, ParamListInfo params, QueryEnvironment *environment,
			DestReceiver *destination, QueryCompletion *completion)
{
	const Node *command = statement->utilityStmt;
	NodeTag tag = nodeTag(command);
	bool discards = tag == T_DiscardStmt && ((const DiscardStmt *) command)->target == DISCARD_ALL;
	const char *restored = NULL;
	List *lent = NIL;
	ListCell *cell;

	if (tag == T_ReassignOwnedStmt)
		lent = llr_lend_for_reassign((const ReassignOwnedStmt *) command);
	else if (tag == T_CreateForeignServerStmt &&
			 llr_restores_node((const CreateForeignServerStmt *) command))
	{
		CreateForeignServerStmt *create;

		statement = copyObject(statement);
		create = (CreateForeignServerStmt *) statement->utilityStmt;

		/* Our wrapper's validator will not see these. */
		llr_validate_options(create->options, ForeignServerRelationId);
		create->fdwname = pstrdup(LLR_STOCK_WRAPPER);
		restored = create->servername;
	}

	(next_utility_hook != NULL ? next_utility_hook : standard_ProcessUtility)(
		statement, sql, read_only_tree, context, params, environment, destination, completion);

	foreach (cell, lent)
		llr_take_back_server(lfirst(cell));
	if (restored != NULL)
	{
		llr_change_wrapper(GetForeignServerByName(restored, false), LLR_TAKEOVER_WRAPPER);
		CommandCounterIncrement();
	}
	if (tag == T_TruncateStmt)
		llr_unregistered_note_truncate();
	if (tag == T_TruncateStmt || tag == T_CopyStmt)
		llr_unregistered_refuse();
	else if (tag == T_ConstraintsSetStmt)
		llr_forward_set_constraints((const ConstraintsSetStmt *) command);
	else if (tag == T_VariableSetStmt)
		llr_forward_reset((const VariableSetStmt *) command);
	else if (discards)
		llr_forward_discard_all();
}

/* Without preloading, the shared memory is claimed and the launcher is started at first use. */
void
_PG_init(void)
{
	llr_hub_define_setting();
	llr_settings_define();
	llr_victim_install();
	llr_unregistered_install();
	llr_forward_install();
	llr_callbacks_install();
	next_utility_hook = ProcessUtility_hook;
	ProcessUtility_hook = run_utility;
	if (!process_shared_preload_libraries_in_progress)
		return;
	llr_shared_reserve();
	llr_launcher_register();
}
