/*
 * committed.c
 *	  Reads the catalogs without the current transaction's own changes.
 *
 * That is how the resolver sees them now, and how they will be if the transaction aborts.  Before a
 * branch is prepared, registry.c and xact/recoverable.c use this to make sure that recovery could
 * still roll the branch back then.  The syscache cannot tell them: it shows a node or a user
 * mapping that this transaction has created, and that an abort would take away.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/reloptions.h"
#include "access/table.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_foreign_server.h"
#include "utils/fmgroids.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "connection/committed.h"

/*
 * Return a registered snapshot for scanning catalogs, which hides this transaction's changes.  The
 * caller unregisters it.
 *
 * A snapshot shows its own transaction's changes only from the commands before its command id, so
 * with the first id it shows none.  Registering the catalog snapshot makes a copy, which is ours to
 * change.
 */
Snapshot
llr_committed_snapshot(void)
{
	Snapshot snapshot = RegisterSnapshot(GetCatalogSnapshot(ForeignServerRelationId));

	Assert(snapshot->regd_count == 1);
	snapshot->curcid = FirstCommandId;
	return snapshot;
}

/* A copy of the committed row of a catalog that has this oid, or NULL. */
static HeapTuple
read_row(Oid catalog_id, Oid index, AttrNumber oid_column, Oid object)
{
	Relation catalog = table_open(catalog_id, AccessShareLock);
	Snapshot snapshot = llr_committed_snapshot();
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple row;

	ScanKeyInit(&key, oid_column, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(object));
	scan = systable_beginscan(catalog, index, true, snapshot, 1, &key);
	row = heap_copytuple(systable_getnext(scan));
	systable_endscan(scan);
	UnregisterSnapshot(snapshot);
	table_close(catalog, AccessShareLock);
	return row;
}

/*
 * As GetForeignServer(), but NULL if the server is not committed.  Its type and version are left
 * out.
 */
ForeignServer *
llr_committed_server(Oid server_id)
{
	HeapTuple row = read_row(ForeignServerRelationId, ForeignServerOidIndexId,
							 Anum_pg_foreign_server_oid, server_id);
	Form_pg_foreign_server form;
	ForeignServer *server;
	Datum options;
	bool is_null;

	if (row == NULL)
		return NULL;
	form = (Form_pg_foreign_server) GETSTRUCT(row);
	options = SysCacheGetAttr(FOREIGNSERVEROID, row, Anum_pg_foreign_server_srvoptions, &is_null);
	server = palloc(sizeof(ForeignServer));
	*server = (ForeignServer){.serverid = server_id,
							  .fdwid = form->srvfdw,
							  .owner = form->srvowner,
							  .servername = NameStr(form->srvname),
							  .options = is_null ? NIL : untransformRelOptions(options)};
	return server;
}

/* Whether a role is a superuser, leaving aside what this transaction has done to it. */
bool
llr_committed_superuser(Oid role)
{
	HeapTuple row = read_row(AuthIdRelationId, AuthIdOidIndexId, Anum_pg_authid_oid, role);

	return row != NULL && ((Form_pg_authid) GETSTRUCT(row))->rolsuper;
}
