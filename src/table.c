/*
 * table.c
 *	  Direct access to llr's own tables.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/table.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/indexing.h"
#include "catalog/namespace.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "table.h"

Oid
llr_table_oid(const char *name)
{
	Oid table = get_relname_relid(name, get_namespace_oid("llr", true));

	if (!OidIsValid(table))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
				errmsg("table \"llr.%s\" does not exist", name),
				errdetail("The extension has been dropped."));
	return table;
}

static void
open_table(LlrScan *scan, const char *table)
{
	scan->table = table_open(llr_table_oid(table), AccessShareLock);
	if (RelationGetNumberOfAttributes(scan->table) > LLR_MAX_COLUMNS)
		elog(ERROR, "table \"llr.%s\" has been altered", table);
}

void
llr_scan_all(LlrScan *scan, const char *table, Snapshot snapshot)
{
	open_table(scan, table);
	scan->scan = systable_beginscan(scan->table, InvalidOid, false, snapshot, 0, NULL);
}

void
llr_scan_key(LlrScan *scan, const char *table, Snapshot snapshot, RegProcedure equal, Datum value)
{
	ScanKeyData key;

	open_table(scan, table);
	list_free(RelationGetIndexList(scan->table)); /* sets rd_pkindex */
	ScanKeyInit(&key, 1, BTEqualStrategyNumber, equal, value);
	scan->scan = systable_beginscan(scan->table, scan->table->rd_pkindex,
									OidIsValid(scan->table->rd_pkindex), snapshot, 1, &key);
}

bool
llr_scan_next(LlrScan *scan)
{
	HeapTuple row = systable_getnext(scan->scan);

	if (row != NULL)
		heap_deform_tuple(row, RelationGetDescr(scan->table), scan->values, scan->nulls);
	return row != NULL;
}

void
llr_scan_end(LlrScan *scan)
{
	systable_endscan(scan->scan);
	table_close(scan->table, AccessShareLock);
}

void
llr_insert_record(Datum *values, bool *nulls)
{
	Relation log = table_open(llr_table_oid("log"), RowExclusiveLock);

	if (RelationGetNumberOfAttributes(log) != LLR_LOG_COLUMNS)
		elog(ERROR, "table \"llr.log\" has been altered");
	CatalogTupleInsert(log, heap_form_tuple(RelationGetDescr(log), values, nulls));
	table_close(log, NoLock);
}

/* A frozen row is visible to every snapshot, whatever becomes of the transaction that wrote it. */
void
llr_insert_for_good(const char *table, Datum *values, bool *nulls)
{
	Relation relation = table_open(llr_table_oid(table), RowExclusiveLock);

	heap_insert(relation, heap_form_tuple(RelationGetDescr(relation), values, nulls),
				GetCurrentCommandId(true), HEAP_INSERT_FROZEN, NULL);
	XLogFlush(XactLastRecEnd);
	table_close(relation, RowExclusiveLock);
}

int
llr_array_elements(Datum array, Datum **elements)
{
	ArrayType *whole = DatumGetArrayTypeP(array);
	int16 length;
	bool by_value;
	char alignment;
	int count;

	get_typlenbyvalalign(ARR_ELEMTYPE(whole), &length, &by_value, &alignment);
	deconstruct_array(whole, ARR_ELEMTYPE(whole), length, by_value, alignment, elements, NULL,
					  &count);
	return count;
}

Datum
llr_array_of(Datum *elements, int count, Oid type)
{
	int16 length;
	bool by_value;
	char alignment;

	get_typlenbyvalalign(type, &length, &by_value, &alignment);
	return PointerGetDatum(construct_array(elements, count, type, length, by_value, alignment));
}
