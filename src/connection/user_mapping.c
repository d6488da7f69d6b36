/*
 * user_mapping.c
 *	  From a foreign server and a user mapping to a connection string, and back.
 *
 * A node's address is kept in the options of its foreign server, and the credentials in its user
 * mappings, as for postgres_fdw.  The first half of this file says which option goes where.  The
 * second joins a server and one of its mappings into a "login", from which connection.c makes a
 * connection.
 *
 * As in postgres_fdw, a connection that gives no password would get in with the server's own
 * identity: its account, its files and its environment.  Only superusers may arrange that, and a
 * login for which they have is called "trusted".
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/reloptions.h"
#include "access/table.h"
#include "catalog/pg_foreign_server.h"
#include "catalog/pg_user_mapping.h"
#include "commands/defrem.h"
#include "libpq-fe.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "utils/syscache.h"

#include "connection/user_mapping.h"
#include "postgres/pg_connect.h"

/* The option that a superuser sets to false in a mapping, to let it do without a password. */
#define WAIVER "password_required"

/* ---- Options ---- */

/* Whether an option of libpq belongs in the user mapping, and not in the server's options. */
bool
llr_option_is_credential(const char *keyword)
{
	return strcmp(keyword, "user") == 0 || strcmp(keyword, "password") == 0 ||
		   strcmp(keyword, "sslpassword") == 0;
}

/*
 * Whether an option may be passed on to libpq: libpq knows it, and it is not one that llr controls.
 */
static bool
is_connection_option(const char *keyword)
{
	static PQconninfoOption *known;

	if (known == NULL)
		known = PQconninfoParse("", NULL);
	if (known == NULL)
		ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
	if (strcmp(keyword, "client_encoding") == 0 || strcmp(keyword, "replication") == 0)
		return false;
	for (const PQconninfoOption *each = known; each->keyword != NULL; each++)
	{
		if (strcmp(keyword, each->keyword) == 0)
			return true;
	}
	return false;
}

/*
 * Parse a connection string, and append its options, as DefElem, to those for the server or those
 * for the user mapping.  client_encoding is dropped, since a connection always uses the database's
 * encoding.  The node's name is only for the error.
 */
void
llr_split_conninfo(const char *node, const char *conninfo, List **server_options,
				   List **mapping_options)
{
	PQconninfoOption *options = PQconninfoParse(conninfo, NULL);

	/* libpq's own message would quote the string, password and all. */
	if (options == NULL)
		ereport(ERROR, errcode(ERRCODE_SYNTAX_ERROR),
				errmsg("the connection string of node \"%s\" is not valid", node),
				errhint("Write it as \"host=... dbname=...\" or as \"postgresql://host/dbname\"."),
				errhidestmt(true));
	PG_TRY();
	{
		for (const PQconninfoOption *each = options; each->keyword != NULL; each++)
		{
			List **list =
				llr_option_is_credential(each->keyword) ? mapping_options : server_options;

			if (each->val != NULL && strcmp(each->keyword, "client_encoding") != 0)
				*list = lappend(*list, makeDefElem(pstrdup(each->keyword),
												   (Node *) makeString(pstrdup(each->val)), -1));
		}
	}
	PG_FINALLY();
	{
		PQconninfoFree(options);
	}
	PG_END_TRY();
}

/*
 * Whether a mapping's option lets a role act as the server does, and so is for superusers to set.
 */
static bool
is_privileged(DefElem *option)
{
	return strcmp(option->defname, "sslcert") == 0 || strcmp(option->defname, "sslkey") == 0 ||
		   (strcmp(option->defname, WAIVER) == 0 && !defGetBoolean(option));
}

/* A server's options for libpq, except application_name, which has no say in where they lead. */
static List *
address_of(const ForeignServer *server)
{
	List *address = NIL;
	ListCell *cell;

	foreach (cell, server->options)
	{
		const char *keyword = lfirst_node(DefElem, cell)->defname;

		if (is_connection_option(keyword) && strcmp(keyword, "application_name") != 0)
			address = lappend(address, lfirst(cell));
	}
	return address;
}

/* Whether two versions of a server have the same address, whatever the order of their options. */
bool
llr_same_address(const ForeignServer *one, const ForeignServer *other)
{
	List *first = address_of(one);
	List *second = address_of(other);

	return list_length(first) == list_length(second) && list_difference(first, second) == NIL;
}

PG_FUNCTION_INFO_V1(llr_validator);

/*
 * llr.validator(), the validator of the wrapper "llr".  Its errors keep the statement out of the
 * server's log, since that may hold a password.
 */
Datum
llr_validator(PG_FUNCTION_ARGS)
{
	Oid catalog = PG_GETARG_OID(1);
	ListCell *cell;

	foreach (cell, untransformRelOptions(PG_GETARG_DATUM(0)))
	{
		DefElem *option = lfirst_node(DefElem, cell);
		const char *keyword = option->defname;
		bool allowed = false;

		if (catalog == ForeignServerRelationId)
			allowed = is_connection_option(keyword) && !llr_option_is_credential(keyword);
		else if (catalog == UserMappingRelationId)
			allowed = llr_option_is_credential(keyword) || is_privileged(option) ||
					  strcmp(keyword, WAIVER) == 0;
		if (!allowed)
			ereport(ERROR, errcode(ERRCODE_FDW_INVALID_OPTION_NAME),
					errmsg("option \"%s\" is not valid here", keyword),
					errhint("A node takes libpq's options.  User and password go in its user "
							"mappings."),
					errhidestmt(true));
		if (catalog == UserMappingRelationId && is_privileged(option) && !superuser())
			ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
					errmsg("only a superuser can set \"%s\" in a user mapping", keyword),
					errhidestmt(true));
	}
	PG_RETURN_VOID();
}

/* ---- Logins ---- */

/*
 * Join a server's options and those of a row of pg_user_mapping into a login, in palloc'd memory.
 */
static LlrLogin *
read_login(const ForeignServer *server, HeapTuple row)
{
	LlrLogin *login = palloc0(sizeof(LlrLogin));
	LlrBuffer conninfo = {0};
	bool is_null;
	Datum stored = SysCacheGetAttr(USERMAPPINGOID, row, Anum_pg_user_mapping_umoptions, &is_null);
	List *options =
		list_concat_copy(server->options, is_null ? NIL : untransformRelOptions(stored));
	ListCell *cell;

	login->mapping = ((Form_pg_user_mapping) GETSTRUCT(row))->oid;
	login->role = ((Form_pg_user_mapping) GETSTRUCT(row))->umuser;
	foreach (cell, options)
	{
		DefElem *option = lfirst_node(DefElem, cell);

		if (strcmp(option->defname, WAIVER) == 0)
			login->waived = !defGetBoolean(option);
		else if (strcmp(option->defname, "password") == 0)
			login->has_password = defGetString(option)[0] != '\0';
		else if (strcmp(option->defname, "user") == 0)
			login->user = defGetString(option);
		if (is_connection_option(option->defname))
			llr_conninfo_add(&conninfo, option->defname, defGetString(option));
	}
	llr_conninfo_add(&conninfo, "client_encoding", GetDatabaseEncodingName());
	login->conninfo = conninfo.broken ? NULL : pstrdup(conninfo.data);
	llr_buffer_free(&conninfo);
	if (login->conninfo == NULL)
		ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
	return login;
}

/* The login of one user mapping of a server.  Raises an error if the mapping has been dropped. */
LlrLogin *
llr_login_read(const ForeignServer *server, Oid mapping)
{
	HeapTuple row = SearchSysCacheCopy1(USERMAPPINGOID, ObjectIdGetDatum(mapping));

	if (!HeapTupleIsValid(row))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
				errmsg("user mapping %u has been dropped", mapping));
	return read_login(server, row);
}

/* The oid of the current user's mapping for a server, else of that for PUBLIC, else InvalidOid. */
Oid
llr_login_choose(const ForeignServer *server)
{
	Oid mapping =
		GetSysCacheOid2(USERMAPPINGUSERSERVER, Anum_pg_user_mapping_oid,
						ObjectIdGetDatum(GetUserId()), ObjectIdGetDatum(server->serverid));

	if (OidIsValid(mapping))
		return mapping;
	return GetSysCacheOid2(USERMAPPINGUSERSERVER, Anum_pg_user_mapping_oid,
						   ObjectIdGetDatum(InvalidOid), ObjectIdGetDatum(server->serverid));
}

/*
 * Whether a login may do without a password when no user is behind the connection, as in the
 * resolver.  That takes a waiver, or else a mapping that is a superuser's or for PUBLIC.  In the
 * second case the server's owner must be a superuser too, since the owner can point the server
 * anywhere.
 *
 * "is_superuser" lets the caller choose which state of the catalogs counts; see committed.c.
 */
bool
llr_login_is_trusted_by(bool (*is_superuser)(Oid), const ForeignServer *server,
						const LlrLogin *login)
{
	return login->waived ||
		   (is_superuser(server->owner) && (!OidIsValid(login->role) || is_superuser(login->role)));
}

/* The same, by the catalogs as this transaction sees them. */
bool
llr_login_is_trusted(const ForeignServer *server, const LlrLogin *login)
{
	return llr_login_is_trusted_by(superuser_arg, server, login);
}

/*
 * How much recovery prefers a login: first that of the server's owner, then that for PUBLIC, then
 * any other.  Last come those that recovery may not use at all.
 */
static int
preference(const ForeignServer *server, const LlrLogin *login)
{
	if (!login->has_password && !llr_login_is_trusted(server, login))
		return 0;
	if (login->role == server->owner)
		return 3;
	return OidIsValid(login->role) ? 1 : 2;
}

/*
 * An LlrLogin for each user mapping of a server, in the order in which recovery tries them.  A
 * snapshot of NULL stands for the catalog snapshot.
 */
List *
llr_login_list(const ForeignServer *server, Snapshot snapshot)
{
	Relation catalog = table_open(UserMappingRelationId, AccessShareLock);
	SysScanDesc scan = systable_beginscan(catalog, InvalidOid, false, snapshot, 0, NULL);
	List *logins = NIL;
	HeapTuple row;

	while ((row = systable_getnext(scan)) != NULL)
	{
		LlrLogin *login;
		int place = list_length(logins);

		if (((Form_pg_user_mapping) GETSTRUCT(row))->umserver != server->serverid)
			continue;
		login = read_login(server, row);
		while (place > 0 &&
			   preference(server, login) > preference(server, list_nth(logins, place - 1)))
			place--;
		logins = list_insert_nth(logins, place, login);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return logins;
}
