/*
 * table.h
 *	  Direct access to llr's own tables: with a snapshot of the caller's choosing, and with no
 *	  check of privileges.
 *
 * A table is named without its schema.  Values come and go in the order in which the extension's
 * script creates the columns, wherever those are now.  A table that has been altered beyond use
 * raises an error.
 *
 * The files are listed from the bottom up: table.c and table_insert.c both build on table_shape.c.
 */
#ifndef LLR_TABLE_H
#define LLR_TABLE_H

#include "access/genam.h"
#include "utils/array.h"

#define LLR_MAX_COLUMNS 12

/* A scan in progress.  The caller reads only the current row. */
typedef struct LlrScan
{
	Relation table;
	const struct LlrShape *shape;
	SysScanDesc scan;

	/* The current row.  A value that is passed by reference lasts until the next row is fetched. */
	Datum values[LLR_MAX_COLUMNS];
	bool nulls[LLR_MAX_COLUMNS];
} LlrScan;

/* The columns of llr.log.  The four arrays have an element for each unfinished branch. */
enum
{
	LLR_LOG_GID,
	LLR_LOG_DECIDED_AT,
	LLR_LOG_NODES,
	LLR_LOG_NUMBERS,
	LLR_LOG_IDENTITIES,
	LLR_LOG_XIDS,
	LLR_LOG_LEADER,
	LLR_LOG_COLUMNS
};

/* table_shape.c */
extern Oid llr_table_oid(const char *name);
extern uint64 llr_tables_check(void);

/* table.c */
extern void llr_scan_all(LlrScan *scan, const char *table, Snapshot snapshot);
extern void llr_scan_key(LlrScan *scan, const char *table, Snapshot snapshot, RegProcedure equal,
						 Datum value);
extern bool llr_scan_next(LlrScan *scan);
extern void llr_scan_end(LlrScan *scan);
extern int llr_array_elements(Datum array, Datum **elements);
extern Datum llr_array_of(Datum *elements, int count, Oid type);

/* table_insert.c */
extern void llr_insert_record(Datum *values, bool *nulls);
extern void llr_insert_frozen(const char *table, Datum *values, bool *nulls);

#endif
