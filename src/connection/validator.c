/*
 * validator.c
 *	  Refuses the options that a node must not be given.
 *
 * options.c has the rules.  The wrapper "llr" has no other validator than the one here.  A server
 * that was postgres_fdw's has that wrapper's too, but before version 18 it accepts the options for
 * OAuth from a newer libpq, so llr's rules are applied as well.
 *
 * No message here quotes a value, and all keep the statement out of the server's log.
 */
#include "postgres.h"

#include "access/reloptions.h"
#include "catalog/pg_foreign_server.h"
#include "catalog/pg_user_mapping.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "utils/guc.h"

#include "connection/options.h"
#include "connection/registry.h"
#include "connection/user_mapping.h"
#include "connection/validator.h"
#include "support/compat_login.h"

/*
 * An error context callback for code that is given secrets.  It keeps the statement out of the
 * server's log, and the context too, which quotes the statement if a function has run it.
 */
void
llr_hide_statement(void *unused)
{
	errhidestmt(true);
	errhidecontext(true);
}

/* ---- Both wrappers ---- */

/* Whether some node's server has this very option.  Anybody can read those. */
static bool
is_stored(const DefElem *option)
{
	ListCell *cell;

	foreach (cell, llr_registry_list())
	{
		if (list_member(((ForeignServer *) lfirst(cell))->options, option))
			return true;
	}
	return false;
}

static void
report_forbidden(int level, const char *keyword, const char *hint)
{
	LlrOptionPlace place = llr_option_place(keyword);

	ereport(level, errcode(ERRCODE_FDW_INVALID_OPTION_NAME),
			errmsg("option \"%s\" is not valid here", keyword),
			place == LLR_PLACE_NOWHERE
				? errdetail("A node takes none of libpq's options for debugging, for OAuth or for "
							"SCRAM keys.")
				: errdetail("It holds a secret, and every role can read the options of a server."),
			errhint("%s", hint), errhidestmt(true), errhidecontext(true));
}

/* Raise an error if an option that is new to a server or a user mapping is forbidden there. */
void
llr_refuse_forbidden_option(DefElem *option, Oid catalog)
{
	if (llr_option_is_forbidden(option, catalog))
		report_forbidden(ERROR, option->defname,
						 "Leave it out.  Give the node a user mapping with a password or a "
						 "certificate.");
}

/*
 * The same for a validator, which gets all the options that the object is to have, old and new.
 *
 * What release 1.0 has stored only gets a warning, or else its dump could not be restored, and its
 * node could not be given a new address in a hurry.  A validator is told neither the command nor
 * the server.  So we know a restore by check_function_bodies, which every dump turns off, and an
 * old option by its being in the catalog.  Anybody can pretend to restore, but gains nothing by it:
 * llr passes no harmful option on to libpq, and llr_refuse_unsafe_use() keeps postgres_fdw from it.
 */
void
llr_validate_options(List *options, Oid catalog)
{
	ListCell *cell;

	foreach (cell, options)
	{
		DefElem *option = lfirst_node(DefElem, cell);

		if (llr_option_is_forbidden(option, catalog) &&
			(!check_function_bodies || (catalog == ForeignServerRelationId && is_stored(option))))
			report_forbidden(WARNING, option->defname,
							 "It is kept for now.  See that the node has a user mapping with a "
							 "password or a certificate, and then drop the option.");
		else
			llr_refuse_forbidden_option(option, catalog);
	}
}

/* Raise an error if a server of postgres_fdw has an option that it must not have as a node. */
void
llr_refuse_forbidden_server(const ForeignServer *server)
{
	const char *keyword = llr_login_forbidden_option(server);

	if (keyword != NULL)
		report_forbidden(ERROR, keyword,
						 psprintf("Drop it from server \"%s\" and its user mappings first.",
								  server->servername));
}

/*
 * Call this before postgres_fdw may connect to a node.  Before version 18 it can pass stored
 * options for OAuth on to libpq, which would fetch the issuer's URL if the node asked it to.
 */
void
llr_refuse_unsafe_use(Oid server_id)
{
	const ForeignServer *server = GetForeignServer(server_id);
	ListCell *cell;

	foreach (cell, server->options)
	{
		const char *keyword = lfirst_node(DefElem, cell)->defname;

		if (llr_option_place(keyword) == LLR_PLACE_NOWHERE)
			report_forbidden(ERROR, keyword,
							 psprintf("Drop it from server \"%s\".", server->servername));
	}
}

/* ---- The wrapper "llr" ---- */

/*
 * Whether a mapping's option lets a role act as the server does, and so is for superusers to set.
 */
static bool
is_privileged(DefElem *option)
{
	return strcmp(option->defname, "sslcert") == 0 || strcmp(option->defname, "sslkey") == 0 ||
		   (strcmp(option->defname, LLR_WAIVER) == 0 && !defGetBoolean(option));
}

/*
 * Whether a server may have an option, as far as its name goes.  Every option that release 1.0
 * accepted passes this test, and is left to llr_validate_options().
 */
static bool
suits_server(const char *keyword)
{
	LlrOptionPlace place = llr_option_place(keyword);

	return place != LLR_PLACE_UNKNOWN && place != LLR_PLACE_RESERVED &&
		   strcmp(keyword, "user") != 0 && strcmp(keyword, "password") != 0 &&
		   strcmp(keyword, "sslpassword") != 0;
}

static bool
suits_mapping(DefElem *option)
{
	LlrOptionPlace place = llr_option_place(option->defname);

	return place == LLR_PLACE_MAPPING || is_privileged(option) ||
		   strcmp(option->defname, LLR_WAIVER) == 0 ||
		   (place == LLR_PLACE_SERVER && strcmp(option->defname, "gssdelegation") == 0);
}

static void
validate_option(DefElem *option, Oid catalog)
{
	const char *keyword = option->defname;
	bool is_server = catalog == ForeignServerRelationId;
	bool is_mapping = catalog == UserMappingRelationId;

	if (LLR_HAS_SCRAM_KEYS && (is_server || is_mapping) && strcmp(keyword, LLR_PASSTHROUGH) == 0)
		(void) defGetBoolean(option);
	else if (!(is_server && suits_server(keyword)) && !(is_mapping && suits_mapping(option)))
		ereport(ERROR, errcode(ERRCODE_FDW_INVALID_OPTION_NAME),
				errmsg("option \"%s\" is not valid here", keyword),
				errhint("A node takes the options of libpq that postgres_fdw takes.  User and "
						"password go in its user mappings."));
	if (is_mapping && is_privileged(option) && !superuser())
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("only a superuser can set \"%s\" in a user mapping", keyword));
}

PG_FUNCTION_INFO_V1(llr_validator);

/* llr.validator(), the validator of the wrapper "llr". */
Datum
llr_validator(PG_FUNCTION_ARGS)
{
	ErrorContextCallback hiding = {error_context_stack, llr_hide_statement, NULL};
	List *options = untransformRelOptions(PG_GETARG_DATUM(0));
	ListCell *cell;

	error_context_stack = &hiding;
	foreach (cell, options)
		validate_option(lfirst_node(DefElem, cell), PG_GETARG_OID(1));
	llr_validate_options(options, PG_GETARG_OID(1));
	error_context_stack = hiding.previous;
	PG_RETURN_VOID();
}
