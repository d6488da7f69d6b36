/*
 * node_ddl.c
 *	  llr.add_node() and llr.drop_node(), and the event trigger that protects the nodes.
 *
 * A node is a foreign server of one of llr's two wrappers: see connection/registry.c.  Given a
 * connection string, llr.add_node() makes such a server and a user mapping.  It changes the
 * catalogs without SQL, so that no password can reach the server's log.  Given only a name, it
 * takes over a server of postgres_fdw, by changing its wrapper to the one in fdw/.
 *
 * No resolver looks at a node that has been dropped.  So a node can go, by llr.drop_node() or with
 * the extension, only when it has no unfinished branch.
 */
#include "postgres.h"

#include "access/reloptions.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/pg_foreign_server.h"
#include "catalog/pg_foreign_table.h"
#include "catalog/pg_type.h"
#include "commands/defrem.h"
#include "commands/event_trigger.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "tcop/utility.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "connection/fdw_internals.h"
#include "connection/options.h"
#include "connection/registry.h"
#include "connection/validator.h"
#include "fdw/foreign_owner.h"
#include "recovery/recovery.h"
#include "support/launcher.h"
#include "xact/unregistered.h"

#define OUTWAIT_MS 10000

/* Run a statement through SPI, with one parameter of type text, which may be NULL. */
static void
run(const char *sql, const char *argument)
{
	Oid type = TEXTOID;
	Datum value = argument != NULL ? CStringGetTextDatum(argument) : (Datum) 0;

	SPI_connect();
	if (SPI_execute_with_args(sql, 1, &type, &value, argument != NULL ? " " : "n", false, 0) < 0)
		elog(ERROR, "could not run \"%s\"", sql);
	SPI_finish();
}

static void
require_ownership(const ForeignServer *server)
{
	if (!has_privs_of_role(GetUserId(), server->owner))
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_FOREIGN_SERVER, server->servername);
}

/* Return the node's name from the first argument.  Also refuse a read-only transaction. */
static char *
name_argument(FunctionCallInfo fcinfo, const char *function)
{
	char *name = llr_text_argument(fcinfo, 0, "node name");

	PreventCommandIfReadOnly(function);
	if (name[0] == '\0' || strlen(name) >= NAMEDATALEN)
		ereport(ERROR, errcode(ERRCODE_INVALID_NAME),
				errmsg("a node name must have 1 to %d bytes", NAMEDATALEN - 1));
	return name;
}

/* ---- A node of our own ---- */

/* Return the changes that turn one list of options into another, or NIL if they are equal. */
static List *
replace_options(List *old, List *new)
{
	List *changes = NIL;
	ListCell *cell;

	if (equal(old, new))
		return NIL;
	foreach (cell, old)
		changes = lappend(changes, makeDefElemExtended(NULL, lfirst_node(DefElem, cell)->defname,
													   NULL, DEFELEM_DROP, -1));
	return list_concat(changes, new);
}

/*
 * Create the node's server, or replace the options of the one that it has.  use_scram_passthrough
 * cannot come from a connection string, and is kept.
 */
static void
define_server(char *name, List *options)
{
	ForeignServer *server = GetForeignServerByName(name, true);
	List *old = NIL;
	ListCell *cell;

	if (server == NULL)
	{
		CreateForeignServer(&(CreateForeignServerStmt){.type = T_CreateForeignServerStmt,
													   .servername = name,
													   .fdwname = LLR_OWN_WRAPPER,
													   .options = options});
		CommandCounterIncrement();
		run(psprintf("GRANT USAGE ON FOREIGN SERVER %s TO llr_application", quote_identifier(name)),
			NULL);
		return;
	}
	if (!llr_server_has_wrapper(server, LLR_OWN_WRAPPER))
		ereport(ERROR, errcode(ERRCODE_DUPLICATE_OBJECT),
				errmsg("there is already a foreign server \"%s\"", name),
				errhint("Register a server of postgres_fdw by its name alone, and change it with "
						"ALTER SERVER."));
	require_ownership(server);
	foreach (cell, server->options)
	{
		if (strcmp(lfirst_node(DefElem, cell)->defname, LLR_PASSTHROUGH) != 0)
			old = lappend(old, lfirst(cell));
	}
	options = replace_options(old, options);
	if (options != NIL)
		AlterForeignServer(&(AlterForeignServerStmt){
			.type = T_AlterForeignServerStmt, .servername = name, .options = options});
	CommandCounterIncrement();
}

/*
 * Create the current user's mapping, or replace its credentials.  Its other options, such as
 * password_required, cannot come from a connection string, and are kept.
 */
static void
define_mapping(char *name, List *options)
{
	RoleSpec role = {.type = T_RoleSpec, .roletype = ROLESPEC_CURRENT_USER, .location = -1};
	Oid server = get_foreign_server_oid(name, false);
	List *old = NIL;
	ListCell *cell;

	if (!SearchSysCacheExists2(USERMAPPINGUSERSERVER, ObjectIdGetDatum(GetUserId()),
							   ObjectIdGetDatum(server)))
	{
		CreateUserMapping(&(CreateUserMappingStmt){.type = T_CreateUserMappingStmt,
												   .user = &role,
												   .servername = name,
												   .options = options});
		return;
	}
	foreach (cell, GetUserMapping(GetUserId(), server)->options)
	{
		if (llr_option_place(lfirst_node(DefElem, cell)->defname) == LLR_PLACE_MAPPING)
			old = lappend(old, lfirst(cell));
	}
	options = replace_options(old, options);
	if (options != NIL)
		AlterUserMapping(&(AlterUserMappingStmt){
			.type = T_AlterUserMappingStmt, .user = &role, .servername = name, .options = options});
}

/* Forget what was seen of any earlier node of this name, and ask for a resolver. */
static void
activate_node(const char *name)
{
	CommandCounterIncrement();
	run("SELECT llr.reset_node($1, false)", name);
	llr_resolver_request();
}

PG_FUNCTION_INFO_V1(llr_add_node);

/*
 * llr.add_node(name, conninfo): create a node, or give an existing one a new address.  Whatever
 * fails, the statement stays out of the server's log, since it may hold a password.
 */
Datum
llr_add_node(PG_FUNCTION_ARGS)
{
	ErrorContextCallback hiding = {error_context_stack, llr_hide_statement, NULL};
	List *server_options = NIL;
	List *mapping_options = NIL;
	char *name;
	ListCell *cell;

	error_context_stack = &hiding;
	name = name_argument(fcinfo, "llr.add_node()");
	llr_split_conninfo(name, llr_text_argument(fcinfo, 1, "connection string"), &server_options,
					   &mapping_options);
	foreach (cell, server_options)
		llr_refuse_forbidden_option(lfirst(cell), ForeignServerRelationId);
	define_server(name, server_options);
	define_mapping(name, mapping_options);
	activate_node(name);
	error_context_stack = hiding.previous;
	PG_RETURN_VOID();
}

/* ---- A server of postgres_fdw ---- */

/*
 * Lock the server's foreign tables.  The dirty snapshot also finds those that another transaction
 * is still creating, and locking one of those waits for that transaction.
 */
static void
lock_tables(const ForeignServer *server)
{
	SnapshotData dirty;
	ListCell *cell;

	InitDirtySnapshot(dirty);
	foreach (cell, llr_server_tables(server->serverid, &dirty))
		LockRelationOid(lfirst_oid(cell), AccessExclusiveLock);
}

/*
 * Lock the server and its foreign tables, so that no transaction uses them partly through one
 * wrapper and partly through the other.
 */
static void
lock_server(const ForeignServer *server)
{
	lock_tables(server);
	LockDatabaseObject(ForeignServerRelationId, server->serverid, 0, AccessExclusiveLock);
	if (llr_server_has_wrapper(server, LLR_OWN_WRAPPER))
		return;

	/*
	 * Not every minor release locks the server to create a table on it.  So stop the creation of
	 * any foreign table, and then lock those that have appeared meanwhile.
	 */
	LockRelationOid(ForeignTableRelationId, ShareRowExclusiveLock);
	lock_tables(server);
}

PG_FUNCTION_INFO_V1(llr_take_over);

/* llr.add_node(name): make a node of an existing server of postgres_fdw. */
Datum
llr_take_over(PG_FUNCTION_ARGS)
{
	char *name = name_argument(fcinfo, "llr.add_node()");
	ForeignServer *server = GetForeignServerByName(name, true);

	if (server == NULL)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
				errmsg("foreign server \"%s\" does not exist", name),
				errhint("To make a new node, give its connection string too."));
	require_ownership(server);
	if (!llr_server_is_node(server))
	{
		if (!llr_server_has_wrapper(server, LLR_STOCK_WRAPPER))
			ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
					errmsg("foreign server \"%s\" does not use postgres_fdw", name));
		(void) llr_fdw_routine(); /* fails now if we do not know this postgres_fdw */
		llr_refuse_forbidden_server(server);
		llr_unregistered_refuse_takeover(server);
		lock_server(server);
		llr_change_wrapper(server, LLR_TAKEOVER_WRAPPER);
	}
	activate_node(name);
	PG_RETURN_VOID();
}

/* ---- Dropping a node ---- */

/*
 * See that the resolver loses if it deadlocks with this transaction.
 *
 * It takes the same locks as we do, in another order.  But it gives up a wait after a second and
 * tries again, which ends the deadlock provided that our own check for one does not come sooner.
 */
static void
outwait_resolver(void)
{
	if (DeadlockTimeout < OUTWAIT_MS)
		(void) set_config_option("deadlock_timeout", CppAsString2(OUTWAIT_MS), PGC_SUSET,
								 PGC_S_SESSION, GUC_ACTION_LOCAL, true, 0, false);
}

/*
 * Drop a node, or raise an error if it has a branch that cannot be finished now.  A server that we
 * took over goes back to postgres_fdw, with its tables.
 *
 * The lock comes first, so that no transaction can add a branch after the pass of recovery.
 */
static void
remove_node(const ForeignServer *server)
{
	const char *name = server->servername;
	ObjectAddress address;

	lock_server(server);
	run("SELECT llr.reset_node($1, true)", name);
	llr_recovery_pass(name, true);
	run("SELECT llr.refuse_unfinished($1)", name);
	run("SELECT llr.reset_node($1, false)", name);
	ObjectAddressSet(address, ForeignServerRelationId, server->serverid);
	if (llr_server_has_wrapper(server, LLR_TAKEOVER_WRAPPER))
		llr_change_wrapper(server, LLR_STOCK_WRAPPER);
	else
		performDeletion(&address, DROP_CASCADE, PERFORM_DELETION_QUIETLY);
	CommandCounterIncrement();
}

PG_FUNCTION_INFO_V1(llr_drop_node);

/* llr.drop_node(): only the owner of the node's server may call it. */
Datum
llr_drop_node(PG_FUNCTION_ARGS)
{
	ForeignServer *server = llr_registry_find(name_argument(fcinfo, "llr.drop_node()"));

	require_ownership(server);
	outwait_resolver();
	remove_node(server);
	PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(llr_before_ddl);

/*
 * The event trigger before ALTER SERVER, DROP EXTENSION and DROP SCHEMA.  Unlike a hook, it runs
 * even in a session that has not loaded the module.
 *
 * It refuses to rename a node.  Before llr itself is dropped, it drops every node, which fails if
 * any branch is unfinished: that branch's record would vanish with the log.
 */
Datum
llr_before_ddl(PG_FUNCTION_ARGS)
{
	const ForeignServer *renamed = NULL;
	const Node *command;
	const DropStmt *drop;
	ListCell *cell;

	if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
		elog(ERROR, "not called as an event trigger");
	command = ((EventTriggerData *) fcinfo->context)->parsetree;
	if (IsA(command, RenameStmt))
		renamed = GetForeignServerByName(strVal(((const RenameStmt *) command)->object), true);
	if (renamed != NULL && llr_server_is_node(renamed))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot rename node \"%s\"", renamed->servername),
				errdetail("The log's records name it."),
				errhint("Call llr.drop_node() first, and llr.add_node() afterwards."));
	llr_before_alter_owner(command);

	/* The rest is for dropping llr.  Anybody but a superuser is about to be refused anyway. */
	drop = (const DropStmt *) command;
	if (!IsA(command, DropStmt) ||
		(drop->removeType != OBJECT_EXTENSION && drop->behavior != DROP_CASCADE) ||
		!list_member(drop->objects, makeString("llr")) || !superuser())
		PG_RETURN_VOID();
	outwait_resolver();
	foreach (cell, llr_registry_list())
		lock_server(lfirst(cell));

	/* Wait for every transaction that has a gid, and for the resolver, which locks it first. */
	run("LOCK llr.log", NULL);
	foreach (cell, llr_registry_list())
		remove_node(lfirst(cell));
	run("SELECT llr.refuse_unfinished($1)", NULL);
	PG_RETURN_VOID();
}
