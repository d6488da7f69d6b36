/*
 * connection.h
 *	  A node as this server reaches it through one user mapping.
 */
#ifndef LLR_CONNECTION_H
#define LLR_CONNECTION_H

#include "connection/node_state.h"
#include "connection/user_mapping.h"
#include "postgres/pg_node.h"

typedef struct LlrConnection
{
	LlrPgNode pg; /* first, so that a node can be cast to its connection */
	Oid server;
	LlrLogin login;
	bool trusted; /* may get in without giving the mapping's password */
	bool reserved;

	/* For connection_cache.c. */
	uint32 server_hash;
	uint32 mapping_hash;
	bool stale;

	/* For the coordinator. */
	char begin_sql[128];
	bool read_only; /* from its BEGIN on */

	/* For foreign_share.c. */
	struct LlrShare *share;    /* set while the branch is one of postgres_fdw's transactions */
	bool knows_shared;         /* pg.server describes postgres_fdw's connection */
	struct LlrFdwEntry *entry; /* where postgres_fdw keeps that, once it has been shared */
	const char *fdw_time_zone; /* as postgres_fdw set it */

	/* The application's session on the node. */
	LlrStateHistory state;
	bool has_run_sql;      /* since the last DISCARD ALL */
	bool has_plain_styles; /* see rows.c */
} LlrConnection;

/* It dials on first use. */
extern LlrConnection *llr_connection_create(const ForeignServer *server, const LlrLogin *login);
extern void llr_connection_free(LlrConnection *connection);

/*
 * Before it may dial: count its descriptor, and see whether one who is trusted, or is not, may use
 * it and what is open, if anything.  After false, its node's error says why.
 */
extern bool llr_connection_reserve(LlrConnection *connection);
extern bool llr_connection_permits(LlrConnection *connection, PGconn *open, bool trusted);

#endif
