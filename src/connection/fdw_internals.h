/*
 * fdw_internals.h
 *	  All that llr assumes about the inside of postgres_fdw: its cache of connections, which has one
 *	  entry for each user mapping, and a scan's cursor.  An entry never moves.
 */
#ifndef LLR_FDW_INTERNALS_H
#define LLR_FDW_INTERNALS_H

#include "foreign/fdwapi.h"
#include "libpq-fe.h"

typedef struct LlrFdwEntry LlrFdwEntry;

/* postgres_fdw's own callbacks.  An error if it is missing, or of a version that we do not know. */
extern const FdwRoutine *llr_fdw_routine(void);
extern PGFunction llr_fdw_validator(void);

/* The entry behind a state that postgres_fdw has just begun. */
extern LlrFdwEntry *llr_fdw_entry_of_scan(const ForeignScanState *scan);
extern LlrFdwEntry *llr_fdw_entry_of_direct_modify(const ForeignScanState *scan);
extern LlrFdwEntry *llr_fdw_entry_of_modify(const ResultRelInfo *target);

/* Have postgres_fdw bring the role's transaction on the table's server up to date. */
extern LlrFdwEntry *llr_fdw_entry_open(Relation table, Oid role);

/* The scan's connection, if it has a cursor there and no request is under way; or else NULL. */
extern PGconn *llr_fdw_idle_cursor(const ForeignScanState *scan);

/* Leave postgres_fdw no cursor to close.  Returns its number, for the statement that does. */
extern unsigned llr_fdw_take_cursor(ForeignScanState *scan);
extern char *llr_fdw_close_sql(unsigned cursor);

extern Oid llr_fdw_server(const LlrFdwEntry *entry);
extern Oid llr_fdw_mapping(const LlrFdwEntry *entry);

/* The connection, if it has a transaction that postgres_fdw trusts; or else NULL. */
extern PGconn *llr_fdw_connection(const LlrFdwEntry *entry);

/* The connection, if it is kept between two transactions; or else NULL. */
extern PGconn *llr_fdw_idle_connection(const LlrFdwEntry *entry);

/* Whether an asynchronous scan has a request under way. */
extern bool llr_fdw_is_waiting(const LlrFdwEntry *entry);

/* Whether an error may have made it lose track of statements that it prepared. */
extern bool llr_fdw_leaks_statements(const LlrFdwEntry *entry);

/* Leave postgres_fdw nothing to commit.  Returns whether it would have kept the connection. */
extern bool llr_fdw_take(LlrFdwEntry *entry);

/* Return a taken connection once it is idle, or close it.  Neither can fail. */
extern void llr_fdw_put_back(LlrFdwEntry *entry, PGconn *connection);
extern void llr_fdw_close(PGconn *connection);

#endif
