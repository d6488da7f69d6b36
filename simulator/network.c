/*
 * network.c
 *	  Connections, on which a call or its answer can be late, lost or repeated.
 */
#include "network.h"

#include "checker.h"
#include "faults.h"

static const char *
call_name(const Call *call)
{
	static const char *const actions[] = {[LLR_ACTION_PROBE] = "PROBE",
										  [LLR_ACTION_ENLIST] = "ENLIST",
										  [LLR_ACTION_PREPARE] = "PREPARE",
										  [LLR_ACTION_DECIDE] = "DECIDE",
										  [LLR_ACTION_INQUIRE] = "INQUIRE",
										  [LLR_ACTION_COMMIT] = "COMMIT",
										  [LLR_ACTION_ROLLBACK] = "ROLLBACK",
										  [LLR_ACTION_COMMIT_PREPARED] = "COMMIT PREPARED",
										  [LLR_ACTION_ROLLBACK_PREPARED] = "ROLLBACK PREPARED",
										  [LLR_ACTION_CONFIRM] = "CONFIRM",
										  [LLR_ACTION_LIST] = "LIST",
										  [LLR_ACTION_BARRIER] = "BARRIER"};
	static const char *const queries[] = {
		[QUERY_READ] = "a read",         [QUERY_WRITE] = "a write",
		[QUERY_JUDGE] = "sweep_judge",   [QUERY_DUE] = "sweep_due",
		[QUERY_FORGET] = "sweep_forget", [QUERY_EMPTY] = "sweep_empty",
		[QUERY_REPORT] = "sweep_report"};

	return call->action == LLR_ACTION_WORK ? queries[call->query] : actions[call->action];
}

static int
delay_ms(const Connection *connection)
{
	return connection->local ? 0 : latency_ms();
}

Connection *
network_connect(Server *server, const char *client, bool local)
{
	Connection *connection = allocate(sizeof(Connection));

	*connection = (Connection){.session = session_open(server), .client = client, .local = local};
	connection->session->connection = connection;
	if (!server->up)
		network_cut(connection);
	return connection;
}

/* ---- Cuts ---- */

static void
client_notices(void *subject)
{
	Connection *connection = subject;

	connection->broken = true;
	if (connection->notify != NULL)
		connection->notify(connection->owner);
}

static void
server_notices(void *subject)
{
	session_hang_up(subject);
}

void
network_cut(Connection *connection)
{
	if (connection->cut)
		return;
	connection->cut = true;
	schedule(connection->local ? 0 : detection_ms(), client_notices, connection);
	schedule(connection->local ? 0 : detection_ms(), server_notices, connection->session);
}

/* ---- Calls ---- */

static void
deliver_call(void *subject)
{
	Session *session = subject;

	if (!session->alive)
		return;
	TRACE("server %d executes %s for %s", session->server->copy, call_name(&session->call),
		  session->connection != NULL ? session->connection->client : "a repeat");
	session_execute(session);
	look_up_everything(session->server);
}

/* Only these mean anything outside the session that they were meant for. */
static bool
can_be_repeated(const Call *call)
{
	return call->action == LLR_ACTION_COMMIT_PREPARED ||
		   call->action == LLR_ACTION_ROLLBACK_PREPARED ||
		   (call->action == LLR_ACTION_WORK && call->query == QUERY_FORGET);
}

static void
repeat(Server *server, const Call *call)
{
	Session *session = session_open(server);

	tally("network: calls repeated");
	session->call = *call;
	session->busy = true;
	session->hung_up = true;
	schedule(random_below(1500), deliver_call, session);
}

void
network_send(Connection *connection, const Call *call)
{
	Session *session = connection->session;
	int delay = delay_ms(connection);

	connection->answered = false;
	if (connection->cut)
		return;
	if (!connection->local && loses_message())
	{
		network_cut(connection);
		if (chance(50))
		{
			tally("network: calls lost");
			TRACE("%s from %s is lost", call_name(call), connection->client);
			return;
		}
		tally("network: calls that outlive their connection");
		TRACE("%s from %s outlives its connection", call_name(call), connection->client);
		delay = random_below(1500);
	}
	if (can_be_repeated(call) && loses_message())
		repeat(session->server, call);
	session->call = *call;
	session->busy = true;
	schedule(delay, deliver_call, session);
	risk_fault(session);
}

static void
deliver_answer(void *subject)
{
	static const char *const replies[] = {"YES", "NO", "LOST", "BUSY", "MISSING"};
	Connection *connection = subject;
	const Session *session = connection->session;

	if (connection->broken || connection->notify == NULL)
		return;
	TRACE("%s hears %s to %s from server %d", connection->client, replies[session->call.reply],
		  call_name(&session->call), session->server->copy);
	connection->answered = true;
	connection->notify(connection->owner);
}

void
network_answer(Connection *connection)
{
	if (connection->cut)
		return;
	if (!connection->local && loses_message())
	{
		tally("network: answers lost");
		TRACE("the answer to %s is lost", connection->client);
		network_cut(connection);
		return;
	}
	schedule(delay_ms(connection), deliver_answer, connection);
}

static void
deliver_cancel(void *subject)
{
	session_end_wait(subject, false);
}

/* It travels apart from the connection, and may strike a later call than it was meant for. */
void
network_cancel(Connection *connection)
{
	schedule(delay_ms(connection), deliver_cancel, connection->session);
}
