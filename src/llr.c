/*
 * llr.c
 *	  Loads the module, and calls its parts in order when a transaction ends.
 */
#include "postgres.h"

#include "access/xact.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "tcop/utility.h"

#include "connection/registry.h"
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
