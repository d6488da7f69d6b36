/*
 * connection_cache.h
 *	  The connections that a backend keeps between transactions: one for each user mapping.
 */
#ifndef LLR_CONNECTION_CACHE_H
#define LLR_CONNECTION_CACHE_H

#include "connection/connection.h"

extern LlrConnection *llr_connection_get(Oid server, Oid mapping);
extern List *llr_connection_cache(void);
extern void llr_connection_prune(void);

#endif
