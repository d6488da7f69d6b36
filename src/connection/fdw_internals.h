/*
 * fdw_internals.h
 *	  Access to postgres_fdw's cache of connections, and to a scan's cursor.
 */
#ifndef LLR_FDW_INTERNALS_H
#define LLR_FDW_INTERNALS_H

#include "libpq-fe.h"

#include "connection/fdw_library.h"

/*
 * What we know of the entry for one user mapping in postgres_fdw's cache.  This struct is ours.  It
 * never moves, and is never freed.
 */
typedef struct LlrFdwEntry
{
	Oid mapping;
	Oid server;
	PGconn *connection; /* the last that we saw there, or NULL once that is closed */
	bool is_new;        /* share.c has yet to inspect that connection */
	bool keep;          /* the server's option keep_connections */
	uint64 rollbacks;   /* how many the node has confirmed, those to a savepoint included */
} LlrFdwEntry;

/* Beginning to use a table. */
extern LlrFdwEntry *llr_fdw_begin_scan(ForeignScanState *scan, int flags);
extern LlrFdwEntry *llr_fdw_begin_direct_modify(ForeignScanState *scan, int flags);
extern void llr_fdw_before_modify(ResultRelInfo *target, EState *executor);
extern LlrFdwEntry *llr_fdw_entry_of_modify(const ResultRelInfo *target);
extern LlrFdwEntry *llr_fdw_entry_open(Relation table, Oid role);

/* A scan's cursor. */
extern PGconn *llr_fdw_idle_cursor(const ForeignScanState *scan);
extern unsigned llr_fdw_take_cursor(ForeignScanState *scan);
extern char *llr_fdw_close_sql(unsigned cursor);

/* Taking a connection. */
extern PGconn *llr_fdw_connection(const LlrFdwEntry *entry);
extern bool llr_fdw_take(LlrFdwEntry *entry);
extern void llr_fdw_put_back(LlrFdwEntry *entry, PGconn *connection);
extern void llr_fdw_close(PGconn *connection);

#endif
