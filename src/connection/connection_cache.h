/*
 * connection_cache.h
 *	  The connections that a backend keeps between transactions: one for each user mapping.
 */
#ifndef LLR_CONNECTION_CACHE_H
#define LLR_CONNECTION_CACHE_H

#include "connection/connection.h"

/* The connection for a mapping, made if need be. */
extern LlrConnection *llr_connection_get(Oid server, Oid mapping);

/* All in the cache, as LlrConnection. */
extern List *llr_connection_cache(void);

/* Close those that are out of date and out of use.  Cannot fail. */
extern void llr_connection_prune(void);

#endif
