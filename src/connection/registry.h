/*
 * registry.h
 *	  The nodes of this database.  Each is a foreign server of one of llr's two wrappers.
 */
#ifndef LLR_REGISTRY_H
#define LLR_REGISTRY_H

#include "fmgr.h"
#include "foreign/foreign.h"
#include "utils/snapshot.h"

#define LLR_OWN_WRAPPER "llr"
#define LLR_TAKEOVER_WRAPPER "llr_postgres_fdw"
#define LLR_STOCK_WRAPPER "postgres_fdw"

/* A function's argument, with an error that names it if it is null. */
extern char *llr_text_argument(FunctionCallInfo fcinfo, int position, const char *what);

extern bool llr_server_has_wrapper(const ForeignServer *server, const char *wrapper);
extern bool llr_server_is_node(const ForeignServer *server);

/* If it does not, libpq takes the user's name for the database's, so each login has its own. */
extern bool llr_server_names_database(const ForeignServer *server);

/* A node by name, or an error.  After "use", it cannot be dropped until the transaction ends. */
extern ForeignServer *llr_registry_find(const char *name);
extern ForeignServer *llr_registry_use(const char *name);

/*
 * Raise an error unless the server is a node whether this transaction commits or aborts.  The first
 * returns it as it is after an abort.  The second also requires that it keeps its address.
 */
extern ForeignServer *llr_registry_require_lasting(Oid server, const char *name);
extern void llr_registry_require_committed(Oid server, const char *name);

/* All nodes, as ForeignServer. */
extern List *llr_registry_list(void);

/* The oids of the foreign tables of a server. */
extern List *llr_server_tables(Oid server, Snapshot snapshot /* or NULL */);

/* The database that was first seen under this name, or 0. */
extern int64 llr_registry_identity(const char *name);

#endif
