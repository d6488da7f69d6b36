/*
 * link_results.c
 *	  Takes in what a call of Connector/C has returned, and sets the link's next state.
 *
 * link.c calls this whenever a call has completed.  Rows are copied into a PGresult, with every
 * column as text, so that the application reads the rows of all nodes in the same way.
 */
#include "kinds/mariadb/link.h"

#include <errmsg.h>
#include <mysqld_error.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The OID of PostgreSQL's type text. */
#define TEXT_TYPE 25

/* ---- Failing ---- */

static void
note_error(LlrMariaLink *link, LlrMariaState state, const char *sqlstate, const char *message)
{
	link->state = state;
	link->code = CR_UNKNOWN_ERROR;
	snprintf(link->sqlstate, sizeof(link->sqlstate), "%s", sqlstate);
	snprintf(link->message, sizeof(link->message), "%s", message);
}

/* Give up on the connection, for a reason of our own.  The link can then only be closed. */
void
llr_maria_link_break(LlrMariaLink *link, const char *sqlstate, const char *message)
{
	note_error(link, LLR_MARIA_BROKEN, sqlstate, message);
}

/*
 * Take in the error of the call that has just failed.
 *
 * The link stays usable only if the server has refused a statement.  An error from Connector/C
 * itself, or one with which the server ends the connection, does not tell whether the statement
 * took effect.  It breaks the link, so that nobody mistakes it for a refusal.
 */
void
llr_maria_link_fail(LlrMariaLink *link)
{
	unsigned code = link->api->mysql_errno(link->mysql);
	const char *sqlstate = link->api->mysql_sqlstate(link->mysql);
	const char *message = link->api->mysql_error(link->mysql);

	if (link->state == LLR_MARIA_CONNECTING)
		llr_maria_link_break(link, LLR_STATE_CANNOT_CONNECT,
							 link->tls_fault != NULL ? link->tls_fault : message);
	else if (code == 0 || (code >= CR_MIN_ERROR && code <= CR_MAX_ERROR) ||
			 (code >= CER_MIN_ERROR && code <= CER_MAX_ERROR) || code == ER_CONNECTION_KILLED ||
			 strncmp(sqlstate, "08", 2) == 0)
		llr_maria_link_break(link, LLR_STATE_CONNECTION_LOST, message);
	else
		note_error(link, LLR_MARIA_IDLE, sqlstate, message);

	/* Keep the error's number even for a broken link: it may tell of a limit (see errors.c). */
	if (code != 0)
		link->code = code;
}

/* ---- Results ---- */

/* Make an empty PGresult with the columns of the current result.  Returns NULL if out of memory. */
static PGresult *
describe_columns(const LlrMariaLink *link)
{
	int count = (int) link->api->mysql_field_count(link->mysql);
	const MYSQL_FIELD *fields = link->api->mysql_fetch_fields(link->cursor);
	PGresAttDesc *columns = calloc((size_t) count, sizeof(PGresAttDesc));
	PGresult *rows = PQmakeEmptyPGresult(NULL, PGRES_TUPLES_OK);

	for (int i = 0; columns != NULL && i < count; i++)
		columns[i] = (PGresAttDesc){
			.name = fields[i].name, .typid = TEXT_TYPE, .typlen = -1, .atttypmod = -1};
	if (columns == NULL || !PQsetResultAttrs(rows, count, columns))
	{
		PQclear(rows);
		rows = NULL;
	}
	free(columns);
	return rows;
}

/*
 * Append a row to link->rows or, if there is a receiver, pass it on in a PGresult of its own.
 * Returns false if out of memory.
 */
static bool
take_row(const LlrMariaLink *link, MYSQL_ROW values)
{
	const unsigned long *lengths = link->api->mysql_fetch_lengths(link->cursor);
	PGresult *rows =
		link->receive_row != NULL ? PQcopyResult(link->rows, PG_COPYRES_ATTRS) : link->rows;
	int row = PQntuples(rows);
	bool taken = rows != NULL;

	for (int i = 0; taken && i < PQnfields(rows); i++)
		taken = PQsetvalue(rows, row, i, values[i], values[i] != NULL ? (int) lengths[i] : -1);
	if (link->receive_row == NULL)
		return taken;
	if (taken)
		link->receive_row(link->row_argument, rows);
	PQclear(rows);
	return taken;
}

/* A statement has succeeded.  Note what the server says of it, and see whether more follow. */
static void
end_result(LlrMariaLink *link)
{
	const char *state;
	size_t length;

	/*
	 * settings.c has the server report the state of the transaction, in which "w" stands for a
	 * write to a table that has no transactions.
	 */
	if (link->api->mysql_session_track_get_first(link->mysql, SESSION_TRACK_TRANSACTION_STATE,
												 &state, &length) == 0 &&
		memchr(state, 'w', length) != NULL)
		link->unsafe_write = true;
	link->warned = link->warned || link->api->mysql_warning_count(link->mysql) > 0;
	link->succeeded++;
	link->state = (link->mysql->server_status & SERVER_MORE_RESULTS_EXIST) != 0
					  ? LLR_MARIA_BETWEEN_RESULTS
					  : LLR_MARIA_IDLE;
}

/* A result has begun to arrive.  If it has columns, start fetching its rows. */
void
llr_maria_link_begin_result(LlrMariaLink *link)
{
	if (link->api->mysql_field_count(link->mysql) == 0)
	{
		end_result(link);
		return;
	}
	PQclear(link->rows);
	link->cursor = link->api->mysql_use_result(link->mysql);
	link->rows = link->cursor != NULL ? describe_columns(link) : NULL;
	link->state = LLR_MARIA_FETCHING;
	if (link->rows == NULL)
		llr_maria_link_break(link, LLR_STATE_OUT_OF_MEMORY, "out of memory");
}

/* Take in a fetched row.  NULL means either the end of the result or an error. */
void
llr_maria_link_fetched(LlrMariaLink *link, MYSQL_ROW row)
{
	if (row != NULL)
	{
		if (!take_row(link, row))
			llr_maria_link_break(link, LLR_STATE_OUT_OF_MEMORY, "out of memory");
		return;
	}
	if (link->api->mysql_errno(link->mysql) != 0)
		llr_maria_link_fail(link);
	else
		end_result(link);
	link->api->mysql_free_result(link->cursor);
	link->cursor = NULL;
}
