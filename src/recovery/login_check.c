/*
 * login_check.c
 *	  llr.check_logins(): the findings of llr.check() about the nodes' options and user mappings.
 *
 * llr.survey() shows a node that the resolver cannot log in to at all.  But the resolver may be
 * able to list a node's branches, and yet have no login that could finish those of a role that
 * passes its SCRAM keys through.  xact/recoverable.c then refuses that role's writes, which is
 * better known beforehand.
 */
#include "postgres.h"

#include "funcapi.h"
#include "utils/builtins.h"

#include "connection/registry.h"
#include "postgres/pg_connect.h"
#include "recovery/recovery_logins.h"
#include "recovery/survey.h"
#include "support/compat.h"

/* The check of one node. */
typedef struct NodeCheck
{
	ReturnSetInfo *set;
	const char *node;
	List *roles; /* on the node, as String, of the user mappings that pass keys through */
} NodeCheck;

static void
put_finding(const NodeCheck *check, const char *severity, const char *finding, const char *remedy)
{
	Datum values[] = {CStringGetTextDatum(severity), CStringGetTextDatum(finding),
					  CStringGetTextDatum(remedy), CStringGetTextDatum(check->node)};
	bool nulls[lengthof(values)] = {0};

	tuplestore_putvalues(check->set->setResult, check->set->setDesc, values, nulls);
}

/* The role that libpq logs in as if the user mapping names none. */
static char *
default_role(void)
{
	PQconninfoOption *defaults = PQconndefaults();
	char role[NAMEDATALEN];

	strlcpy(role, llr_conninfo_value(defaults, "user"), sizeof(role));
	PQconninfoFree(defaults);
	return pstrdup(role);
}

static void
check_roles(LlrRecovery *recovery, void *argument)
{
	const NodeCheck *check = argument;
	const LlrSweep *sweep = recovery->sweeper.sweeps;
	ListCell *cell;

	if (llr_error_is_set(&sweep->node_error))
		return;
	foreach (cell, check->roles)
	{
		const char *role = strVal(lfirst(cell));

		if (llr_logins_lack_role(recovery->logins, (const LlrConnection *) sweep->node, role))
			put_finding(check, "problem",
						psprintf("its resolver could not finish what role \"%s\" prepares on node "
								 "\"%s\" with use_scram_passthrough",
								 role, check->node),
						LLR_RESOLVER_LOGIN_HINT);
	}
}

static void
check_node(ReturnSetInfo *set, const ForeignServer *server)
{
	NodeCheck check = {.set = set, .node = server->servername};
	const char *forbidden = llr_login_forbidden_option(server);
	ListCell *cell;

	if (forbidden != NULL)
		put_finding(&check, "warning",
					psprintf("node \"%s\" has the option \"%s\", which is not safe on a server",
							 check.node, forbidden),
					"Give the node a user mapping with a password or a certificate, and drop the "
					"option.  If it held a secret, change that.");
	foreach (cell, llr_login_list(server, NULL))
	{
		const LlrLogin *login = lfirst(cell);

		if (login->passes_keys)
			check.roles = list_append_unique(
				check.roles, makeString(login->user != NULL ? login->user : default_role()));
	}
	if (check.roles != NIL)
		llr_survey_with(check.node, check_roles, &check);
}

PG_FUNCTION_INFO_V1(llr_check_logins);

/* llr.check_logins(): rows as those of llr.check(). */
Datum
llr_check_logins(PG_FUNCTION_ARGS)
{
	ListCell *cell;

	InitMaterializedSRF(fcinfo, 0);
	foreach (cell, llr_registry_list())
		check_node((ReturnSetInfo *) fcinfo->resultinfo, lfirst(cell));
	return (Datum) 0;
}
