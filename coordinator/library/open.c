/*
 * open.c
 *	  Opening and closing a session.
 *
 * llr_open() reads the configuration, and makes a node of the right kind for each line of [nodes].
 * It connects to none of them.  As with libpq, a failure still returns a handle, which holds the
 * error.  So llr_close() must cope with a session that was only partly set up.
 */
#include "library/session.h"

#include <stdlib.h>
#include <unistd.h>

#include "library/other_nodes.h"
#include "postgres/tag.h"

/* Report a node's notice as libpq would print it, with the severity in front. */
static void
report_notice(LlrSession *session, const char *severity, const LlrError *notice)
{
	LlrBuffer text = {0};

	if (session->reporter == NULL)
		return;
	llr_buffer_printf(&text, "%s:  %s", severity, llr_error_format(notice, &session->report_text));
	session->reporter(session->reporter_argument, LLR_NOTICE, llr_buffer_text(&text));
	llr_buffer_free(&text);
}

/* Called by a PostgreSQL node for each notice from its server. */
static void
pass_on_notice(LlrPgNode *pg, const PGresult *notice)
{
	LlrSession *session = pg->owner;
	const char *severity = PQresultErrorField(notice, PG_DIAG_SEVERITY);
	LlrError explained = {0};

	if (session->reporter == NULL)
		return;
	llr_pg_explain(pg, NULL, notice, &explained);

	/* Drop the context, which libpq by default shows only for errors. */
	llr_buffer_reset(&explained.fields);
	report_notice(session, severity != NULL ? severity : "NOTICE", &explained);
	llr_error_free(&explained);
}

/* Called by a node of another kind for each warning. */
static void
pass_on_warning(LlrOther *other, const LlrError *warning)
{
	report_notice(other->owner, "WARNING", warning);
}

static LlrNode *
make_other(LlrSession *session, const LlrConfigNode *configured)
{
	static const LlrOtherCaller caller = {pass_on_warning, llr_session_note_heuristic};
	LlrOther *other = llr_other_create(configured->name, configured->conninfo, &session->error);

	if (other == NULL)
		return NULL;
	other->caller = &caller;
	other->owner = session;
	other->timeout_ms = session->config.timeout_ms;
	other->lock_timeout_ms = session->config.lock_timeout_ms;
	return &other->node;
}

static LlrNode *
make_node(LlrSession *session, const LlrConfigNode *configured)
{
	static const LlrPgCaller caller = {.notice = pass_on_notice};
	LlrPgNode *pg;

	if (llr_address_kind(configured->conninfo) != LLR_KIND_POSTGRESQL)
		return make_other(session, configured);
	pg = llr_session_calloc(session, 1, sizeof(LlrPgNode));
	if (pg == NULL)
		return NULL;
	llr_pg_init(pg, configured->name, configured->conninfo, &caller, session);
	pg->tag = session->tag;
	return &pg->node;
}

/*
 * Disconnect and free a node, which may be NULL.  In a child of fork() the socket is shared with
 * the parent, and a goodbye sent on it would end the parent's session.
 */
static void
free_node(LlrNode *node, bool forked)
{
	if (node == NULL || !llr_node_is_pg(node))
	{
		llr_other_free((LlrOther *) node, forked);
		return;
	}
	if (forked)
		llr_link_disown(&llr_as_pg(node)->link);
	llr_pg_free(llr_as_pg(node));
	free(node);
}

/*
 * Make the nodes, and tell each what the protocol needs to know of it: the number that ends the
 * names of its branches, whether it commits first, and its rank if it can be a last resource.
 */
static bool
make_nodes(LlrSession *session)
{
	const LlrConfig *config = &session->config;

	session->nodes = llr_session_calloc(session, config->node_count, sizeof(LlrNode *));
	if (session->nodes == NULL)
		return false;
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

LlrSession *
llr_open(const char *config_path)
{
	LlrSession *session = calloc(1, sizeof(LlrSession));

	if (session == NULL)
		return NULL;
	session->process = getpid();
	session->tag = llr_draw_tag();
	if (llr_config_load(&session->config, config_path, &session->error) && make_nodes(session) &&
		llr_session_init_waiter(session))
		llr_session_set_state(session, LLR_SESSION_IDLE);
	session->transaction.waiter = &session->waiter;
	session->transaction.finish_timeout_ms = session->config.finish_timeout_ms;
	session->transaction.wait_until_visible = session->config.wait_until_visible;
	session->transaction.timeout_name = "timeout";
	return session;
}

void
llr_close(LlrSession *session)
{
	if (session == NULL)
		return;

	/* A child of fork() is refused here, and so leaves its parent's transaction alone. */
	if (llr_session_enter(session))
	{
		llr_rollback(session);
		llr_session_settle(session, NULL);
	}
	for (int i = 0; session->nodes != NULL && i < session->config.node_count; i++)
		free_node(session->nodes[i], session->process != getpid());
	if (llr_ok(session))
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
	free(session);
}
