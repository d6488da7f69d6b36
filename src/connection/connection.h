/*
 * connection.h
 *	  A connection from this server to a node, through one user mapping.
 */
#ifndef LLR_CONNECTION_H
#define LLR_CONNECTION_H

#include "connection/session_state.h"
#include "connection/user_mapping.h"
#include "postgres/pg_node.h"

/* Whose credentials a connection may use, besides those in the catalogs. */
typedef enum LlrConnectionUser
{
	LLR_AS_RESOLVER, /* nobody's, even if it is made in a session */
	LLR_AS_SESSION   /* those that this session's client logged in with */
} LlrConnectionUser;

typedef struct LlrConnection
{
	LlrPgNode pg; /* first, so that a node can be cast to its connection */
	Oid server;
	LlrLogin login; /* as the catalogs had it when this was made */
	LlrConnectionUser user;
	bool trusted;  /* it may log in without giving the mapping's password */
	bool reserved; /* its file descriptor has been counted */

	/* For connection_cache.c. */
	uint32 server_hash; /* syscache hash values, for invalidation */
	uint32 mapping_hash;
	bool stale; /* the server or the mapping may have changed since */

	/* For xact/work.c, while the branch is on a connection of our own. */
	char begin_sql[128];
	bool read_only; /* the branch was begun READ ONLY */

	/* For share.c. */
	struct LlrShare *share;    /* set while we share postgres_fdw's connection */
	bool knows_shared;         /* pg.server describes that connection, not one of ours */
	struct LlrFdwEntry *entry; /* where postgres_fdw keeps it, once it has been shared */
	const char *fdw_time_zone; /* the TimeZone that postgres_fdw gave it */

	/* The application's session on the node. */
	LlrStateHistory state;
	bool has_run_sql;      /* of the application's, since the last DISCARD ALL */
	bool has_plain_styles; /* when it was last asked: see rows.c */
} LlrConnection;

extern LlrConnection *llr_connection_create(const ForeignServer *server, const LlrLogin *login,
											LlrConnectionUser user);
extern void llr_connection_free(LlrConnection *connection);
extern bool llr_connection_reserve(LlrConnection *connection);
extern bool llr_connection_permits(LlrConnection *connection, PGconn *open, bool trusted);

#endif
