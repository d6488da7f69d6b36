/*
 * fdw_internals.h
 *	  Access to postgres_fdw's cache of connections, and to a scan's cursor.
 */
#ifndef LLR_FDW_INTERNALS_H
#define LLR_FDW_INTERNALS_H

#include "foreign/fdwapi.h"
#include "libpq-fe.h"

/* The cache has one entry for each user mapping.  An entry never moves, and is never freed. */
typedef struct LlrFdwEntry LlrFdwEntry;

extern const FdwRoutine *llr_fdw_routine(void);
extern PGFunction llr_fdw_validator(void);

/* Finding an entry. */
extern LlrFdwEntry *llr_fdw_entry_of_scan(const ForeignScanState *scan);
extern LlrFdwEntry *llr_fdw_entry_of_direct_modify(const ForeignScanState *scan);
extern LlrFdwEntry *llr_fdw_entry_of_modify(const ResultRelInfo *target);
extern LlrFdwEntry *llr_fdw_entry_open(Relation table, Oid role);

/* A scan's cursor. */
extern PGconn *llr_fdw_idle_cursor(const ForeignScanState *scan);
extern unsigned llr_fdw_take_cursor(ForeignScanState *scan);
extern char *llr_fdw_close_sql(unsigned cursor);

/* Using an entry. */
extern Oid llr_fdw_server(const LlrFdwEntry *entry);
extern Oid llr_fdw_mapping(const LlrFdwEntry *entry);
extern PGconn *llr_fdw_connection(const LlrFdwEntry *entry);
extern PGconn *llr_fdw_idle_connection(const LlrFdwEntry *entry);
extern bool llr_fdw_is_waiting(const LlrFdwEntry *entry);
extern bool llr_fdw_leaks_statements(const LlrFdwEntry *entry);
extern bool llr_fdw_take(LlrFdwEntry *entry);
extern void llr_fdw_put_back(LlrFdwEntry *entry, PGconn *connection);
extern void llr_fdw_close(PGconn *connection);

#endif
