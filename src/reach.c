/*
 * reach.c
 *	  Brings a node into the transaction, as the current user.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "connection/connection_cache.h"
#include "connection/registry.h"
#include "fdw/foreign.h"
#include "reach.h"
#include "support/compat.h"
#include "support/report.h"
#include "xact/coordinator.h"

static bool
may_use(const ForeignServer *server)
{
	return llr_check_server_usage(server->serverid, GetUserId()) == ACLCHECK_OK;
}

/* On every use: a superuser may have opened it, through the mapping for PUBLIC. */
static void
require_permission(LlrConnection *connection, PGconn *open)
{
	if (!llr_connection_permits(connection, open, superuser() || connection->login.waived))
		llr_raise(&connection->pg.node.error);
}

static LlrConnection *
join_own_connection(const ForeignServer *server, Oid mapping)
{
	bool is_superuser = superuser();
	LlrConnection *connection = llr_connection_get(server->serverid, mapping);

	require_permission(connection, connection->pg.link.connection);
	if (!llr_connection_reserve(connection))
		llr_raise(&connection->pg.node.error);
	connection->trusted = is_superuser || connection->login.waived;
	llr_coordinator_join(connection);
	return connection;
}

LlrConnection *
llr_get_connection(const char *node)
{
	ForeignServer *server = llr_registry_use(node);
	Oid mapping = llr_login_choose(server);
	LlrConnection *connection;

	if (!may_use(server))
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("permission denied for node \"%s\"", node),
				errhint("The role needs USAGE on the foreign server of that name."));
	if (!OidIsValid(mapping))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
				errmsg("role \"%s\" has no user mapping for node \"%s\"",
					   GetUserNameFromId(GetUserId(), false), node),
				errhint("Give it a user and a password there with CREATE USER MAPPING."));
	llr_coordinator_ready(node);
	connection = llr_foreign_share(server, mapping);
	if (connection == NULL)
		return join_own_connection(server, mapping);
	require_permission(connection, llr_open_connection(connection));
	return connection;
}

LlrConnection *
llr_get_reading_connection(const ForeignServer *server)
{
	Oid mapping = llr_login_choose(server);
	LlrConnection *connection;

	if (!OidIsValid(mapping))
		return NULL;
	llr_coordinator_ready(server->servername);
	connection = llr_foreign_share(server, mapping);
	return connection != NULL || !may_use(server) ? connection
												  : join_own_connection(server, mapping);
}
