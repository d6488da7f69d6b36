/*
 * committed.c
 *	  The catalogs as they will be if this transaction aborts, and as the resolver sees them now.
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
 * A snapshot shows its own transaction's changes only from the commands before its command id, so
 * with the first id it shows none.  Registering gives us a copy of our own to change.
 */
Snapshot
llr_committed_snapshot(void)
{
	Snapshot snapshot = RegisterSnapshot(GetCatalogSnapshot(ForeignServerRelationId));

	Assert(snapshot->regd_count == 1);
	snapshot->curcid = FirstCommandId;
	return snapshot;
}

/* A copy of the row, or NULL. */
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

bool
llr_committed_superuser(Oid role)
{
	HeapTuple row = read_row(AuthIdRelationId, AuthIdOidIndexId, Anum_pg_authid_oid, role);

	return row != NULL && ((Form_pg_authid) GETSTRUCT(row))->rolsuper;
}
