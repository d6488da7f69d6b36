/*
 * recovery_logins.c
 *	  Chooses among a node's user mappings, on behalf of recovery.
 *
 * A backend may prepare a branch through any user mapping of a node, or "login".  Recovery has to
 * make two choices among them.  To list the node's branches, any login to the right database will
 * do, and one that no longer works must not keep us from the others.  The connection chosen for
 * that is the "usual" one.  To commit or roll back a branch, PostgreSQL requires the role that
 * prepared it, or a superuser, so that may take another login.
 *
 * Trying a login (connection/login_probe.c) blocks, and holds up the recovery of all the other
 * nodes.  So recovery tries logins only where there is a choice, gives each little time, and
 * remembers the result for a while.
 *
 * xact/recoverable.c predicts these choices before a branch is prepared, and must follow the same
 * rules.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "base/clock.h"
#include "connection/login_probe.h"
#include "connection/registry.h"
#include "connection/session_credentials.h"
#include "recovery/local_log.h"
#include "recovery/recovery_logins.h"

#define PROBE_TIMEOUT_MS 2000

/* How long a choice stands.  Asking a silent node costs the whole timeout, so do that seldom. */
#define REMEMBER_MS 5000
#define REMEMBER_SILENCE_MS 60000

/* The result of the last search for a login that can end the branches of one role. */
typedef struct Finisher
{
	char *role;
	LlrConnection *connection; /* one that can; else one that names the role, or NULL */
	bool is_lacking;           /* the node has answered, and no login would do */
	int64 until_ms;            /* when to search again */
} Finisher;

/* Whether we already have a connection that would behave just as this login's would. */
static bool
has_equal(const LlrLogins *logins, const LlrLogin *login, bool trusted)
{
	ListCell *cell;

	foreach (cell, logins->connections)
	{
		const LlrConnection *other = lfirst(cell);

		if (other->trusted == trusted && strcmp(other->login.conninfo, login->conninfo) == 0)
			return true;
	}
	return false;
}

/*
 * Make a connection, not yet connected, for each distinct login of a server.  "logins" starts as
 * all zeroes, and its lists go in the current memory context.
 */
void
llr_logins_open(LlrLogins *logins, const ForeignServer *server)
{
	ListCell *cell;

	logins->names_database = llr_server_names_database(server);
	foreach (cell, llr_login_list(server, NULL))
	{
		if (!has_equal(logins, lfirst(cell), llr_login_is_trusted(server, lfirst(cell))))
			logins->connections = lappend(
				logins->connections, llr_connection_create(server, lfirst(cell), LLR_AS_RESOLVER));
	}
}

/*
 * Add the current user's own login after the others, if the session has credentials for it that the
 * resolver lacks.  This is for callers that only need to reach the node, and predict nothing.
 */
void
llr_logins_add_session(LlrLogins *logins, const ForeignServer *server)
{
	Oid mapping = llr_login_choose(server);
	const LlrLogin *login = OidIsValid(mapping) ? llr_login_read(server, mapping) : NULL;

	if (login != NULL && llr_session_offers_credentials(login))
		logins->connections =
			lappend(logins->connections, llr_connection_create(server, login, LLR_AS_SESSION));
}

void
llr_logins_close(LlrLogins *logins)
{
	ListCell *cell;

	foreach (cell, logins->connections)
		llr_connection_free(lfirst(cell));
}

/* ---- Listing ---- */

/* Whether a connection has led to the database that was first seen under the node's name. */
static bool
leads_to_registered_database(const LlrConnection *connection, LlrNode *log)
{
	const char *name = connection->pg.node.name;
	PGresult *answer;
	bool same;

	llr_local_log_ask(log, "SELECT identity FROM llr.registrations() WHERE name = $1",
					  &(LlrPgParams){.count = 1, .values = &name});
	answer = llr_local_log_answer(log);
	same = log->reply == LLR_REPLY_YES && PQntuples(answer) == 1 &&
		   (uint64) strtoi64(PQgetvalue(answer, 0, 0), NULL, 10) == connection->pg.server.identity;
	PQclear(answer);
	return same;
}

/*
 * Have a sweep that is at rest go on with the best login that the node accepts.  If none will do,
 * the sweep keeps the login that it has, and reports what is wrong with that.  A node that does not
 * answer ends the search, since each further login would cost another timeout.
 *
 * Where the server has no dbname, each login can lead to another database.  A login then replaces a
 * better one only if it leads to the registered database.  In any other it would find no branches,
 * and the node would seem well while its branches stayed prepared.
 */
void
llr_logins_choose(LlrLogins *logins, LlrSweep *sweep)
{
	LlrProbeResult result = LLR_PROBE_REFUSED;
	bool is_fallback = false;
	ListCell *cell;

	Assert(sweep->step == LLR_SWEEP_REST);
	if (list_length(logins->connections) < 2 || llr_now_ms() < logins->next_choice_ms)
		return;
	foreach (cell, logins->connections)
	{
		LlrConnection *connection = lfirst(cell);

		result = llr_probe_login(connection, NULL, PROBE_TIMEOUT_MS);
		if (result == LLR_PROBE_GOOD && is_fallback && !logins->names_database &&
			!leads_to_registered_database(connection, sweep->log))
			result = LLR_PROBE_REFUSED;
		if (result == LLR_PROBE_GOOD)
			sweep->node = &connection->pg.node;
		else if (sweep->node != &connection->pg.node)
			llr_probe_disconnect(connection);
		if (result != LLR_PROBE_REFUSED)
			break;

		/* A login that the resolver may never try is not a better one that has failed. */
		is_fallback |= connection->trusted || connection->login.has_password;
	}
	logins->next_choice_ms =
		llr_deadline(result == LLR_PROBE_SILENT ? REMEMBER_SILENCE_MS : REMEMBER_MS);
}

/* Whether a sweep that uses this node has no better login to go back to. */
bool
llr_logins_is_best(const LlrLogins *logins, const LlrNode *node)
{
	return logins->connections == NIL ||
		   node == &((const LlrConnection *) linitial(logins->connections))->pg.node;
}

/* ---- Ending a branch ---- */

/*
 * Whether the parameters that the node reported on connecting show that this login is the role, or
 * a superuser.  This costs no round trip, and is false for a connection that is not open.
 */
static bool
is_known_to_act_as(const LlrConnection *connection, const char *role)
{
	PGconn *open = connection->pg.link.connection;
	const char *superuser = PQparameterStatus(open, "is_superuser");

	return superuser != NULL &&
		   (strcmp(superuser, "on") == 0 || strcmp(llr_login_role(open), role) == 0);
}

/*
 * Find out whether a login can act as the role, in the same database as the usual connection.  A
 * connection that is in use cannot be asked, and is judged by what is already known of it.  One
 * that was opened just for this is closed again unless it will do.
 */
static LlrProbeResult
try_login(LlrConnection *connection, const LlrConnection *usual, const char *role)
{
	const LlrNode *node = &connection->pg.node;
	bool was_open = connection->pg.link.connection != NULL;
	LlrProbeResult result;

	if (node->holder != NULL || llr_node_is_busy(node))
		return is_known_to_act_as(connection, role) ? LLR_PROBE_GOOD : LLR_PROBE_REFUSED;
	result = llr_probe_login(connection, role, PROBE_TIMEOUT_MS);
	if (result == LLR_PROBE_GOOD && connection->pg.server.identity != usual->pg.server.identity)
		result = LLR_PROBE_OTHER_ROLE;
	if (result != LLR_PROBE_GOOD && !was_open && connection != usual)
		llr_probe_disconnect(connection);
	return result;
}

/*
 * Look for a login that can act as the finisher's role.
 *
 * The logins that name the role are tried first.  The rest follow, since one that names no user may
 * lead to the role too, and a superuser or a member of the role can act as it.  If all fail, we
 * settle on a login that names the role, because its error will tell the administrator the most.
 */
static void
search(const LlrLogins *logins, const LlrConnection *usual, Finisher *finisher)
{
	const char *role = finisher->role;
	LlrConnection *named = NULL;
	LlrProbeResult result = LLR_PROBE_REFUSED;
	ListCell *cell;

	for (int round = 0; round < 2; round++)
	{
		foreach (cell, logins->connections)
		{
			LlrConnection *connection = lfirst(cell);
			bool is_named = strcmp(connection->login.user, role) == 0;

			if (is_named != (round == 0) || result == LLR_PROBE_SILENT)
				continue;
			result = try_login(connection, usual, role);
			if (result == LLR_PROBE_GOOD)
			{
				finisher->connection = connection;
				finisher->is_lacking = false;
				return;
			}
			if (is_named && named == NULL && llr_probe_may_connect(connection))
				named = connection;
		}
	}
	finisher->connection = named;
	finisher->is_lacking = result != LLR_PROBE_SILENT;
}

/* Return the role's entry, after a new search if it has none or the last result has expired. */
static const Finisher *
find_finisher(LlrLogins *logins, const LlrConnection *usual, const char *role)
{
	Finisher *finisher = NULL;
	ListCell *cell;

	foreach (cell, logins->finishers)
	{
		if (strcmp(((Finisher *) lfirst(cell))->role, role) == 0)
			finisher = lfirst(cell);
	}
	if (finisher == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(GetMemoryChunkContext(logins->connections));

		finisher = palloc0(sizeof(Finisher));
		finisher->role = pstrdup(role);
		logins->finishers = lappend(logins->finishers, finisher);
		MemoryContextSwitchTo(caller);
	}
	if (llr_now_ms() >= finisher->until_ms)
	{
		search(logins, usual, finisher);
		finisher->until_ms = llr_deadline(REMEMBER_MS);
	}
	return finisher;
}

/*
 * Whether it is known that no login can act as the role.  This may query the node, which replaces
 * the last result of the usual connection.
 */
bool
llr_logins_lack_role(LlrLogins *logins, const LlrConnection *usual, const char *role)
{
	return !is_known_to_act_as(usual, role) && find_finisher(logins, usual, role)->is_lacking;
}

/*
 * The connection through which to end a branch that the role prepared, or NULL if the usual one is
 * as good as any.  This too may query the node.
 */
LlrConnection *
llr_logins_as_role(LlrLogins *logins, LlrConnection *usual, const char *role)
{
	const Finisher *finisher;

	if (list_length(logins->connections) < 2 || is_known_to_act_as(usual, role))
		return NULL;
	finisher = find_finisher(logins, usual, role);
	if (finisher->connection == NULL || finisher->connection == usual ||
		!llr_probe_may_connect(finisher->connection))
		return NULL;
	return finisher->connection;
}
