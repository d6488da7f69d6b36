/*
 * pg_connect.h
 *	  Starts connections, with defaults that bound every wait on a silent network.
 */
#ifndef LLR_PG_CONNECT_H
#define LLR_PG_CONNECT_H

#include <stdint.h>

#include <libpq-fe.h>

#include "base/buffer.h"

/* Append an option to a connection string, unless its value is NULL or empty. */
extern void llr_conninfo_add(LlrBuffer *conninfo, const char *keyword, const char *value);

/* The value of a keyword among libpq's options, which may be NULL; or "" if it has none. */
extern const char *llr_conninfo_value(const PQconninfoOption *options, const char *keyword);

/* As PQconnectStart().  Among several hosts it looks for the primary, unless told otherwise. */
extern PGconn *llr_pg_connect(const char *conninfo);

/* How long one host may take.  libpq leaves connect_timeout to those who poll. */
extern int64_t llr_pg_connect_timeout_ms(PGconn *connection);

/* A new attempt without the first of the hosts, or NULL if there is no other. */
extern PGconn *llr_pg_connect_next(PGconn *connection);

#endif
