/*
 * table_shape.h
 *	  What llr needs its own tables to be like.  This header is for table.c and table_insert.c; all
 *	  other code gets the checks by going through table.h.
 */
#ifndef LLR_TABLE_SHAPE_H
#define LLR_TABLE_SHAPE_H

#include "support/table.h"

typedef struct LlrColumn
{
	const char *name; /* NULL after the last */
	Oid type;
	bool may_be_null;
} LlrColumn;

typedef struct LlrShape
{
	const char *name;
	LlrColumn columns[LLR_MAX_COLUMNS + 1];
	const char *trigger; /* of our own, which must stay enabled; or NULL */
	int key_columns;     /* how many of the first columns make the primary key */
	bool needs_key;      /* our SQL names the key in ON CONFLICT */
	bool inserted_by_c;  /* so no trigger would fire */

	/* What the last check found.  It holds until the relation cache entry is invalidated. */
	bool is_bare; /* a new row needs no default, no check and no index but the key's */
	Oid oid;
	Oid key_index; /* of the primary key, if that is still ours; or InvalidOid */
	AttrNumber attnums[LLR_MAX_COLUMNS];
	uint64 checked_at;
} LlrShape;

/* Open a table whose rows can be trusted and understood, or raise an error. */
extern Relation llr_shape_open(const char *name, LOCKMODE mode, const LlrShape **shape);

#endif
