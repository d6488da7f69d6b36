/*
 * registry.c
 *	  Looks up the nodes of this database.
 *
 * llr keeps no list of nodes of its own.  A node is a foreign server that belongs to one of llr's
 * two foreign-data wrappers, so its address, its privileges and its user mappings are PostgreSQL's.
 * node_ddl.c adds and drops nodes, and user_mapping.c turns one into a connection string.
 *
 * Recovery looks for branches only on the nodes that it finds here.  So a node must not vanish, or
 * come to lead elsewhere, under a transaction that prepares a branch on it.  llr_registry_use()
 * guards against other transactions, and the llr_registry_require functions against the transaction
 * itself.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_foreign_server.h"
#include "catalog/pg_foreign_table.h"
#include "commands/defrem.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "base/spelling.h"
#include "connection/committed.h"
#include "connection/options.h"
#include "connection/registry.h"
#include "support/launcher.h"
#include "support/table.h"

/* The first columns of llr.node_state. */
enum
{
	STATE_NAME,
	STATE_IDENTITY
};

/*
 * A text argument of a SQL function that is not strict.  A null raises an error that names "what".
 */
char *
llr_text_argument(FunctionCallInfo fcinfo, int position, const char *what)
{
	if (PG_ARGISNULL(position))
		ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
				errmsg("the %s must not be null", what));
	return text_to_cstring(PG_GETARG_TEXT_PP(position));
}

bool
llr_server_has_wrapper(const ForeignServer *server, const char *wrapper)
{
	return server->fdwid == get_foreign_data_wrapper_oid(wrapper, true);
}

bool
llr_server_is_node(const ForeignServer *server)
{
	return llr_server_has_wrapper(server, LLR_OWN_WRAPPER) ||
		   llr_server_has_wrapper(server, LLR_TAKEOVER_WRAPPER);
}

/*
 * Whether the server's options have a dbname.  If not, libpq takes the user's name for the
 * database's, so each user mapping may lead to a database of its own.
 */
bool
llr_server_names_database(const ForeignServer *server)
{
	ListCell *cell;

	foreach (cell, server->options)
	{
		if (strcmp(lfirst_node(DefElem, cell)->defname, "dbname") == 0)
			return defGetString(lfirst(cell))[0] != '\0';
	}
	return false;
}

/* All the nodes, as a list of ForeignServer in the order of their names.  They are not locked. */
List *
llr_registry_list(void)
{
	Relation catalog = table_open(ForeignServerRelationId, AccessShareLock);
	SysScanDesc scan = systable_beginscan(catalog, ForeignServerNameIndexId, true, NULL, 0, NULL);
	List *nodes = NIL;
	HeapTuple row;

	while ((row = systable_getnext(scan)) != NULL)
	{
		ForeignServer *server = GetForeignServerExtended(
			((Form_pg_foreign_server) GETSTRUCT(row))->oid, FSV_MISSING_OK);

		if (server != NULL && llr_server_is_node(server))
			nodes = lappend(nodes, server);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return nodes;
}

/* The oids of a server's foreign tables.  A snapshot of NULL stands for the catalog snapshot. */
List *
llr_server_tables(Oid server, Snapshot snapshot)
{
	Relation catalog = table_open(ForeignTableRelationId, AccessShareLock);
	SysScanDesc scan = systable_beginscan(catalog, InvalidOid, false, snapshot, 0, NULL);
	List *tables = NIL;
	HeapTuple row;

	while ((row = systable_getnext(scan)) != NULL)
	{
		Form_pg_foreign_table table = (Form_pg_foreign_table) GETSTRUCT(row);

		if (table->ftserver == server)
			tables = lappend_oid(tables, table->ftrelid);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return tables;
}

/* Look a node up by name, without locking it, or raise an error that suggests a similar name. */
ForeignServer *
llr_registry_find(const char *name)
{
	ForeignServer *server = strlen(name) < NAMEDATALEN ? GetForeignServerByName(name, true) : NULL;
	LlrGuess guess = {.word = name};
	ListCell *cell;

	if (server != NULL && llr_server_is_node(server))
		return server;
	foreach (cell, llr_registry_list())
		llr_guess_consider(&guess, ((ForeignServer *) lfirst(cell))->servername);
	ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT), errmsg("node \"%s\" is not registered", name),
			guess.nearest != NULL ? errhint("Perhaps you meant \"%s\".", guess.nearest)
								  : errhint("Register it with llr.add_node()."));
}

/*
 * Look up a node that the transaction is about to use, or raise an error.  The node is locked
 * against being dropped, until the transaction ends or the current subtransaction rolls back.  This
 * also asks for a resolver, in case the transaction leaves a branch behind.
 */
ForeignServer *
llr_registry_use(const char *name)
{
	Oid locked = InvalidOid;

	llr_resolver_request();

	/* Look again after locking: the node may have been dropped or replaced while we waited. */
	for (;;)
	{
		ForeignServer *server = llr_registry_find(name);

		if (server->serverid == locked)
			return server;
		locked = server->serverid;
		LockDatabaseObject(ForeignServerRelationId, locked, 0, AccessShareLock);
	}
}

static void
refuse_change(const char *name)
{
	ereport(
		ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
		errmsg("cannot write to node \"%s\" in a transaction that adds, alters or drops it", name),
		errdetail("After a crash, recovery might not find the branch."),
		errhint("Use two transactions."));
}

/*
 * Raise an error unless the server will be a node whether this transaction commits or aborts, and
 * still has this name.  Otherwise one of the two outcomes would leave a prepared branch on a node
 * that recovery does not know.  Returns the server as an abort would leave it.
 */
ForeignServer *
llr_registry_require_lasting(Oid server, const char *name)
{
	ForeignServer *before = llr_committed_server(server);
	ForeignServer *after = GetForeignServerExtended(server, FSV_MISSING_OK);

	if (before == NULL || !llr_server_is_node(before) || after == NULL ||
		!llr_server_is_node(after) || strcmp(after->servername, name) != 0)
		refuse_change(name);
	return before;
}

/*
 * As llr_registry_require_lasting(), and also require that this transaction has not changed the
 * node's address.  This is cheap if the transaction has not touched the server's row.
 */
void
llr_registry_require_committed(Oid server, const char *name)
{
	HeapTuple row = SearchSysCacheCopy1(FOREIGNSERVEROID, ObjectIdGetDatum(server));
	const ForeignServer *before;

	if (HeapTupleIsValid(row) &&
		!TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(row->t_data)))
		return;
	before = llr_registry_require_lasting(server, name);
	if (!llr_same_address(before, GetForeignServer(server)))
		refuse_change(name);
}

/* The identity of the database that recovery first saw under a node's name, or 0 if none yet. */
int64
llr_registry_identity(const char *name)
{
	int64 identity = 0;
	LlrScan scan;

	llr_scan_key(&scan, "node_state", SnapshotSelf, F_TEXTEQ, CStringGetTextDatum(name));
	if (llr_scan_next(&scan) && !scan.nulls[STATE_IDENTITY])
		identity = DatumGetInt64(scan.values[STATE_IDENTITY]);
	llr_scan_end(&scan);
	return identity;
}
