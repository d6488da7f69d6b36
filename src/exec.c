/*
 * exec.c
 *	  llr.exec() and llr.query(), which run the application's SQL on a node.
 *
 * Each call gets a connection for the current user and joins it to the transaction (xact/), so that
 * a plain COMMIT covers the statement.  If the node has foreign tables, the connection is
 * postgres_fdw's, and both then work in one remote transaction (fdw/foreign_share.c).  values.c
 * prepares the parameters, fdw/forward.c sends the statement, and rows.c reads the result.
 */
#include "postgres.h"

#include "common/string.h"
#include "funcapi.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/builtins.h"

#include "connection/registry.h"
#include "exec.h"
#include "fdw/foreign_share.h"
#include "fdw/forward.h"
#include "rows.h"
#include "support/compat.h"
#include "support/report.h"
#include "values.h"
#include "xact/coordinator.h"
#include "xact/foreign_settings.h"
#include "xact/unregistered.h"
#include "xact/work.h"

/* The arguments before it are the node and the statement. */
#define FIRST_PARAMETER 2

static bool
may_use(const ForeignServer *server)
{
	return llr_check_server_usage(server->serverid, GetUserId()) == ACLCHECK_OK;
}

/*
 * Raise an error if the current user would get in without a password, and has no right to.  This is
 * checked at every use, since a superuser may have opened the connection through a user mapping for
 * PUBLIC.
 */
static void
require_permission(LlrConnection *connection, PGconn *open)
{
	if (!llr_connection_permits(connection, open, superuser() || connection->login.waived))
		llr_raise(&connection->pg.node.error);
}

/* Join llr's own connection for the mapping to the transaction.  It connects at its first work. */
static LlrConnection *
join_own_connection(const ForeignServer *server, Oid mapping)
{
	LlrConnection *connection = llr_connection_get(server->serverid, mapping);

	require_permission(connection, connection->pg.link.connection);
	if (!llr_connection_reserve(connection))
		llr_raise(&connection->pg.node.error);
	connection->trusted = superuser() || connection->login.waived;
	llr_coordinator_join(connection);
	return connection;
}

/*
 * Get a connection that has joined the transaction, for any SQL that the current user may send.
 * That takes USAGE on the server and a user mapping.  The node is locked against being dropped.
 */
static LlrConnection *
get_connection(const char *node)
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

/*
 * Get a connection that has joined the transaction, for llr's own SQL, if the current user could
 * read from the node in any way.  Returns NULL if not.  Reading a foreign table takes no USAGE on
 * its server, so postgres_fdw's connection needs only the user mapping.
 */
LlrConnection *
llr_get_reading_connection(const ForeignServer *server)
{
	Oid mapping = llr_login_choose(server);
	LlrConnection *connection;

	if (!OidIsValid(mapping))
		return NULL;
	llr_coordinator_ready(server->servername);
	connection = llr_foreign_share(server, mapping);
	if (connection == NULL && may_use(server))
		connection = join_own_connection(server, mapping);
	return connection;
}

/* Make a call's arguments into work, and get the connection to run it on. */
static LlrConnection *
start(FunctionCallInfo fcinfo, LlrPgWork *work)
{
	const char *node = llr_text_argument(fcinfo, 0, "node name");

	*work = (LlrPgWork){.sql = llr_text_argument(fcinfo, 1, "statement")};
	llr_read_parameters(fcinfo, FIRST_PARAMETER, work);
	return get_connection(node);
}

/* After the application's statement, leave the connection fit for its next use. */
static void
finish(LlrConnection *connection, const char *sql, bool rows_were_ascii)
{
	const char *encoding = connection->pg.encoding;

	/*
	 * The connection must have this database's encoding.  If the SQL has changed that, the rows or
	 * statements that came after the change were in another, which is harmless only for ASCII.
	 */
	if (PQclientEncoding(llr_open_connection(connection)) != pg_char_to_encoding(encoding))
	{
		LlrPgWork restore = {.before_sql = psprintf("SET client_encoding = '%s'", encoding)};

		if (!rows_were_ascii || (strchr(sql, ';') != NULL && !pg_is_ascii(sql)))
			ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
					errmsg("a query cannot change client_encoding on node \"%s\"",
						   connection->pg.node.name),
					errdetail("The connection to a node always has this database's encoding."));
		llr_work_run(connection, &restore, LLR_NEVER);
	}

	/* A foreign scan that is under way will fetch its next rows without telling us. */
	if (connection->share != NULL && llr_has_open_tables())
		llr_foreign_settings_for_fdw(connection);
	llr_unregistered_refuse();
}

static void
ignore_row(void *argument, const PGresult *row)
{
}

PG_FUNCTION_INFO_V1(llr_exec_remote);

/* llr.exec(): returns the number of rows that the statement affected. */
Datum
llr_exec_remote(PG_FUNCTION_ARGS)
{
	LlrPgWork work;
	LlrConnection *connection = start(fcinfo, &work);
	int64 count;

	work.receive_row = ignore_row;
	llr_forward_work(connection, &work);
	count = strtoi64(PQcmdTuples(connection->pg.result), NULL, 10);
	finish(connection, work.sql, true);
	PG_RETURN_INT64(count);
}

PG_FUNCTION_INFO_V1(llr_query_remote);

/* llr.query(): returns the rows of the last statement, as the column definition list has them. */
Datum
llr_query_remote(PG_FUNCTION_ARGS)
{
	LlrPgWork work;
	LlrConnection *connection;

	if (get_call_result_type(fcinfo, NULL, NULL) != TYPEFUNC_COMPOSITE)
		ereport(ERROR, errcode(ERRCODE_SYNTAX_ERROR),
				errmsg("llr.query() needs a column definition list"),
				errhint("Write SELECT * FROM llr.query(...) AS t (id int, name text)."));
	InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);
	connection = start(fcinfo, &work);
	finish(connection, work.sql,
		   llr_read_rows(connection, work, (ReturnSetInfo *) fcinfo->resultinfo));
	return (Datum) 0;
}
