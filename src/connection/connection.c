/*
 * connection.c
 *	  Makes and frees connections to nodes, and says who may use one without a password.
 *
 * An LlrConnection wraps the PostgreSQL node of coordinator/postgres with what a server process
 * needs: the user mapping that it logs in through, and a file descriptor that fd.c knows about.  A
 * backend keeps its connections in connection_cache.c, and recovery makes its own.
 */
#include "postgres.h"

#include "mb/pg_wchar.h"
#include "storage/fd.h"
#include "utils/memutils.h"

#include "connection/connection.h"
#include "connection/session_credentials.h"
#include "support/compat_login.h"
#include "support/report.h"

/* Descriptors that must still be free after we have taken one, since waiting needs some too. */
#define SPARE_DESCRIPTORS 3

/* ---- Who may connect ---- */

/* Set the error of a connection that may not be used. */
static void
explain_refusal(LlrConnection *connection, bool lacks_delegation)
{
	const LlrLogin *login = &connection->login;
	LlrError *error = &connection->pg.node.error;
	const char *detail = login->has_password
							 ? "The node did not ask for it, and only a superuser may get in so."
							 : "Only a superuser may do without one in the user mapping.";
	const char *hint = "Use a password, or have a superuser set password_required to false in the "
					   "user mapping.";

	if (lacks_delegation)
	{
		detail = "The node let this session in by its delegated GSSAPI credentials.";
		hint = LLR_RESOLVER_LOGIN_HINT;
	}
	else if (login->passes_keys && !login->has_password)
	{
		detail = "The user mapping has no password, and there are no SCRAM keys to pass through.";
		hint = connection->user == LLR_AS_RESOLVER
				   ? LLR_RESOLVER_LOGIN_HINT
				   : "Log in to this server by SCRAM, or give the user mapping a password.";
	}
	llr_error_set(error, LLR_STATE_PASSWORD_REQUIRED, "a password is required for node \"%s\"",
				  connection->pg.node.name);
	llr_error_detail(error, "%s", detail);
	llr_error_hint(error, "%s", hint);
}

/*
 * Return whether a user may use this connection.  After false, its node's error says why.  "open"
 * is the libpq connection, or NULL before there is one, and "trusted" says that the user needs no
 * password.  This raises no error, since phase two may connect.
 *
 * Without a password, a role would get in as the server's own account does, by peer authentication
 * or its .pgpass file.  So, as in postgres_fdw, the user mapping must have a password and the node
 * must have asked for it, or else the node must have checked the session's own credentials.
 */
bool
llr_connection_permits(LlrConnection *connection, PGconn *open, bool trusted)
{
	const LlrLogin *login = &connection->login;
	bool connected = PQstatus(open) == CONNECTION_OK;
	bool is_session = connection->user == LLR_AS_SESSION;
	bool lacks_delegation = !is_session && connected && llr_used_delegation(open);

	if (!lacks_delegation &&
		(trusted || (login->has_password && (!connected || PQconnectionUsedPassword(open))) ||
		 (is_session && llr_session_credentials_used(login, open) == LLR_CREDENTIALS_SESSION)))
		return true;
	explain_refusal(connection, lacks_delegation);
	return false;
}

/* Called for each new libpq connection, before it is used. */
static bool
admit(LlrPgNode *pg)
{
	LlrConnection *connection = pg->owner;

	return llr_connection_permits(connection, pg->link.connection, connection->trusted);
}

/* ---- Making and freeing ---- */

/*
 * Count the connection's file descriptor against this process's limit, unless that is done.  Call
 * this before it may connect.  After false, its node's error says why.
 */
bool
llr_connection_reserve(LlrConnection *connection)
{
	int acquired = 0;
	LlrError *error = &connection->pg.node.error;
	bool enough;

	if (connection->reserved)
		return true;
	while (acquired <= SPARE_DESCRIPTORS && AcquireExternalFD())
		acquired++;
	enough = acquired > SPARE_DESCRIPTORS;
	for (int kept = enough ? 1 : 0; acquired > kept; acquired--)
		ReleaseExternalFD();
	connection->reserved = enough;
	if (enough)
		return true;
	llr_error_set(error, LLR_STATE_CANNOT_CONNECT, "could not connect to node \"%s\"",
				  connection->pg.node.name);
	llr_error_detail(error, "This process has too many connections open.");
	llr_error_hint(error, "Raise max_files_per_process to over three times the number of nodes.");
	return false;
}

/* Copy a string to *room, and move *room past it. */
static char *
append(char **room, const char *text)
{
	char *copy = *room;

	*room = stpcpy(copy, text) + 1;
	return copy;
}

/*
 * Make a connection, which connects at its first use.  It lasts until llr_connection_free().  It is
 * one allocation with its strings, so that running out of memory leaks nothing.
 */
LlrConnection *
llr_connection_create(const ForeignServer *server, const LlrLogin *login, LlrConnectionUser user)
{
	static const LlrPgCaller caller = {admit, llr_notice_queue};
	const char *role = login->user != NULL ? login->user : "";
	const char *conninfo =
		user == LLR_AS_SESSION ? llr_conninfo_for_session(login) : llr_conninfo_for_resolver(login);
	bool trusted = llr_login_is_trusted(server, login);
	LlrConnection *connection = MemoryContextAllocZero(
		TopMemoryContext, sizeof(LlrConnection) + strlen(server->servername) +
							  strlen(login->conninfo) + strlen(conninfo) + strlen(role) + 4);
	char *room = (char *) (connection + 1);

	connection->server = server->serverid;
	connection->user = user;
	connection->trusted = trusted;
	connection->fdw_time_zone = "";
	connection->login = *login;
	connection->login.conninfo = append(&room, login->conninfo);
	connection->login.user = append(&room, role);
	connection->login.forbidden_option = NULL;
	conninfo = append(&room, conninfo);
	llr_pg_init(&connection->pg, append(&room, server->servername), conninfo, &caller, connection);
	connection->pg.encoding = GetDatabaseEncodingName();
	return connection;
}

void
llr_connection_free(LlrConnection *connection)
{
	llr_pg_free(&connection->pg);
	if (connection->reserved)
		ReleaseExternalFD();
	pfree(connection);
}
