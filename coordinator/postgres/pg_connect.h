/*
 * pg_connect.h
 *	  Starting a connection to PostgreSQL, and reading and writing connection options.
 */
#ifndef LLR_PG_CONNECT_H
#define LLR_PG_CONNECT_H

#include <libpq-fe.h>

#include "postgres/pg_hosts.h"

/* As libpq puts it. */
#define LLR_PG_OUT_OF_MEMORY "out of memory\n"

extern void llr_conninfo_set(LlrBuffer *conninfo, const char *keyword, const char *value);
extern void llr_conninfo_add(LlrBuffer *conninfo, const char *keyword, const char *value);
extern const char *llr_conninfo_value(const PQconninfoOption *options, const char *keyword);
extern PQconninfoOption *llr_conninfo_resolve(const char *conninfo, LlrBuffer *failure);
extern PGconn *llr_pg_connect(const char *conninfo, const PQconninfoOption *resolved,
							  const LlrPgHosts *hosts, bool primary);

#endif
