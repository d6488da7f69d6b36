/*
 * session.c
 *	  Opening and closing a session; its errors, its reports, and how it waits.
 */
#include "library/session.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "library/other_nodes.h"
#include "postgres/tag.h"

/* ---- Waiting ---- */

static void
sleep_in_poll(LlrWaiter *waiter, struct pollfd *sockets, int count, int timeout_ms)
{
	LlrSession *session = (LlrSession *) waiter;
	char wakeups[64];

	sockets[count] = (struct pollfd){.fd = session->wake_pipe[0], .events = POLLIN};
	if (poll(sockets, (nfds_t) count + 1, timeout_ms) > 0 && sockets[count].revents != 0)
	{
		while (read(session->wake_pipe[0], wakeups, sizeof(wakeups)) > 0)
			;
	}
}

static bool
take_cancel_request(LlrWaiter *waiter)
{
	LlrSession *session = (LlrSession *) waiter;
	bool requested = atomic_exchange(&session->cancel_requested, false);

	session->cancel_taken |= requested;
	return requested;
}

void
llr_cancel(LlrSession *session)
{
	int saved_errno = errno;

	if (session != NULL && session->opened && session->process == getpid())
	{
		/* If the pipe is full, the sleeper has been woken already. */
		ssize_t ignored;

		atomic_store(&session->cancel_requested, true);
		ignored = write(session->wake_pipe[1], "", 1);
		(void) ignored;
	}
	errno = saved_errno;
}

void
llr_session_settle(LlrSession *session, LlrPgNode *only)
{
	llr_session_settle_any(session, only != NULL ? &only->node : NULL);
}

void
llr_session_settle_any(LlrSession *session, LlrNode *only)
{
	llr_waiter_reset(&session->waiter);
	if (only != NULL)
		llr_waiter_add(&session->waiter, only);
	for (int i = 0; only == NULL && i < session->config.node_count; i++)
		llr_waiter_add(&session->waiter, session->nodes[i]);
	if (session->waiter.count == 0)
		return;

	/* A cancel request is meant for the caller, so it is put back. */
	if (llr_waiter_settle(&session->waiter, llr_deadline(session->config.finish_timeout_ms)))
		llr_cancel(session);
}

bool
llr_session_await(LlrSession *session, int64_t deadline_ms)
{
	LlrWaitResult result = llr_waiter_await(&session->waiter, deadline_ms);
	const LlrNode *slow;

	if (result == LLR_WAIT_DONE)
		return true;
	slow = session->waiter.nodes[0];
	if (session->in_transaction || result == LLR_WAIT_CANCELLED)
		llr_transaction_explain_wait(&session->transaction, result, slow, &session->error);
	else
		llr_error_set(&session->error, LLR_STATE_CONNECTION_LOST,
					  "node \"%s\" did not answer in time", slow->name);
	llr_waiter_stop(&session->waiter, llr_deadline(session->config.finish_timeout_ms));
	return false;
}

bool
llr_session_await_node(LlrSession *session, LlrPgNode *pg, int64_t deadline_ms)
{
	return llr_session_await_any(session, &pg->node, deadline_ms);
}

bool
llr_session_await_any(LlrSession *session, LlrNode *node, int64_t deadline_ms)
{
	llr_waiter_reset(&session->waiter);
	llr_waiter_add(&session->waiter, node);
	if (!llr_session_await(session, deadline_ms))
		return false;
	if (node->reply != LLR_REPLY_YES)
		llr_error_copy(&session->error, &node->error);
	return node->reply == LLR_REPLY_YES;
}

/* ---- Errors and reports ---- */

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

void
llr_session_report(LlrSession *session, LlrLevel level, const LlrError *report)
{
	if (session->reporter != NULL)
		session->reporter(session->reporter_argument, level,
						  llr_error_format(report, &session->report_text));
}

static void
pass_on_notice(LlrPgNode *pg, const PGresult *notice)
{
	LlrSession *session = pg->owner;
	const char *severity = PQresultErrorField(notice, PG_DIAG_SEVERITY);
	LlrError explained = {0};
	LlrBuffer text = {0};

	if (session->reporter == NULL)
		return;
	llr_pg_explain(pg, NULL, notice, &explained);

	/* As libpq does by default, we show the context of errors alone. */
	llr_buffer_reset(&explained.fields);
	llr_buffer_printf(&text, "%s:  %s", severity != NULL ? severity : "NOTICE",
					  llr_error_format(&explained, &session->report_text));
	session->reporter(session->reporter_argument, LLR_NOTICE, llr_buffer_text(&text));
	llr_buffer_free(&text);
	llr_error_free(&explained);
}

/* ---- Entering a call ---- */

bool
llr_session_enter(LlrSession *session)
{
	if (session == NULL || !session->opened)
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

bool
llr_session_enter_idle(LlrSession *session)
{
	if (!llr_session_enter(session))
		return false;
	if (session->in_transaction)
		llr_error_set(&session->error, LLR_STATE_IN_TRANSACTION,
					  "there is already a transaction in progress");
	return !session->in_transaction;
}

bool
llr_session_enter_transaction(LlrSession *session)
{
	if (!llr_session_enter(session))
		return false;
	if (!session->in_transaction)
	{
		llr_error_set(&session->error, LLR_STATE_NO_TRANSACTION,
					  "there is no transaction in progress");
		llr_error_hint(&session->error, "Call llr_begin() first.");
	}
	return session->in_transaction;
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

LlrPgNode *
llr_as_pg(LlrNode *node)
{
	return llr_node_is_pg(node) ? (LlrPgNode *) node : NULL;
}

LlrPgNode *
llr_session_pg(const LlrSession *session, int index)
{
	return llr_as_pg(session->nodes[index]);
}

LlrNode *
llr_session_find_any(LlrSession *session, const char *name)
{
	int index = llr_node_index(session, name);

	if (index >= 0)
		return session->nodes[index];
	llr_error_set(&session->error, LLR_STATE_UNDEFINED, "there is no node \"%s\" in \"%s\"",
				  name != NULL ? name : "", session->config.path);
	return NULL;
}

LlrPgNode *
llr_session_find_node(LlrSession *session, const char *name)
{
	LlrNode *node = llr_session_find_any(session, name);

	if (node == NULL || llr_node_is_pg(node))
		return (LlrPgNode *) node;
	llr_error_set(&session->error, LLR_STATE_NOT_SUPPORTED,
				  "node \"%s\" is not a PostgreSQL database", node->name);
	return NULL;
}

/* ---- Opening and closing ---- */

static LlrNode *
make_node(LlrSession *session, const LlrConfigNode *configured)
{
	static const LlrPgCaller caller = {.notice = pass_on_notice};
	LlrPgNode *pg;

	if (llr_address_kind(configured->conninfo) != LLR_KIND_POSTGRESQL)
		return llr_session_make_other(session, configured);
	pg = calloc(1, sizeof(LlrPgNode));
	if (pg == NULL)
	{
		llr_error_out_of_memory(&session->error);
		return NULL;
	}
	llr_pg_init(pg, configured->name, configured->conninfo, &caller, session);
	pg->tag = session->tag;
	return &pg->node;
}

static void
free_node(const LlrSession *session, LlrNode *node)
{
	LlrPgNode *pg = (LlrPgNode *) node;

	if (node == NULL || !llr_node_is_pg(node))
	{
		llr_other_free((LlrOther *) node, session->process != getpid());
		return;
	}
	if (session->process != getpid())
		llr_link_disown(&pg->link);
	llr_pg_free(pg);
	free(pg);
}

static bool
make_nodes(LlrSession *session)
{
	const LlrConfig *config = &session->config;

	session->nodes = calloc((size_t) config->node_count, sizeof(LlrNode *));
	if (session->nodes == NULL || !llr_waiter_reserve(&session->waiter, config->node_count))
	{
		llr_error_out_of_memory(&session->error);
		return false;
	}
	for (int i = 0; i < config->node_count; i++)
	{
		LlrNode *node = make_node(session, &config->nodes[i]);

		if (node == NULL)
			return false;
		node->number = LLR_FIRST_CLIENT_BRANCH + i;
		node->part.commit_first = i == config->commit_first;
		session->nodes[i] = node;
	}
	for (int rank = 0; rank < config->last_resource_count; rank++)
		session->nodes[config->last_resources[rank]]->part.rank = rank;
	return true;
}

static bool
make_wake_pipe(LlrSession *session)
{
	if (pipe2(session->wake_pipe, O_CLOEXEC | O_NONBLOCK) == 0)
		return true;
	llr_error_set(&session->error, LLR_STATE_SYSTEM, "could not create a pipe: %s",
				  strerror(errno));
	return false;
}

LlrSession *
llr_open(const char *config_path)
{
	LlrSession *session = calloc(1, sizeof(LlrSession));

	if (session == NULL)
		return NULL;
	session->process = getpid();
	session->tag = llr_draw_tag();
	session->waiter.sleep = sleep_in_poll;
	session->waiter.cancelled = take_cancel_request;
	session->opened = llr_config_load(&session->config, config_path, &session->error) &&
					  make_nodes(session) && make_wake_pipe(session);
	session->transaction.waiter = &session->waiter;
	session->transaction.finish_timeout_ms = session->config.finish_timeout_ms;
	session->transaction.wait_until_visible = session->config.wait_until_visible;
	session->transaction.timeout_name = "timeout";
	return session;
}

bool
llr_ok(LlrSession *session)
{
	return session != NULL && session->opened;
}

void
llr_close(LlrSession *session)
{
	if (session == NULL)
		return;
	if (llr_session_enter(session))
	{
		llr_rollback(session);
		llr_session_settle(session, NULL);
	}
	for (int i = 0; session->nodes != NULL && i < session->config.node_count; i++)
		free_node(session, session->nodes[i]);
	if (session->opened)
	{
		close(session->wake_pipe[0]);
		close(session->wake_pipe[1]);
	}
	llr_session_drop_savepoints(session, 0);
	free(session->savepoints);
	free(session->nodes);
	llr_transaction_free(&session->transaction);
	llr_waiter_free(&session->waiter);
	llr_config_free(&session->config);
	llr_error_free(&session->error);
	llr_error_free(&session->failure);
	llr_buffer_free(&session->error_text);
	llr_buffer_free(&session->report_text);
	llr_buffer_free(&session->begin_sql);
	free(session);
}

const char *
llr_version(void)
{
	return LLR_VERSION;
}
