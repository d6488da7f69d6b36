/*
 * table.h
 *	  Direct access to llr's own tables: with a snapshot of our choosing, and past their privileges.
 *
 * Values come and go in the order in which the extension creates the columns, wherever those are
 * now.  A table that has been altered beyond use raises an error; see table_shape.c.
 */
#ifndef LLR_TABLE_H
#define LLR_TABLE_H

#include "access/genam.h"
#include "utils/array.h"

#define LLR_MAX_COLUMNS 12

typedef struct LlrScan
{
	Relation table;
	const struct LlrShape *shape;
	SysScanDesc scan;

	/* The current row.  What is passed by reference lasts until the next. */
	Datum values[LLR_MAX_COLUMNS];
	bool nulls[LLR_MAX_COLUMNS];
} LlrScan;

/* The columns of llr.log. */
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

extern Oid llr_table_oid(const char *name);

/*
 * Raise an error unless all the tables can be read, and will keep what is written to them.  It is
 * cheap unless one may have been altered or emptied since the last call; then its result is new.
 */
extern uint64 llr_tables_check(void);

/* Scan a whole table; or, by its primary key, the rows whose first column has a value. */
extern void llr_scan_all(LlrScan *scan, const char *table, Snapshot snapshot);
extern void llr_scan_key(LlrScan *scan, const char *table, Snapshot snapshot, RegProcedure equal,
						 Datum value);
extern bool llr_scan_next(LlrScan *scan);
extern void llr_scan_end(LlrScan *scan);

/* Add a row to llr.log, as part of the current transaction. */
extern void llr_insert_record(Datum *values, bool *nulls);

/* Add a row that is on disk at once and stays if we abort. */
extern void llr_insert_frozen(const char *table, Datum *values, bool *nulls);

/* The elements of an array, none of which may be null.  Returns their number. */
extern int llr_array_elements(Datum array, Datum **elements);
extern Datum llr_array_of(Datum *elements, int count, Oid type);

#endif
