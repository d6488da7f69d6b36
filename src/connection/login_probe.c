/*
 * login_probe.c
 *	  Finds out what a user mapping is good for, by logging in as the resolver does.
 *
 * The catalogs cannot tell whether a password is right, which role a mapping with no user leads to,
 * or which other roles that one may become.  Only the node can.  recovery/recovery_logins.c asks in
 * order to choose a login, and xact/recoverable.c to make sure, before a branch is prepared, that
 * recovery will have one.
 */
#include "postgres.h"

#include "storage/fd.h"

#include "base/clock.h"
#include "connection/login_probe.h"
#include "support/latch_waiter.h"

/* From PostgreSQL 16 on, a member of a role need not be allowed to SET ROLE to it. */
#define CAN_BECOME_SQL                                                                             \
	"SELECT pg_catalog.pg_has_role(session_user, $1::pg_catalog.name, CASE WHEN"                   \
	" pg_catalog.current_setting('server_version_num')::pg_catalog.int4"                           \
	" OPERATOR(pg_catalog.<) 160000 THEN 'MEMBER' ELSE 'SET' END)"

/*
 * Whether the resolver may use a connection: it has a password or is trusted, and a file descriptor
 * could be reserved for it.  If not, the error of its node says why.  Nothing is sent.
 */
bool
llr_probe_may_connect(LlrConnection *connection)
{
	return llr_connection_permits(connection, NULL, connection->trusted) &&
		   llr_connection_reserve(connection);
}

/*
 * Ask an idle connection, which connects if need be, whether it can act as a role on the node, and
 * so end that role's prepared transactions.  With a role of NULL, ask just whether the login works.
 *
 * This waits for the answer, and can be interrupted.  The connection is left open.  If the result
 * is SILENT or REFUSED, the error of its node says why.
 */
LlrProbeResult
llr_probe_login(LlrConnection *connection, const char *role, int64 timeout_ms)
{
	static LlrWaiter waiter; /* our own, since the caller's may be in use */
	LlrPgNode *pg = &connection->pg;
	LlrPgParams params = {.count = 1, .values = &role};
	int64 deadline_ms = llr_deadline(timeout_ms);

	if (!llr_probe_may_connect(connection))
		return LLR_PROBE_REFUSED;
	llr_latch_waiter_reserve(&waiter, 1);
	llr_waiter_reset(&waiter);
	if (role != NULL)
		llr_pg_start_query(pg, CAN_BECOME_SQL, &params);
	else
		llr_pg_start_query(pg, "SELECT true", NULL);
	llr_waiter_add(&waiter, &pg->node);
	llr_waiter_settle(&waiter, deadline_ms);
	if (pg->node.reply != LLR_REPLY_YES)
		return llr_now_ms() >= llr_node_deadline(&pg->node, deadline_ms, timeout_ms)
				   ? LLR_PROBE_SILENT
				   : LLR_PROBE_REFUSED;
	return PQntuples(pg->result) == 1 && PQgetvalue(pg->result, 0, 0)[0] == 't'
			   ? LLR_PROBE_GOOD
			   : LLR_PROBE_OTHER_ROLE;
}

/* Close a connection that has proved useless, and give up its file descriptor for the next. */
void
llr_probe_disconnect(LlrConnection *connection)
{
	llr_pg_forget_server(&connection->pg);
	if (connection->reserved)
		ReleaseExternalFD();
	connection->reserved = false;
}

/*
 * The role as which an open connection is logged in.  A pooler may have chosen another than we
 * asked.
 */
const char *
llr_login_role(const PGconn *open)
{
	const char *role = PQparameterStatus(open, "session_authorization");

	return role != NULL ? role : PQuser(open);
}
