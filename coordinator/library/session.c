/*
 * session.c
 *	  The state of a session, its error and its reports, and the ways to find its nodes.
 *
 * Every other file of the library builds on this one, which talks to no server.  A public call that
 * can fail starts with one of the llr_session_enter functions.  The plain accessors do not, so they
 * leave the last call's error in place.  All of them take a NULL session, since that is what
 * llr_open() returns when out of memory.
 */
#include "library/session.h"

#include <assert.h>
#include <stdlib.h>
#include <unistd.h>

#include "kinds/address.h"

/* ---- The state ---- */

/* Move along the life cycle that session.h describes. */
void
llr_session_set_state(LlrSession *session, LlrSessionState state)
{
	assert(state != LLR_SESSION_UNUSABLE);
	assert(state != LLR_SESSION_IDLE || session->state != LLR_SESSION_IDLE);
	assert(state != LLR_SESSION_ACTIVE || session->state == LLR_SESSION_IDLE);
	assert(state != LLR_SESSION_DOOMED || llr_session_in_transaction(session));
	session->state = state;
}

/* Whether a transaction is open, doomed or not. */
bool
llr_session_in_transaction(const LlrSession *session)
{
	return session->state >= LLR_SESSION_ACTIVE;
}

bool
llr_ok(LlrSession *session)
{
	return session != NULL && session->state != LLR_SESSION_UNUSABLE;
}

/* ---- Errors and reports ---- */

/* As calloc(), but a failure also becomes the session's error. */
void *
llr_session_calloc(LlrSession *session, int count, size_t size)
{
	void *memory = calloc((size_t) count, size);

	if (memory == NULL)
		llr_error_out_of_memory(&session->error);
	return memory;
}

const char *
llr_error_message(LlrSession *session)
{
	if (session == NULL)
		return "out of memory";
	return llr_error_format(&session->error, &session->error_text);
}

const char *
llr_sqlstate(LlrSession *session)
{
	return session != NULL ? session->error.sqlstate : LLR_STATE_OUT_OF_MEMORY;
}

const char *
llr_error_field(LlrSession *session, int code)
{
	const LlrBuffer *part;

	if (session == NULL || !llr_error_is_set(&session->error))
		return NULL;
	if (code == PG_DIAG_SQLSTATE)
		return session->error.sqlstate;
	if (code == PG_DIAG_MESSAGE_PRIMARY)
		return llr_error_summary(&session->error);
	if (code != PG_DIAG_MESSAGE_DETAIL && code != PG_DIAG_MESSAGE_HINT)
		return llr_error_get_field(&session->error, code);
	part = code == PG_DIAG_MESSAGE_DETAIL ? &session->error.detail : &session->error.hint;
	return part->length > 0 ? part->data : NULL;
}

void
llr_set_reporter(LlrSession *session, LlrReporter reporter, void *argument)
{
	if (session == NULL)
		return;
	session->reporter = reporter;
	session->reporter_argument = argument;
}

/* Give a report to the application's reporter, if it has set one. */
void
llr_session_report(LlrSession *session, LlrLevel level, const LlrError *report)
{
	if (session->reporter != NULL)
		session->reporter(session->reporter_argument, level,
						  llr_error_format(report, &session->report_text));
}

/* ---- Entering a call ---- */

/*
 * Start a public call: check that the session may be used, and clear the last call's error.
 *
 * A session that could not be opened keeps the error of llr_open(), so that every call fails with
 * it.  A child of fork() is refused because it shares its parent's sockets, and whatever it sent
 * would land in the parent's transaction.
 */
bool
llr_session_enter(LlrSession *session)
{
	if (!llr_ok(session))
		return false;
	if (session->process != getpid())
	{
		llr_error_set(&session->error, LLR_STATE_WRONG_STATE,
					  "the session was opened by another process");
		llr_error_hint(&session->error, "After fork(), the child must open a session of its own.");
		return false;
	}
	llr_error_clear(&session->error);
	return true;
}

/* As llr_session_enter(), for a call that is not allowed inside a transaction. */
bool
llr_session_enter_idle(LlrSession *session)
{
	if (!llr_session_enter(session))
		return false;
	if (!llr_session_in_transaction(session))
		return true;
	llr_error_set(&session->error, LLR_STATE_IN_TRANSACTION,
				  "there is already a transaction in progress");
	return false;
}

/* As llr_session_enter(), for a call that needs a transaction. */
bool
llr_session_enter_transaction(LlrSession *session)
{
	if (!llr_session_enter(session))
		return false;
	if (llr_session_in_transaction(session))
		return true;
	llr_error_set(&session->error, LLR_STATE_NO_TRANSACTION, "there is no transaction in progress");
	llr_error_hint(&session->error, "Call llr_begin() first.");
	return false;
}

/* ---- Nodes ---- */

int
llr_node_count(LlrSession *session)
{
	return llr_ok(session) ? session->config.node_count : 0;
}

const char *
llr_node_name(LlrSession *session, int index)
{
	return index >= 0 && index < llr_node_count(session) ? session->config.nodes[index].name : NULL;
}

int
llr_node_index(LlrSession *session, const char *node)
{
	return llr_ok(session) && node != NULL ? llr_config_find_node(&session->config, node) : -1;
}

LlrKind
llr_node_kind(LlrSession *session, int index)
{
	if (index < 0 || index >= llr_node_count(session))
		return LLR_KIND_NONE;
	return llr_address_kind(session->config.nodes[index].conninfo);
}

/* The node as a PostgreSQL one, or NULL if it is of another kind.  Sets no error. */
LlrPgNode *
llr_as_pg(LlrNode *node)
{
	return llr_node_is_pg(node) ? (LlrPgNode *) node : NULL;
}

/* The same for the node at an index of the configuration. */
LlrPgNode *
llr_session_pg(const LlrSession *session, int index)
{
	return llr_as_pg(session->nodes[index]);
}

/*
 * The last resource of a rank, 0 being the best.  It is never NULL, because the configuration
 * allows only PostgreSQL nodes there.  The code calls such a node a "log" where it matters as the
 * keeper of llr.log.
 */
LlrPgNode *
llr_session_log(const LlrSession *session, int rank)
{
	return llr_session_pg(session, session->config.last_resources[rank]);
}

/*
 * Set up a zeroed node as an extra connection to the last resource of a rank, for use while the
 * session's own is occupied.  It connects on first use, and drops notices.  The caller frees it
 * with llr_pg_free().
 */
void
llr_session_init_extra(const LlrSession *session, int rank, LlrPgNode *pg)
{
	static const LlrPgCaller caller = {0};
	const LlrConfigNode *configured = &session->config.nodes[session->config.last_resources[rank]];

	llr_pg_init(pg, configured->name, configured->conninfo, &caller, NULL);
}

/* The node of a name that the application gave, which may be NULL.  An unknown name is an error. */
LlrNode *
llr_session_find_node(LlrSession *session, const char *name)
{
	int index = llr_node_index(session, name);

	if (index >= 0)
		return session->nodes[index];
	llr_error_set(&session->error, LLR_STATE_UNDEFINED, "there is no node \"%s\" in \"%s\"",
				  name != NULL ? name : "", session->config.path);
	return NULL;
}

/* The same, for what only PostgreSQL can do: a node of another kind is an error too. */
LlrPgNode *
llr_session_find_pg(LlrSession *session, const char *name)
{
	LlrNode *node = llr_session_find_node(session, name);

	if (node == NULL || llr_node_is_pg(node))
		return (LlrPgNode *) node;
	llr_error_set(&session->error, LLR_STATE_NOT_SUPPORTED,
				  "node \"%s\" is not a PostgreSQL database", node->name);
	return NULL;
}

const char *
llr_version(void)
{
	return LLR_VERSION;
}
