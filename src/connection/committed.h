/*
 * committed.h
 *	  Reads the catalogs without the current transaction's own changes.
 */
#ifndef LLR_COMMITTED_H
#define LLR_COMMITTED_H

#include "foreign/foreign.h"
#include "utils/snapshot.h"

extern Snapshot llr_committed_snapshot(void);
extern ForeignServer *llr_committed_server(Oid server);
extern bool llr_committed_superuser(Oid role);

#endif
