/*
 * committed.h
 *	  The catalogs as they will be if this transaction aborts, and as the resolver sees them now.
 */
#ifndef LLR_COMMITTED_H
#define LLR_COMMITTED_H

#include "foreign/foreign.h"
#include "utils/snapshot.h"

/* A snapshot for scanning catalogs.  The caller unregisters it. */
extern Snapshot llr_committed_snapshot(void);

/* NULL if there is none.  Its type and version are left out. */
extern ForeignServer *llr_committed_server(Oid server);

extern bool llr_committed_superuser(Oid role);

#endif
