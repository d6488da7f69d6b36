/*
 * fdw_layout.h
 *	  Finds the members of postgres_fdw's private structs that llr needs: see fdw_layout.c.
 */
#ifndef LLR_FDW_LAYOUT_H
#define LLR_FDW_LAYOUT_H

#include "libpq-fe.h"
#include "nodes/execnodes.h"
#include "utils/hsearch.h"

/* The offset of a member that has not been found. */
#define LLR_NOT_FOUND (-1)

/* The member of that type at an offset in a struct. */
#define llr_member(type, base, offset) (*(type *) ((char *) (base) + (offset)))

/* What this backend has found out.  The ints are offsets, or LLR_NOT_FOUND. */
typedef struct LlrFdwLayout
{
	HTAB *cache; /* of connections, or NULL before the first use */

	/* In an entry of that cache, which begins with its key, the oid of a user mapping. */
	int connection;     /* PGconn *conn */
	int depth;          /* int xact_depth */
	int has_statements; /* bool have_prep_stmt */

	/* In the state of a scan. */
	int cursor;     /* unsigned cursor_number */
	int has_cursor; /* bool cursor_exists */
} LlrFdwLayout;

extern LlrFdwLayout llr_fdw_layout;

extern List *llr_layout_find_caches(void);
extern void llr_layout_learn(Relation table, Oid role);
extern int llr_layout_find_connection(const void *state);
extern Oid llr_layout_mapping_of(const PGconn *connection);

extern void llr_layout_before_modify(Relation table, Oid role);
extern void llr_layout_after_modify(void);
extern void llr_layout_watch_scan(const ForeignScanState *scan);
extern void llr_layout_note_result(PGresult *result);

#endif
