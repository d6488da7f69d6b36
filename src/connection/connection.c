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
#include "support/report.h"

/* Descriptors that must still be free after we have taken one, since waiting needs some too. */
#define SPARE_DESCRIPTORS 3

/* ---- Who may connect ---- */

/*
 * Return whether a user may use this connection.  After false, its node's error says why.  "open"
 * is the libpq connection, or NULL before there is one, and "trusted" says that the user needs no
 * password.
 *
 * Without a password, a role would get in as the server's own account does, by peer authentication
 * or its .pgpass file.  So, as in postgres_fdw, the user mapping must have a password, and the node
 * must have asked for it.
 */
bool
llr_connection_permits(LlrConnection *connection, PGconn *open, bool trusted)
{
	LlrPgNode *pg = &connection->pg;
	bool connected = PQstatus(open) == CONNECTION_OK;

	if (trusted ||
		(connection->login.has_password && (!connected || PQconnectionUsedPassword(open))))
		return true;
	llr_error_set(&pg->node.error, LLR_STATE_PASSWORD_REQUIRED,
				  "a password is required for node \"%s\"", pg->node.name);
	llr_error_detail(&pg->node.error, "%s",
					 connection->login.has_password
						 ? "The node did not ask for it, and only a superuser may get in so."
						 : "Only a superuser may do without one in the user mapping.");
	llr_error_hint(&pg->node.error, "Use a password, or have a superuser set password_required to "
									"false in the user mapping.");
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
llr_connection_create(const ForeignServer *server, const LlrLogin *login)
{
	static const LlrPgCaller caller = {admit, llr_notice_queue};
	const char *user = login->user != NULL ? login->user : "";
	bool trusted = llr_login_is_trusted(server, login);
	LlrConnection *connection = MemoryContextAllocZero(
		TopMemoryContext, sizeof(LlrConnection) + strlen(server->servername) +
							  strlen(login->conninfo) + strlen(user) + 3);
	char *room = (char *) (connection + 1);

	connection->server = server->serverid;
	connection->trusted = trusted;
	connection->fdw_time_zone = "";
	connection->login = *login;
	connection->login.conninfo = append(&room, login->conninfo);
	connection->login.user = append(&room, user);
	llr_pg_init(&connection->pg, append(&room, server->servername), connection->login.conninfo,
				&caller, connection);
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
