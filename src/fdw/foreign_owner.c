/*
 * foreign_owner.c
 *	  Moves a server between postgres_fdw and llr's wrapper, and keeps the privileges that
 *	  postgres_fdw gave in force.
 *
 * node_ddl.c changes the wrapper when a server becomes a node, and when it stops being one.
 *
 * A server's new owner needs USAGE on its wrapper, and so does whoever restores the server from a
 * dump.  Nobody is granted that on llr_postgres_fdw, since it would let them make nodes.  So for a
 * command that checks it, we lend the server back to postgres_fdw, and PostgreSQL makes all its
 * usual checks against that wrapper.  We take the server back before the command ends, so no other
 * transaction sees the change.  The event trigger and the hook in llr.c call us for such commands.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/indexing.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_foreign_data_wrapper.h"
#include "catalog/pg_foreign_server.h"
#include "catalog/pg_type.h"
#include "commands/defrem.h"
#include "commands/user.h"
#include "miscadmin.h"
#include "parser/parse_func.h"
#include "utils/inval.h"
#include "utils/syscache.h"

#include "connection/registry.h"
#include "fdw/foreign_owner.h"
#include "support/compat.h"

/* ---- The wrapper ---- */

/* Change the wrapper in the server's catalog row, and nothing else. */
static void
set_wrapper(const ForeignServer *server, Oid old, Oid new)
{
	Relation catalog = table_open(ForeignServerRelationId, RowExclusiveLock);
	HeapTuple row = SearchSysCacheCopy1(FOREIGNSERVEROID, ObjectIdGetDatum(server->serverid));

	if (!HeapTupleIsValid(row) || ((Form_pg_foreign_server) GETSTRUCT(row))->srvfdw != old)
		ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("foreign server \"%s\" was changed concurrently", server->servername));
	((Form_pg_foreign_server) GETSTRUCT(row))->srvfdw = new;
	CatalogTupleUpdate(catalog, &row->t_self, row);
	table_close(catalog, RowExclusiveLock);
	CommandCounterIncrement();
}

/*
 * Give a server another wrapper, which no SQL command can do.  Naming our wrapper in the catalog is
 * what keeps every backend from using the server's tables without us.  The caller has locked those
 * tables.
 */
void
llr_change_wrapper(const ForeignServer *server, const char *wrapper)
{
	Oid wrapper_id = get_foreign_data_wrapper_oid(wrapper, false);
	ListCell *cell;

	set_wrapper(server, server->fdwid, wrapper_id);

	/*
	 * The server depends on postgres_fdw throughout, so that there is a wrapper to give it back to.
	 * Giving it back drops both dependencies, and records that one again.
	 */
	if (llr_server_has_wrapper(server, LLR_TAKEOVER_WRAPPER))
		deleteDependencyRecordsForClass(ForeignServerRelationId, server->serverid,
										ForeignDataWrapperRelationId, DEPENDENCY_NORMAL);
	recordDependencyOn(&(ObjectAddress){ForeignServerRelationId, server->serverid, 0},
					   &(ObjectAddress){ForeignDataWrapperRelationId, wrapper_id, 0},
					   DEPENDENCY_NORMAL);
	InvokeObjectPostAlterHook(ForeignServerRelationId, server->serverid, 0);

	/* Each table's cache entry has a copy of the wrapper's callbacks. */
	foreach (cell, llr_server_tables(server->serverid, NULL))
		CacheInvalidateRelcacheByRelid(lfirst_oid(cell));
}

static Oid
stock_wrapper(void)
{
	return get_foreign_data_wrapper_oid(LLR_STOCK_WRAPPER, true);
}

/*
 * Whether the command would fail for want of USAGE on our wrapper, if this role were to own the
 * server.  False also if lending could not help, or the command is about to fail as read-only.
 */
static bool
lacks_our_wrapper(Oid role)
{
	Oid ours = get_foreign_data_wrapper_oid(LLR_TAKEOVER_WRAPPER, true);

	return !superuser() && !XactReadOnly && OidIsValid(role) && OidIsValid(ours) &&
		   OidIsValid(stock_wrapper()) && !llr_may_use_wrapper(ours, role);
}

/* ---- A new owner ---- */

/*
 * Give a node back to postgres_fdw for one command, if the current user owns it, and return whether
 * we did.  No table is opened meanwhile, so the dependencies and the relcache can stay as they are.
 */
static bool
lend(const ForeignServer *server)
{
	if (!llr_server_has_wrapper(server, LLR_TAKEOVER_WRAPPER) ||
		!has_privs_of_role(GetUserId(), server->owner))
		return false;
	set_wrapper(server, server->fdwid, stock_wrapper());
	return true;
}

/* End a loan.  "server" is as it was read before the loan. */
void
llr_take_back_server(const ForeignServer *server)
{
	CommandCounterIncrement();
	set_wrapper(server, stock_wrapper(), server->fdwid);
}

/*
 * For the event trigger: handle ALTER SERVER ... OWNER TO, and ignore any other command.
 *
 * The event trigger runs even if nothing has loaded the module yet, but only before the command.
 * So we do the command's work here, and it then finds the owner already as it should be.
 */
void
llr_before_alter_owner(const Node *command)
{
	const AlterOwnerStmt *alter = (const AlterOwnerStmt *) command;
	const ForeignServer *server;
	Oid owner;

	if (!IsA(command, AlterOwnerStmt) || alter->objectType != OBJECT_FOREIGN_SERVER)
		return;
	owner = get_rolespec_oid(alter->newowner, false);
	server = GetForeignServerByName(strVal(alter->object), true);
	if (server == NULL || !lacks_our_wrapper(owner) || !lend(server))
		return;
	AlterForeignServerOwner(server->servername, owner);
	llr_take_back_server(server);
}

/* Before REASSIGN OWNED: lend the nodes that it will move, and return those to take back. */
List *
llr_lend_for_reassign(const ReassignOwnedStmt *command)
{
	List *old_owners = roleSpecsToIds(command->roles);
	List *lent = NIL;
	ListCell *cell;

	if (!lacks_our_wrapper(get_rolespec_oid(command->newrole, false)))
		return NIL;
	foreach (cell, llr_registry_list())
	{
		ForeignServer *server = lfirst(cell);

		if (list_member_oid(old_owners, server->owner) && lend(server))
			lent = lappend(lent, server);
	}
	return lent;
}

/* ---- A dump ---- */

/*
 * Whether this CREATE SERVER restores a node from a dump, and needs our help.  A dump names our
 * wrapper, which the role may not use.  Whoever could create the server with postgres_fdw and then
 * call llr.add_node() may restore it, and the caller then does just that.
 */
bool
llr_restores_node(const CreateForeignServerStmt *create)
{
	Oid argument = TEXTOID;
	Oid add_node;

	if (strcmp(create->fdwname, LLR_TAKEOVER_WRAPPER) != 0 || !lacks_our_wrapper(GetUserId()) ||
		OidIsValid(get_foreign_server_oid(create->servername, true)))
		return false;
	add_node =
		LookupFuncName(list_make2(makeString("llr"), makeString("add_node")), 1, &argument, true);
	return OidIsValid(add_node) && llr_may_execute(add_node, GetUserId());
}
