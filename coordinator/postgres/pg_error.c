/*
 * pg_error.c
 *	  Turns the errors and notices of PostgreSQL and libpq into errors that name the node.
 *
 * A server's SQLSTATE and its other fields are kept, so that an application's retry loop works as
 * on a direct connection.  Where the remedy lies in llr's configuration, a hint says so.
 */
#include "postgres/pg_exchange.h"

#include <string.h>

#define READ_ONLY_TRANSACTION "25006"

static const char *
field(const PGresult *result, int code)
{
	const char *value = PQresultErrorField(result, code);

	return value != NULL ? value : "";
}

/* libpq's own messages come in several indented lines, which are joined here. */
static void
add_as_one_line(LlrBuffer *buffer, const char *text)
{
	while (*text != '\0')
	{
		size_t length = strcspn(text, "\n");

		llr_buffer_add_bytes(buffer, text, length);
		text += length;
		text += strspn(text, "\n\t");
		if (*text != '\0')
			llr_buffer_add(buffer, " ");
	}
}

/*
 * Fill in "error" from an error or a notice of the node.  "verb" says what could not be done, and
 * may be NULL.  An error that libpq made up has no SQLSTATE, and counts as a lost connection.
 */
void
llr_pg_explain(const LlrPgNode *pg, const char *verb, const PGresult *result, LlrError *error)
{
	static const char others[] = {
		PG_DIAG_SCHEMA_NAME,    PG_DIAG_TABLE_NAME,        PG_DIAG_COLUMN_NAME,
		PG_DIAG_DATATYPE_NAME,  PG_DIAG_CONSTRAINT_NAME,   PG_DIAG_CONTEXT,
		PG_DIAG_INTERNAL_QUERY, PG_DIAG_INTERNAL_POSITION, PG_DIAG_SOURCE_FILE,
		PG_DIAG_SOURCE_LINE,    PG_DIAG_SOURCE_FUNCTION};
	const char *sqlstate = field(result, PG_DIAG_SQLSTATE);
	bool from_server = sqlstate[0] != '\0';

	if (!from_server)
		sqlstate = LLR_STATE_CONNECTION_LOST;
	if (verb != NULL)
		llr_error_set(error, sqlstate, "could not %s on node \"%s\": ", verb, pg->node.name);
	else
		llr_error_set(error, sqlstate, "node \"%s\": ", pg->node.name);
	if (from_server)
		llr_buffer_add(&error->message, field(result, PG_DIAG_MESSAGE_PRIMARY));
	else
		add_as_one_line(&error->message, PQresultErrorMessage(result));
	llr_buffer_add(&error->detail, field(result, PG_DIAG_MESSAGE_DETAIL));
	llr_buffer_add(&error->hint, field(result, PG_DIAG_MESSAGE_HINT));
	for (int i = 0; i < LLR_LENGTH(others); i++)
		llr_error_add_field(error, others[i], PQresultErrorField(result, others[i]));
}

/*
 * Whether the server raised it in the given C function.  Some conditions have no SQLSTATE of their
 * own, and messages are translated, but the names of functions are not.
 */
static bool
comes_from(const PGresult *result, const char *function)
{
	return strcmp(field(result, PG_DIAG_SOURCE_FUNCTION), function) == 0;
}

/* Say in an error's detail why a standby stands in for the node's primary. */
void
llr_pg_explain_standby(const LlrPgNode *pg, LlrError *error)
{
	llr_error_detail(error, "The connection is to a standby, since no primary was reached: ");
	add_as_one_line(&error->detail, llr_buffer_text(&pg->link.search.failures));
}

/* If the batch had an error, make that the node's error and return true. */
bool
llr_pg_failed(LlrPgNode *pg)
{
	const LlrPgLink *link = &pg->link;

	if (link->failure == NULL)
		return false;
	llr_pg_explain(pg, pg->exchange->verb, link->failure, &pg->node.error);
	if (link->search.is_second_best && llr_error_is(&pg->node.error, READ_ONLY_TRANSACTION))
		llr_pg_explain_standby(pg, &pg->node.error);

	/*
	 * One of our own prepared statements was missing, or existed before we made it.  The next
	 * transaction would fail in the same way, unless we stop using them.
	 */
	if ((link->failed_at < link->first_wanted || link->failed_at > link->last_wanted) &&
		(comes_from(link->failure, "FetchPreparedStatement") ||
		 comes_from(link->failure, "StorePreparedStatement")))
	{
		pg->avoids_named = true;
		llr_error_hint(&pg->node.error,
					   "A function or a pooler has changed the prepared statements there.  Try "
					   "again: this session will do without them.");
	}
	return true;
}

/* Say in an error's detail why the link broke, or what happened at each host that it tried. */
void
llr_pg_explain_link(const LlrPgNode *pg, LlrError *error)
{
	const LlrPgLink *link = &pg->link;
	LlrBuffer *detail = &error->detail;

	if (link->silence.is_total)
	{
		llr_error_detail(error, "Its host has acknowledged nothing for %d seconds.",
						 LLR_SILENCE_SECONDS);
		return;
	}
	add_as_one_line(detail, llr_buffer_text(&link->search.failures));
	if (link->connection == NULL)
		return;
	if (link->search.failures.length > 0)
		llr_buffer_add(detail, " ");
	add_as_one_line(detail, PQerrorMessage(link->connection));
}

/*
 * Set the node's error for a connection that is lost or could not be made.  The server's own reason
 * is preferred, if it gave one.  Call this before disconnecting, which discards libpq's message.
 */
void
llr_pg_explain_break(LlrPgNode *pg)
{
	LlrError *error = &pg->node.error;
	const char *name = pg->node.name;

	if (field(pg->link.failure, PG_DIAG_SQLSTATE)[0] != '\0')
	{
		llr_pg_explain(pg, NULL, pg->link.failure, error);
		return;
	}
	if (pg->stage != LLR_PG_READY)
		llr_error_set(error, LLR_STATE_CANNOT_CONNECT, "could not connect to node \"%s\"", name);
	else
		llr_error_set(error, LLR_STATE_CONNECTION_LOST, "lost the connection to node \"%s\"", name);
	if (pg->link.state == LLR_LINK_BROKEN || pg->link.silence.is_total)
		llr_pg_explain_link(pg, error);
}

/* The notice receiver of every connection that a node uses.  The argument is the node. */
void
llr_pg_receive_notice(void *argument, const PGresult *notice)
{
	LlrPgNode *pg = argument;
	const char *severity = PQresultErrorField(notice, PG_DIAG_SEVERITY_NONLOCALIZED);

	/* A commit whose wait for the standbys is cancelled succeeds, with only this warning. */
	if (comes_from(notice, "SyncRepWaitForLSN"))
		pg->unreplicated = true;

	/*
	 * A server that ends an idle session says why, and libpq passes that on as a notice.  Keep it
	 * as the reason for the branch's failure.
	 */
	if (severity != NULL && strcmp(severity, "FATAL") == 0 && llr_pg_has_begun(pg) &&
		!llr_error_is_set(&pg->failure))
	{
		llr_pg_explain(pg, NULL, notice, &pg->failure);

		/*
		 * The socket closes a little later.  A PREPARE or COMMIT sent meanwhile would get no
		 * answer, and its outcome would be in doubt although it never ran.
		 */
		if (pg->link.state == LLR_LINK_IDLE)
			llr_link_set_state(&pg->link, LLR_LINK_BROKEN);
	}
	else if (pg->caller->notice != NULL)
		pg->caller->notice(pg, notice);
}

/* Add the remedy, if there is one, to the error with which the node has refused to prepare. */
void
llr_pg_explain_vote(LlrPgNode *pg)
{
	LlrError *error = &pg->node.error;

	if (comes_from(pg->link.failure, "MarkAsPreparing") &&
		llr_error_is(error, LLR_STATE_WRONG_STATE))
	{
		llr_error_detail(error, "max_prepared_transactions is 0 on that server.");
		llr_buffer_reset(&error->hint);
		llr_error_hint(error,
					   "Set it to at least max_connections there and restart, or make \"%s\" the "
					   "last resource.",
					   pg->node.name);
	}
	else if (llr_error_is(error, LLR_STATE_NOT_SUPPORTED))
		llr_error_hint(error, "Make \"%s\" the last resource, which never prepares.",
					   pg->node.name);
}

/* Set the node's error to say why it cannot be the last resource. */
void
llr_pg_explain_log(LlrPgNode *pg)
{
	LlrError *error = &pg->node.error;

	if (pg->server.log == LLR_PG_LOG_FORBIDDEN)
	{
		llr_error_set(error, LLR_STATE_NO_PRIVILEGE,
					  "role \"%s\" may not use the log on node \"%s\"", PQuser(pg->link.connection),
					  pg->node.name);
		llr_error_hint(error, "Grant it the role llr_application there.");
	}
	else
		llr_error_set(error, LLR_STATE_WRONG_STATE,
					  "extension \"llr\" is not installed on node \"%s\"", pg->node.name);
}
