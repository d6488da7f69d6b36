/*
 * recovery_logins.c
 *	  Chooses among a node's user mappings: one to list its branches, and one to end each.
 *
 * A backend may prepare a branch through any mapping, so one that no longer works must not keep
 * recovery from the others.  Trying a login holds up the other nodes' sweeps.  It is therefore done
 * only where there is a choice, briefly, and not again at once.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "common/clock.h"
#include "login_probe.h"
#include "recovery_logins.h"

#define PROBE_TIMEOUT_MS 2000
#define REMEMBER_MS 5000
#define REMEMBER_SILENCE_MS 60000

typedef struct Finisher
{
	char *role;
	LlrConnection *connection; /* NULL if none can */
	int64 until_ms;
} Finisher;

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

void
llr_logins_open(LlrLogins *logins, const ForeignServer *server)
{
	ListCell *cell;

	foreach (cell, llr_login_list(server, NULL))
	{
		if (!has_equal(logins, lfirst(cell), llr_login_is_trusted(server, lfirst(cell))))
			logins->connections =
				lappend(logins->connections, llr_connection_create(server, lfirst(cell)));
	}
}

void
llr_logins_close(LlrLogins *logins)
{
	ListCell *cell;

	foreach (cell, logins->connections)
		llr_connection_free(lfirst(cell));
}

/* ---- Listing ---- */

/* If none works, the sweep keeps the one that it has, and reports what is wrong with that. */
void
llr_logins_choose(LlrLogins *logins, LlrSweep *sweep)
{
	LlrProbeResult result = LLR_PROBE_REFUSED;
	ListCell *cell;

	if (list_length(logins->connections) < 2 || llr_now_ms() < logins->next_choice_ms)
		return;
	foreach (cell, logins->connections)
	{
		LlrConnection *connection = lfirst(cell);

		result = llr_probe_login(connection, NULL, PROBE_TIMEOUT_MS);
		if (result == LLR_PROBE_GOOD)
			sweep->node = &connection->pg.node;
		else if (sweep->node != &connection->pg.node)
			llr_probe_hang_up(connection);
		if (result != LLR_PROBE_REFUSED)
			break;
	}
	logins->next_choice_ms =
		llr_deadline(result == LLR_PROBE_SILENT ? REMEMBER_SILENCE_MS : REMEMBER_MS);
}

/* ---- Ending a branch ---- */

/* Whether what the server told us on connecting already shows that it can. */
static bool
evidently_serves(const LlrConnection *connection, const char *role)
{
	PGconn *open = connection->pg.link.connection;
	const char *superuser = PQparameterStatus(open, "is_superuser");

	return superuser != NULL &&
		   (strcmp(superuser, "on") == 0 || strcmp(llr_login_role(open), role) == 0);
}

static LlrProbeResult
try_login(LlrConnection *connection, const LlrConnection *usual, const char *role)
{
	const LlrNode *node = &connection->pg.node;
	bool was_open = connection->pg.link.connection != NULL;
	LlrProbeResult result;

	if (node->holder != NULL || llr_node_is_busy(node))
		return evidently_serves(connection, role) ? LLR_PROBE_GOOD : LLR_PROBE_REFUSED;
	result = llr_probe_login(connection, role, PROBE_TIMEOUT_MS);
	if (result == LLR_PROBE_GOOD && connection->pg.server.identity != usual->pg.server.identity)
		result = LLR_PROBE_OTHER_ROLE;
	if (result != LLR_PROBE_GOOD && !was_open && connection != usual)
		llr_probe_hang_up(connection);
	return result;
}

/*
 * The logins that name the role come first.  But one that names no user may lead to it too, and so
 * may a superuser or a member of the role.  If all fail, the error of a named one says the most.
 */
static LlrConnection *
search(const LlrLogins *logins, const LlrConnection *usual, const char *role)
{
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
				return connection;
			if (is_named && named == NULL && llr_probe_may_dial(connection))
				named = connection;
		}
	}
	return named;
}

static Finisher *
find_finisher(LlrLogins *logins, const char *role)
{
	MemoryContext caller;
	Finisher *finisher;
	ListCell *cell;

	foreach (cell, logins->finishers)
	{
		finisher = lfirst(cell);
		if (strcmp(finisher->role, role) == 0)
			return finisher;
	}
	caller = MemoryContextSwitchTo(GetMemoryChunkContext(logins->connections));
	finisher = palloc0(sizeof(Finisher));
	finisher->role = pstrdup(role);
	logins->finishers = lappend(logins->finishers, finisher);
	MemoryContextSwitchTo(caller);
	return finisher;
}

LlrConnection *
llr_logins_as_role(LlrLogins *logins, LlrConnection *usual, const char *role)
{
	Finisher *finisher;

	if (list_length(logins->connections) < 2 || evidently_serves(usual, role))
		return NULL;
	finisher = find_finisher(logins, role);
	if (llr_now_ms() >= finisher->until_ms)
	{
		finisher->connection = search(logins, usual, role);
		finisher->until_ms = llr_deadline(REMEMBER_MS);
	}
	if (finisher->connection == NULL || finisher->connection == usual ||
		!llr_probe_may_dial(finisher->connection))
		return NULL;
	return finisher->connection;
}
