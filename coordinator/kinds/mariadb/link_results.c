/*
 * link_results.c
 *	  Takes in what a call of Connector/C has returned.
 */
#include "kinds/mariadb/link.h"

#include <errmsg.h>
#include <mysqld_error.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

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

void
llr_maria_link_break(LlrMariaLink *link, const char *sqlstate, const char *message)
{
	note_error(link, LLR_MARIA_BROKEN, sqlstate, message);
}

/* An error of the client's own, or a server's last words, says nothing of what was done. */
void
llr_maria_link_fail(LlrMariaLink *link)
{
	unsigned code = link->api->mysql_errno(link->mysql);
	const char *sqlstate = link->api->mysql_sqlstate(link->mysql);
	const char *message = link->api->mysql_error(link->mysql);

	if (link->state == LLR_MARIA_CONNECTING)
		llr_maria_link_break(link, LLR_STATE_CANNOT_CONNECT, message);
	else if (code == 0 || (code >= CR_MIN_ERROR && code <= CR_MAX_ERROR) ||
			 (code >= CER_MIN_ERROR && code <= CER_MAX_ERROR) || code == ER_CONNECTION_KILLED ||
			 strncmp(sqlstate, "08", 2) == 0)
		llr_maria_link_break(link, LLR_STATE_CONNECTION_LOST, message);
	else
		note_error(link, LLR_MARIA_IDLE, sqlstate, message);

	/* Even for a broken link, the number may tell of a limit: see errors.c. */
	if (code != 0)
		link->code = code;
}

/* ---- Results ---- */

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

static void
end_result(LlrMariaLink *link)
{
	const char *state;
	size_t length;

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
