/*
 * options.c
 *	  Which of libpq's options a node may have, and whether in its server or in a user mapping.
 *
 * A node's address is kept in the options of its foreign server, which every role can read, and the
 * credentials in its user mappings.  The rules are those of postgres_fdw 18, whatever the server's
 * version, since they have to suit the libpq that is loaded: see postgres/pg_options.c.
 *
 * Release 1.0 took nearly any option of libpq for a server.  So the catalogs may hold options that
 * validator.c refuses, and such a node must still connect and recover.
 */
#include "postgres.h"

#include "access/reloptions.h"
#include "catalog/pg_foreign_server.h"
#include "catalog/pg_type.h"
#include "commands/defrem.h"
#include "nodes/makefuncs.h"
#include "utils/array.h"
#include "utils/builtins.h"

#include "connection/options.h"
#include "postgres/pg_connect.h"
#include "postgres/pg_options.h"

/* ---- One option ---- */

/* libpq's description of an option, or NULL if it has none of that name. */
static const PQconninfoOption *
look_up(const char *keyword)
{
	static PQconninfoOption *known;

	if (known == NULL)
		known = PQconninfoParse("", NULL);
	if (known == NULL)
		ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
	for (const PQconninfoOption *each = known; each->keyword != NULL; each++)
	{
		if (strcmp(keyword, each->keyword) == 0)
			return each;
	}
	return NULL;
}

/* Where an option of a connection string belongs. */
LlrOptionPlace
llr_option_place(const char *keyword)
{
	const PQconninfoOption *option = look_up(keyword);

	if (option == NULL)
		return LLR_PLACE_UNKNOWN;
	if (strcmp(keyword, "client_encoding") == 0 || strcmp(keyword, "replication") == 0)
		return LLR_PLACE_RESERVED;
	if (llr_option_is_for_clients(option))
		return LLR_PLACE_NOWHERE;
	return strcmp(keyword, "user") == 0 || llr_option_is_secret(option) ? LLR_PLACE_MAPPING
																		: LLR_PLACE_SERVER;
}

/*
 * Whether an option that is found in the catalogs is passed on to libpq.  Of those that belong
 * nowhere, only the SCRAM keys are: they make libpq do nothing but log in, and they may be all that
 * recovery has.  OAuth needs a person at a browser, so recovery cannot have depended on it.
 */
bool
llr_option_reaches_libpq(const char *keyword)
{
	LlrOptionPlace place = llr_option_place(keyword);

	return place == LLR_PLACE_SERVER || place == LLR_PLACE_MAPPING ||
		   strcmp(keyword, "scram_client_key") == 0 || strcmp(keyword, "scram_server_key") == 0;
}

/*
 * Whether an option of a server is a secret, or has one inside its value.  The settings in
 * "options" are the node's own business, and may have any name.
 */
bool
llr_option_exposes_secret(DefElem *option)
{
	const PQconninfoOption *known = look_up(option->defname);

	if (known != NULL && llr_option_is_secret(known))
		return true;
	return strcmp(option->defname, "options") != 0 &&
		   llr_text_holds_secret(psprintf("%s=%s", option->defname, defGetString(option)));
}

/* Whether an option is unsafe in this catalog, whichever of llr's wrappers the node has. */
bool
llr_option_is_forbidden(DefElem *option, Oid catalog)
{
	return llr_option_place(option->defname) == LLR_PLACE_NOWHERE ||
		   (catalog == ForeignServerRelationId && llr_option_exposes_secret(option));
}

/* ---- Lists of options ---- */

/*
 * Whether a URI has a password whose "@" or "/" is not percent-encoded.  libpq then takes part of
 * the password for the host or the port, which everybody could read, and which could never work.
 */
static bool
has_split_password(const char *conninfo, const PQconninfoOption *options)
{
	const char *host = llr_conninfo_value(options, "host");
	const char *port = llr_conninfo_value(options, "port");

	return llr_text_holds_secret(conninfo) &&
		   (port[strspn(port, "0123456789,+ ")] != '\0' ||
			(strpbrk(host, "/,") == NULL && strrchr(host, '@') != NULL && host[0] != '@'));
}

/*
 * Parse a connection string, and append its options, as DefElem, to those for the server or those
 * for the user mapping.  One that belongs in neither goes with the server's, for the validator to
 * refuse.  client_encoding is dropped, since a connection always uses the database's encoding.  The
 * node's name is only for the error.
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
				errhint("Write it as \"host=... dbname=...\" or as \"postgresql://host/dbname\", "
						"with options that this server's libpq knows."));
	PG_TRY();
	{
		if (has_split_password(conninfo, options))
			ereport(ERROR, errcode(ERRCODE_SYNTAX_ERROR),
					errmsg("the host or the port of node \"%s\" is not valid", node),
					errhint("In a URI, percent-encode any \"@\" or \"/\" in the password."));
		for (const PQconninfoOption *each = options; each->keyword != NULL; each++)
		{
			List **list = llr_option_place(each->keyword) == LLR_PLACE_MAPPING ? mapping_options
																			   : server_options;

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

/* A server's options for libpq, except application_name, which has no say in where they lead. */
static List *
address_of(const ForeignServer *server)
{
	List *address = NIL;
	ListCell *cell;

	foreach (cell, server->options)
	{
		const char *keyword = lfirst_node(DefElem, cell)->defname;

		if (llr_option_reaches_libpq(keyword) && strcmp(keyword, "application_name") != 0)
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

PG_FUNCTION_INFO_V1(llr_hide_secrets);

/* llr.hide_secrets(options): a server's options for llr.nodes, with stars for each secret. */
Datum
llr_hide_secrets(PG_FUNCTION_ARGS)
{
	ArrayBuildState *shown = initArrayResult(TEXTOID, CurrentMemoryContext, false);
	ListCell *cell;

	foreach (cell, untransformRelOptions(PG_GETARG_DATUM(0)))
	{
		DefElem *option = lfirst_node(DefElem, cell);
		const char *value = llr_option_exposes_secret(option) ? "********" : defGetString(option);

		accumArrayResult(shown, CStringGetTextDatum(psprintf("%s=%s", option->defname, value)),
						 false, TEXTOID, CurrentMemoryContext);
	}
	PG_RETURN_DATUM(makeArrayResult(shown, CurrentMemoryContext));
}
