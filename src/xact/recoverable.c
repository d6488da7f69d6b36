/*
 * recoverable.c
 *	  Refuses to prepare a branch that recovery could not finish.
 *
 * A prepared branch holds its locks until somebody ends it, and after a crash that is the resolver.
 * The resolver connects to a node through the catalogs.  It will find them without this
 * transaction's changes if the transaction aborts, and with them if it commits.  Either way, they
 * must hold a login that the resolver may use, that leads to the branch's database, and that can
 * end the branch.  A login is a user mapping together with its server's options.
 *
 * As a rule the branch's own login will do, and nothing needs asking.  Otherwise we log in as the
 * resolver would, and see.  A good answer holds until the catalogs or the connection change.  The
 * rules here must agree with those of recovery/recovery_logins.c.
 *
 * A branch that logged in with the session's own credentials proves nothing about any login, not
 * even its own: see connection/session_credentials.c.  Nor will the session notice if the node
 * stops accepting the resolver's login, so a good answer for such a branch soon expires.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "base/clock.h"
#include "connection/committed.h"
#include "connection/login_probe.h"
#include "connection/registry.h"
#include "connection/session_credentials.h"
#include "postgres/pg_connect.h"
#include "support/settings.h"
#include "xact/recoverable.h"

/* How long a good answer holds for a branch that used the session's credentials. */
#define RECHECK_MS 5000

/* A remembered good answer, for one connection or for the branches of llr.branch() on one node. */
typedef struct Approval
{
	Oid mapping;            /* for llr.branch(), the server's oid */
	int pid;                /* of the backend on the node; for llr.branch(), 0 */
	uint64 catalog_version; /* at which it was found */
	bool has_any_owner;     /* what may_have_any_owner() said */
	int64 until_ms;         /* when it expires even so; not used for llr.branch() */
} Approval;

/* A node as the resolver will see it after one of the two outcomes. */
typedef struct Outlook
{
	bool aborted;
	bool needs_session; /* the branch has logged in with the session's own credentials */
	const ForeignServer *server;
	List *logins;

	/* What can_finish() has found so far. */
	bool own_needs_password; /* the branch's login is there, but the resolver may not use it */
	const char *problem;     /* why the other logins will not do, for the error */
	bool reached;            /* the node has accepted some other login */
	bool falls_back;         /* before that, it refused one that the resolver would try */
} Outlook;

static List *approvals;            /* in TopMemoryContext */
static uint64 catalog_version = 1; /* counts changes to servers, user mappings and roles */

/* ---- The branch's own login ---- */

/*
 * Whether a login in the catalogs is the one that the branch's connection was made with.
 *
 * Equal connection strings are not enough.  postgres_fdw may have connected before we read the
 * options, as it does for IMPORT FOREIGN SCHEMA, so we also compare what libpq really used.
 */
static bool
is_own_login(const Outlook *outlook, const LlrConnection *branch, const LlrLogin *login)
{
	static const char *const keywords[] = {"service", "host", "hostaddr", "port",
										   "dbname",  "user", "password"};
	PGconn *open = branch->pg.link.connection;
	bool same = !outlook->needs_session && strcmp(login->conninfo, branch->login.conninfo) == 0;
	PQconninfoOption *wanted;
	PQconninfoOption *used;

	if (!same || open == NULL)
		return same;
	wanted = PQconninfoParse(login->conninfo, NULL);
	used = llr_link_options(&branch->pg.link);
	same = wanted != NULL;
	for (size_t i = 0; same && i < lengthof(keywords); i++)
	{
		const char *value = llr_conninfo_value(wanted, keywords[i]);

		same = value[0] == '\0' || strcmp(value, llr_conninfo_value(used, keywords[i])) == 0;
	}
	PQconninfoFree(wanted);
	PQconninfoFree(used);
	return same;
}

/* Whether the resolver could use a login without a password, after this outcome. */
static bool
is_trusted(const Outlook *outlook, const LlrLogin *login)
{
	return llr_login_is_trusted_by(outlook->aborted ? llr_committed_superuser : superuser_arg,
								   outlook->server, login);
}

/*
 * Whether the resolver would be allowed to log in as the branch has.  This is the rule of
 * llr_connection_permits(), with the branch's connection to show whether the node asks for a
 * password.
 */
static bool
may_repeat(Outlook *outlook, const LlrConnection *branch, const LlrLogin *login)
{
	PGconn *open = branch->pg.link.connection;

	if (is_trusted(outlook, login) ||
		(login->has_password && (open == NULL || PQconnectionUsedPassword(open))))
		return true;
	outlook->own_needs_password = true;
	return false;
}

/* ---- Other logins ---- */

/*
 * Whether two connections lead to one database.  A copy has the identity of its original, so they
 * must also share either the address or the present life of the server.
 */
static bool
is_same_database(const LlrPgNode *one, const LlrPgNode *other)
{
	PGconn *first = one->link.connection;
	PGconn *second = other->link.connection;

	if (one->server.identity != other->server.identity)
		return false;
	return one->server.incarnation == other->server.incarnation ||
		   (first != NULL && strcmp(PQhost(first), PQhost(second)) == 0 &&
			strcmp(PQport(first), PQport(second)) == 0);
}

/*
 * Whether the branch may belong to another role than the one that logged in.  pg_commit.c returns
 * to that role before PREPARE, unless it is a superuser, who can finish any branch.
 */
static bool
may_have_any_owner(const LlrConnection *branch)
{
	return branch->pg.server.is_superuser && branch->pg.settings.names_role;
}

typedef enum Finding
{
	FINISHES, /* the login can end the branch */
	TRY_NEXT,
	GIVE_UP /* the resolver would not get as far as the next login */
} Finding;

/*
 * Log in through "probe", and judge whether the resolver could end the branch that way.  A node's
 * reason for refusing is passed on only for the branch's own role, since the options of other user
 * mappings are secret.
 */
static Finding
examine(Outlook *outlook, const LlrConnection *branch, LlrConnection *probe)
{
	PGconn *open = branch->pg.link.connection;
	const char *role = open != NULL ? llr_login_role(open) : branch->login.user;
	LlrProbeResult result = llr_probe_login(probe, role, llr_finish_timeout_ms);
	const LlrError *error = &probe->pg.node.error;
	const char *problem;

	outlook->reached |= result == LLR_PROBE_GOOD || result == LLR_PROBE_OTHER_ROLE;
	outlook->falls_back |= !outlook->reached && (probe->trusted || probe->login.has_password);
	if (result == LLR_PROBE_SILENT || result == LLR_PROBE_REFUSED)
		problem = probe->login.role == branch->login.role && error->detail.length > 0
					  ? error->detail.data
					  : "It could not log in.";
	else if (!is_same_database(&branch->pg, &probe->pg))
	{
		outlook->problem = "It would reach another database.";
		return GIVE_UP;
	}
	else if (result == LLR_PROBE_OTHER_ROLE)
		problem = psprintf("Its login cannot act as \"%s\", which owns the branch.", role);
	else if (outlook->needs_session && may_have_any_owner(branch) && !probe->pg.server.is_superuser)
		problem = "It must be a superuser, since the branch's superuser may have changed its role.";
	else
		return FINISHES;
	if (outlook->problem == NULL)
		outlook->problem = pstrdup(problem);
	return result == LLR_PROBE_SILENT ? GIVE_UP : TRY_NEXT;
}

/* Examine a login on a connection of its own, which is closed whatever happens. */
static Finding
try_login(Outlook *outlook, const LlrConnection *branch, const LlrLogin *login)
{
	bool trusted = is_trusted(outlook, login);
	LlrConnection *probe = llr_connection_create(outlook->server, login, LLR_AS_RESOLVER);
	volatile Finding finding;

	probe->trusted = trusted;
	PG_TRY();
	{
		finding = examine(outlook, branch, probe);
	}
	PG_FINALLY();
	{
		llr_connection_free(probe);
	}
	PG_END_TRY();
	return finding;
}

/* ---- The verdict ---- */

/*
 * Whether the resolver could end the branch, given the catalogs of one outcome.
 *
 * The resolver lists a node's branches through the first login that works, and ends each through
 * any login that can.  If the server has a dbname, all logins lead to one database, and the
 * branch's own is enough.  Otherwise libpq takes the user's name for the database's, and so the
 * logins must be tried in the resolver's order.  In that case llr_logins_choose() lets a later
 * login stand in for a failing one only if it leads to the registered database.
 */
static bool
can_finish(Outlook *outlook, const LlrConnection *branch)
{
	bool names_database = llr_server_names_database(outlook->server);
	ListCell *cell;

	foreach (cell, names_database ? outlook->logins : NIL)
	{
		if (is_own_login(outlook, branch, lfirst(cell)) &&
			may_repeat(outlook, branch, lfirst(cell)))
			return true;
	}
	foreach (cell, outlook->logins)
	{
		Finding finding;

		if (is_own_login(outlook, branch, lfirst(cell)))
			finding = may_repeat(outlook, branch, lfirst(cell)) ? FINISHES : TRY_NEXT;
		else
			finding = try_login(outlook, branch, lfirst(cell));
		if (finding != TRY_NEXT)
			return finding == FINISHES && (!outlook->falls_back || names_database ||
										   (uint64) llr_registry_identity(branch->pg.node.name) ==
											   branch->pg.server.identity);
	}
	return false;
}

/* Raise the error for an outcome that fails.  "either_way" says that the other fails too. */
static void
refuse(const Outlook *outlook, const char *node, bool either_way)
{
	const char *when = either_way         ? ""
					   : outlook->aborted ? " if this transaction were to abort"
										  : " if this transaction were to commit";
	const char *detail = outlook->problem != NULL ? outlook->problem : "It has no user mapping.";
	const char *hint = "Give the server a dbname, and a user mapping that works for the branch's "
					   "role.";

	if (outlook->own_needs_password)
	{
		detail = "The user mapping logs in without a password.  The resolver does so only if the "
				 "server belongs to a superuser, and the mapping is a superuser's or for PUBLIC.";
		hint = "Use a password that the node asks for, or have a superuser set password_required "
			   "to false in the user mapping.";
	}
	else if (!either_way)
		hint = "Change the server or the user mapping in a transaction of its own.";
	else if (outlook->needs_session)
	{
		detail = psprintf("The branch logged in with this session's SCRAM keys or GSSAPI "
						  "credentials, so the resolver needs another way in.  %s",
						  detail);
		hint = LLR_RESOLVER_LOGIN_HINT;
	}
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("recovery could not finish a branch on node \"%s\"%s", node, when),
			errdetail("%s", detail), errhint("%s", hint));
}

/*
 * The server calls this for our own changes too, both when they are made and when they roll back.
 */
static void
note_change(Datum argument, int cache_id, uint32 hash)
{
	catalog_version++;
}

/*
 * Return the mapping's entry, or else an outdated or new one for the caller to overwrite.  The
 * caller must check that the entry is the mapping's, and is current.
 */
static Approval *
find_approval(Oid mapping)
{
	static bool watching;
	Approval *approval = NULL;
	MemoryContext caller;
	ListCell *cell;

	if (!watching)
	{
		CacheRegisterSyscacheCallback(FOREIGNSERVEROID, note_change, (Datum) 0);
		CacheRegisterSyscacheCallback(USERMAPPINGOID, note_change, (Datum) 0);
		CacheRegisterSyscacheCallback(AUTHOID, note_change, (Datum) 0);
		watching = true;
	}
	foreach (cell, approvals)
	{
		Approval *each = lfirst(cell);

		if (each->mapping == mapping)
			return each;
		if (each->catalog_version != catalog_version)
			approval = each;
	}
	if (approval != NULL)
		return approval;
	caller = MemoryContextSwitchTo(TopMemoryContext);
	approval = palloc0(sizeof(Approval));
	approvals = lappend(approvals, approval);
	MemoryContextSwitchTo(caller);
	return approval;
}

/*
 * Raise an error unless the resolver could finish this connection's branch, whether the transaction
 * commits or aborts.  Call it before the branch is prepared.  It may connect to the node.
 *
 * The version is noted before the check, so that a change during the check outdates the answer.
 */
void
llr_require_recoverable(const LlrConnection *branch)
{
	Approval now = {.mapping = branch->login.mapping,
					.pid = PQbackendPID(branch->pg.link.connection),
					.has_any_owner = may_have_any_owner(branch)};
	Approval *known;
	const char *node = branch->pg.node.name;
	Outlook aborted = {.aborted = true};
	Outlook committed = {.aborted = false};
	Snapshot snapshot;
	bool after_abort;
	bool after_commit;

	AcceptInvalidationMessages();
	known = find_approval(now.mapping);
	now.catalog_version = catalog_version;
	if (known->mapping == now.mapping && known->pid == now.pid &&
		known->catalog_version == now.catalog_version &&
		known->has_any_owner == now.has_any_owner && llr_now_ms() < known->until_ms)
		return;

	aborted.needs_session = committed.needs_session =
		llr_session_credentials_used(&branch->login, branch->pg.link.connection) !=
		LLR_CREDENTIALS_SERVER;
	aborted.server = llr_registry_require_lasting(branch->server, node);
	snapshot = llr_committed_snapshot();
	aborted.logins = llr_login_list(aborted.server, snapshot);
	UnregisterSnapshot(snapshot);
	committed.server = GetForeignServer(branch->server);
	committed.logins = llr_login_list(committed.server, NULL);

	after_abort = can_finish(&aborted, branch);
	after_commit = can_finish(&committed, branch);
	if (!after_abort || !after_commit)
		refuse(after_commit ? &aborted : &committed, node, after_abort == after_commit);
	now.until_ms = committed.needs_session ? llr_deadline(RECHECK_MS) : LLR_NEVER;
	*known = now;
}

/* ---- A branch that the application prepares ---- */

static bool
has_usable_login(const ForeignServer *server, Snapshot snapshot)
{
	ListCell *cell;

	foreach (cell, llr_login_list(server, snapshot))
	{
		if (llr_login_suits_resolver(server, lfirst(cell)))
			return true;
	}
	return false;
}

/*
 * For llr.branch(): warn if the node has no login at all that the resolver may use.  It warns once
 * in a session, and again after the catalogs have changed.
 *
 * This is no error, since we know neither the branch's connection nor its role, and "llr recover"
 * may have a login that the catalogs lack.
 */
void
llr_warn_if_unrecoverable(const ForeignServer *server)
{
	Approval *known = find_approval(server->serverid);
	Approval now = {.mapping = server->serverid, .catalog_version = catalog_version};
	Snapshot snapshot;
	bool either_way;

	if (known->mapping == now.mapping && known->catalog_version == now.catalog_version)
		return;
	snapshot = llr_committed_snapshot();
	either_way = has_usable_login(server, snapshot) && has_usable_login(server, NULL);
	UnregisterSnapshot(snapshot);
	if (!either_way)
		ereport(WARNING, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("the resolver would not be able to finish a branch on node \"%s\"",
					   server->servername),
				errdetail("The node has no user mapping that the resolver may use, whether this "
						  "transaction commits or aborts."),
				errhint("Create one with a password that the node asks for, or keep \"llr recover "
						"--watch\" running."));
	*known = now;
}
