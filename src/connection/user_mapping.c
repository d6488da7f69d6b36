/*
 * user_mapping.c
 *	  From a foreign server and a user mapping to a connection string.
 *
 * A node's address is kept in the options of its foreign server, and the credentials in its user
 * mappings: see options.c.  This file joins a server and one of its mappings into a "login", from
 * which connection.c makes a connection.  A login has only what the catalogs have, and so means the
 * same to the resolver as to a session.  session_credentials.c adds what only a session has.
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
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/syscache.h"

#include "connection/options.h"
#include "connection/user_mapping.h"
#include "postgres/pg_connect.h"
#include "support/compat_login.h"

/* The name of the first forbidden option in a list from this catalog, or NULL. */
static const char *
find_forbidden(List *options, Oid catalog)
{
	ListCell *cell;

	foreach (cell, options)
	{
		if (llr_option_is_forbidden(lfirst(cell), catalog))
			return lfirst_node(DefElem, cell)->defname;
	}
	return NULL;
}

/*
 * Whether use_scram_passthrough is on for a user mapping.  postgres_fdw stores any value for it,
 * and a bad one must not stop the recovery of every node, so that counts as off.
 */
static bool
passes_keys(List *server_options, List *mapping_options)
{
	List *options = llr_mapping_decides_passthrough()
						? list_concat_copy(mapping_options, server_options)
						: list_concat_copy(server_options, mapping_options);
	ListCell *cell;
	bool is_on;

	foreach (cell, options)
	{
		if (strcmp(lfirst_node(DefElem, cell)->defname, LLR_PASSTHROUGH) == 0)
			return parse_bool(defGetString(lfirst(cell)), &is_on) && is_on;
	}
	return false;
}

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
	List *own_options = is_null ? NIL : untransformRelOptions(stored);
	const char *gss_mode = getenv("PGGSSENCMODE");
	ListCell *cell;

	login->mapping = ((Form_pg_user_mapping) GETSTRUCT(row))->oid;
	login->role = ((Form_pg_user_mapping) GETSTRUCT(row))->umuser;
	login->passes_keys = passes_keys(server->options, own_options);
	login->forbidden_option = find_forbidden(own_options, UserMappingRelationId);
	foreach (cell, list_concat_copy(server->options, own_options))
	{
		DefElem *option = lfirst_node(DefElem, cell);

		if (strcmp(option->defname, LLR_WAIVER) == 0)
			login->waived = !defGetBoolean(option);
		else if (strcmp(option->defname, "password") == 0)
			login->has_password = defGetString(option)[0] != '\0';
		else if (strcmp(option->defname, "user") == 0)
			login->user = defGetString(option);
		else if (strcmp(option->defname, "sslcert") == 0)
			login->has_certificate = true;
		else if (strcmp(option->defname, "gssencmode") == 0)
			gss_mode = defGetString(option);
		if (llr_option_reaches_libpq(option->defname))
			llr_conninfo_add(&conninfo, option->defname, defGetString(option));
	}
	login->requires_gss = gss_mode != NULL && strcmp(gss_mode, "require") == 0;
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
 * Whether a login is likely to work for the resolver.  One that is meant for a session's SCRAM keys
 * and has no credentials of its own is not, even if it is trusted: its node asks for a password.
 */
bool
llr_login_suits_resolver(const ForeignServer *server, const LlrLogin *login)
{
	return login->has_password ||
		   (llr_login_is_trusted(server, login) && (!login->passes_keys || login->has_certificate));
}

/*
 * How much recovery prefers a login: first that of the server's owner, then that for PUBLIC, then
 * any other.  Then come those that are unlikely to work, and last those that it may not use at all.
 */
static int
preference(const ForeignServer *server, const LlrLogin *login)
{
	if (!llr_login_suits_resolver(server, login))
		return llr_login_is_trusted(server, login) ? 1 : 0;
	if (login->role == server->owner)
		return 4;
	return OidIsValid(login->role) ? 2 : 3;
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

/* The name of some forbidden option of a server or of its user mappings, or else NULL. */
const char *
llr_login_forbidden_option(const ForeignServer *server)
{
	const char *keyword = find_forbidden(server->options, ForeignServerRelationId);
	ListCell *cell;

	foreach (cell, llr_login_list(server, NULL))
	{
		if (keyword == NULL)
			keyword = ((const LlrLogin *) lfirst(cell))->forbidden_option;
	}
	return keyword;
}
