/*
 * pg_scan.h
 *	  Looks at all of the application's statements for a node before any is sent.
 */
#ifndef LLR_PG_SCAN_H
#define LLR_PG_SCAN_H

#include "postgres/pg_exchange.h"

typedef struct LlrPgScan
{
	int count;
	LlrStatementKind first;
	bool takes_snapshot;
	bool snapshot_must_wait; /* for SET TRANSACTION or LOCK */
	bool has_savepoints;
	bool may_lock_catalogs;
	bool may_change_session;
	bool resets_all;
} LlrPgScan;

/* Fill in a scan that is all zeroes, from pg->work.  If that may not be sent, the node's error says
 * why. */
extern bool llr_pg_scan_work(LlrPgNode *pg, LlrPgScan *scan);

#endif
