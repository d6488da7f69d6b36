/*
 * table_shape.h
 *	  What llr needs its own tables to be like.
 *
 * This header is for table.c and table_insert.c.  All other code gets the checks by going through
 * table.h.
 */
#ifndef LLR_TABLE_SHAPE_H
#define LLR_TABLE_SHAPE_H

#include "support/table.h"

/* A column, as the extension's script creates it. */
typedef struct LlrColumn
{
	const char *name; /* NULL after the last */
	Oid type;
	bool may_be_null;
} LlrColumn;

/* A table: first what is required of it, and then how it was found. */
typedef struct LlrShape
{
	const char *name;
	LlrColumn columns[LLR_MAX_COLUMNS + 1];
	const char *trigger; /* llr's own trigger, which must stay enabled; or NULL */
	int key_columns;     /* how many of the first columns make the primary key */
	bool needs_key;      /* llr's SQL relies on the key for ON CONFLICT */
	bool inserted_by_c;  /* table_insert.c adds rows, and fires no trigger */

	/* What the last check found.  It holds until the relation cache entry is invalidated. */
	bool is_bare; /* a new row needs no default, no check and no index but the key's */
	Oid oid;
	Oid key_index; /* of the primary key, if that is unchanged; or InvalidOid */
	AttrNumber attnums[LLR_MAX_COLUMNS]; /* where each of "columns" is */
	uint64 checked_at;                   /* the count of invalidations at the check, or 0 */
} LlrShape;

extern Relation llr_shape_open(const char *name, LOCKMODE mode, const LlrShape **shape);

#endif
