/*
 * table.c
 *	  Reads llr's own tables directly, without SQL.
 *
 * Recovery must choose the snapshot with which it looks for a record, and a backend must read these
 * tables whatever the privileges of its role.  So they are scanned as catalogs are.  table_shape.c
 * checks each table as it is opened, and says where its columns are.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "support/table_shape.h"

/* Begin a scan of a whole table.  Raises an error if the table has been altered beyond use. */
void
llr_scan_all(LlrScan *scan, const char *table, Snapshot snapshot)
{
	scan->table = llr_shape_open(table, AccessShareLock, &scan->shape);
	scan->scan = systable_beginscan(scan->table, InvalidOid, false, snapshot, 0, NULL);
}

/*
 * Begin a scan of the rows that have a value in their first column, which must start the table's
 * primary key.  "equal" is the equality function of that column's type.  If the key has been
 * dropped, the whole table is read, which is slow but right.
 */
void
llr_scan_key(LlrScan *scan, const char *table, Snapshot snapshot, RegProcedure equal, Datum value)
{
	ScanKeyData key;

	scan->table = llr_shape_open(table, AccessShareLock, &scan->shape);
	Assert(scan->shape->key_columns > 0);
	ScanKeyInit(&key, scan->shape->attnums[0], BTEqualStrategyNumber, equal, value);
	scan->scan = systable_beginscan(scan->table, scan->shape->key_index,
									OidIsValid(scan->shape->key_index), snapshot, 1, &key);
}

/*
 * Fetch the next row into scan->values and scan->nulls, or return false if there is none.  A null
 * in a column that should be NOT NULL raises an error, so callers need not test for one.
 */
bool
llr_scan_next(LlrScan *scan)
{
	const LlrShape *shape = scan->shape;
	HeapTuple row = systable_getnext(scan->scan);
	Datum values[MaxHeapAttributeNumber];
	bool nulls[MaxHeapAttributeNumber];

	if (row == NULL)
		return false;

	/* heap_getattr() is inline, and in some minor releases calls a function that others lack. */
	heap_deform_tuple(row, RelationGetDescr(scan->table), values, nulls);
	for (int i = 0; shape->columns[i].name != NULL; i++)
	{
		scan->values[i] = values[shape->attnums[i] - 1];
		scan->nulls[i] = nulls[shape->attnums[i] - 1];
		if (scan->nulls[i] && !shape->columns[i].may_be_null)
			ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
					errmsg("table \"llr.%s\" has a null in column \"%s\"", shape->name,
						   shape->columns[i].name),
					errhint("Put the value back, and make the column NOT NULL again."));
	}
	return true;
}

/* End a scan, and release the table's lock. */
void
llr_scan_end(LlrScan *scan)
{
	systable_endscan(scan->scan);
	table_close(scan->table, AccessShareLock);
}

/*
 * Take an array of any type apart, and return the number of its elements.  A null raises an error.
 */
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

/* Make a one-dimensional array of the elements. */
Datum
llr_array_of(Datum *elements, int count, Oid type)
{
	int16 length;
	bool by_value;
	char alignment;

	get_typlenbyvalalign(type, &length, &by_value, &alignment);
	return PointerGetDatum(construct_array(elements, count, type, length, by_value, alignment));
}
