/*
 * registry.h
 *	  The nodes of this database.  Each is a foreign server of one of llr's two wrappers.
 */
#ifndef LLR_REGISTRY_H
#define LLR_REGISTRY_H

#include "fmgr.h"
#include "foreign/foreign.h"
#include "utils/snapshot.h"

#define LLR_OWN_WRAPPER "llr"                   /* of a node made from a connection string */
#define LLR_TAKEOVER_WRAPPER "llr_postgres_fdw" /* of a node that was a server of postgres_fdw */
#define LLR_STOCK_WRAPPER "postgres_fdw"        /* whose servers are not nodes */

extern char *llr_text_argument(FunctionCallInfo fcinfo, int position, const char *what);

extern bool llr_server_has_wrapper(const ForeignServer *server, const char *wrapper);
extern bool llr_server_is_node(const ForeignServer *server);
extern bool llr_server_names_database(const ForeignServer *server);

extern ForeignServer *llr_registry_find(const char *name);
extern ForeignServer *llr_registry_use(const char *name);
extern ForeignServer *llr_registry_require_lasting(Oid server, const char *name);
extern void llr_registry_require_committed(Oid server, const char *name);
extern List *llr_registry_list(void);
extern List *llr_server_tables(Oid server, Snapshot snapshot);
extern int64 llr_registry_identity(const char *name);

#endif
