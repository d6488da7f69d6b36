/*
 * pg_connect.h
 *	  Starting a connection to PostgreSQL, and reading and writing connection options.
 */
#ifndef LLR_PG_CONNECT_H
#define LLR_PG_CONNECT_H

#include <stdint.h>

#include <libpq-fe.h>

#include "base/buffer.h"

extern void llr_conninfo_add(LlrBuffer *conninfo, const char *keyword, const char *value);
extern const char *llr_conninfo_value(const PQconninfoOption *options, const char *keyword);
extern PGconn *llr_pg_connect(const char *conninfo);
extern int64_t llr_pg_connect_timeout_ms(PGconn *connection);
extern PGconn *llr_pg_connect_next(PGconn *connection);

#endif
