/*
 * fdw_library.h
 *	  Calls the functions that postgres_fdw exports: see fdw_library.c.
 */
#ifndef LLR_FDW_LIBRARY_H
#define LLR_FDW_LIBRARY_H

#include "foreign/fdwapi.h"

#include "support/compat.h"

pg_noreturn extern void llr_fdw_refuse(Oid server, const char *check);
extern const FdwRoutine *llr_fdw_routine(void);
extern PGFunction llr_fdw_validator(void);
extern int llr_fdw_count_connections(void);

extern ForeignScanState *llr_fdw_begin_dummy_scan(Relation table, Oid role);
extern void llr_fdw_end_dummy_scan(ForeignScanState *scan);

#endif
