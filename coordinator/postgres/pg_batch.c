/*
 * pg_batch.c
 *	  Sends one batch of statements on a link, and gathers the results.
 */
#include "postgres/pg_link.h"

#include <assert.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>

void
llr_link_set_state(LlrPgLink *link, LlrLinkState state)
{
	assert(state != LLR_LINK_CONNECTING || link->state <= LLR_LINK_CONNECTING);
	assert(state != LLR_LINK_BUSY || link->state == LLR_LINK_IDLE);
	assert(state != LLR_LINK_ANSWERED || link->state == LLR_LINK_BUSY);
	link->state = state;
}

void
llr_link_require(LlrPgLink *link, bool success)
{
	if (!success)
		llr_link_set_state(link, LLR_LINK_BROKEN);
}

static void
keep(PGresult **place, PGresult *result)
{
	PQclear(*place);
	*place = result;
}

PGresult *
llr_link_take(PGresult **result)
{
	PGresult *taken = *result;

	*result = NULL;
	return taken;
}

const char *
llr_pg_value(const PGresult *result, int column)
{
	if (PQntuples(result) < 1 || column < 0 || column >= PQnfields(result))
		return "";
	return PQgetvalue(result, 0, column);
}

void
llr_link_clear_batch(LlrPgLink *link)
{
	keep(&link->row, NULL);
	keep(&link->wanted, NULL);
	keep(&link->noted, NULL);
	keep(&link->last, NULL);
	keep(&link->failure, NULL);
	link->sent = 0;
	link->answered = 0;
	link->first_wanted = -1;
	link->last_wanted = -1;
	link->noted_at = -1;
	link->syncs = 0;
	link->receive_row = NULL;
	link->naming_count = link->named_count;
}

/* ---- Sending ---- */

static const LlrPgParams no_params = {0};

static bool
start_batch(LlrPgLink *link, bool pipelined)
{
	llr_link_clear_batch(link);
	link->pipelined = pipelined;
	llr_link_set_state(link, LLR_LINK_BUSY);
	return PQsetnonblocking(link->connection, true) == 0;
}

static void
flush(LlrPgLink *link)
{
	int more = PQflush(link->connection);

	link->events = more > 0 ? POLLIN | POLLOUT : POLLIN;
	llr_link_require(link, more >= 0);
}

/* libpq takes this only between one statement's end and the next one's first row. */
static void
choose_row_mode(LlrPgLink *link)
{
	if (link->receive_row != NULL && link->failure == NULL &&
		link->answered >= link->first_with_rows && link->answered <= link->last_wanted)
		llr_link_require(link, PQsetSingleRowMode(link->connection) == 1);
}

void
llr_link_send(LlrPgLink *link, const char *sql)
{
	llr_link_require(link, start_batch(link, false) && PQsendQuery(link->connection, sql) == 1);
	flush(link);
}

void
llr_link_start_pipeline(LlrPgLink *link)
{
	llr_link_require(link, start_batch(link, true) && PQenterPipelineMode(link->connection) == 1);
}

void
llr_link_queue(LlrPgLink *link, const char *sql, const LlrPgParams *params)
{
	if (params == NULL)
		params = &no_params;
	if (link->state == LLR_LINK_BUSY)
		llr_link_require(link, PQsendQueryParams(link->connection, sql, params->count,
												 params->types, params->values, params->lengths,
												 params->formats, params->result_format) == 1);
	link->sent++;
}

void
llr_link_queue_named(LlrPgLink *link, const char *sql, const LlrPgParams *params)
{
	uint64_t hash = llr_hash(sql);
	int slot = 0;
	char name[32];

	while (slot < link->naming_count && link->named[slot].hash != hash)
		slot++;
	if (link->state != LLR_LINK_BUSY || slot == LLR_MAX_NAMED)
	{
		llr_link_queue(link, sql, params);
		return;
	}
	if (params == NULL)
		params = &no_params;
	snprintf(name, sizeof(name), "llr_%016" PRIx64, hash);
	if (slot == link->naming_count)
	{
		link->named[link->naming_count++] = (LlrNamed){hash, link->sent++};
		llr_link_require(
			link, PQsendPrepare(link->connection, name, sql, params->count, params->types) == 1);
	}
	if (link->state == LLR_LINK_BUSY)
		llr_link_require(link, PQsendQueryPrepared(link->connection, name, params->count,
												   params->values, params->lengths, params->formats,
												   params->result_format) == 1);
	link->sent++;
}

void
llr_link_queue_describe(LlrPgLink *link, const char *sql, const LlrPgParams *params)
{
	if (link->state == LLR_LINK_BUSY)
		llr_link_require(
			link, PQsendPrepare(link->connection, "", sql, params->count, params->types) == 1 &&
					  PQsendDescribePrepared(link->connection, "") == 1);
	link->sent += 2;
}

void
llr_link_queue_sync(LlrPgLink *link)
{
	if (link->state == LLR_LINK_BUSY)
		llr_link_require(link, PQpipelineSync(link->connection) == 1);
	link->syncs++;
}

void
llr_link_send_pipeline(LlrPgLink *link)
{
	llr_link_queue_sync(link);
	if (link->state != LLR_LINK_BUSY)
		return;
	choose_row_mode(link);
	flush(link);
}

void
llr_link_drain(LlrPgLink *link)
{
	llr_link_require(link, start_batch(link, false));
	flush(link);
}

/* ---- Receiving ---- */

static void
accept_result(LlrPgLink *link, PGresult *result)
{
	switch (PQresultStatus(result))
	{
		case PGRES_SINGLE_TUPLE:
			/* The link owns it first, so that nothing leaks if the receiver jumps out. */
			keep(&link->row, result);
			if (link->receive_row != NULL)
				link->receive_row(link->row_argument, result);
			break;
		case PGRES_COMMAND_OK:
		case PGRES_TUPLES_OK:
		case PGRES_EMPTY_QUERY:
			if (link->named_count < link->naming_count &&
				link->named[link->named_count].position == link->answered)
				link->named_count++;
			if (link->answered == link->last_wanted && link->failure == NULL)
				keep(&link->wanted, result);
			else
				keep(link->answered == link->noted_at ? &link->noted : &link->last, result);
			link->answered++;
			break;
		case PGRES_FATAL_ERROR:
			if (link->failure == NULL)
			{
				link->failure = result;
				link->failed_at = link->answered;
			}
			else
				PQclear(result);
			llr_link_require(link, PQstatus(link->connection) == CONNECTION_OK);
			break;
		case PGRES_PIPELINE_ABORTED:
			PQclear(result);
			break;
		case PGRES_PIPELINE_SYNC:
			PQclear(result);
			if (--link->syncs > 0)
				break;
			llr_link_set_state(link, LLR_LINK_ANSWERED);
			llr_link_require(link, PQexitPipelineMode(link->connection) == 1);
			break;
		default:
			/* A COPY that nobody is going to serve. */
			PQclear(result);
			llr_link_set_state(link, LLR_LINK_BROKEN);
			break;
	}
}

void
llr_link_receive(LlrPgLink *link)
{
	int nothing = 0;
	bool alive;

	if (link->events & POLLOUT)
		flush(link);

	/* Read on after a failure: the server's last words, or the answer, may be in the buffer. */
	alive = PQconsumeInput(link->connection) == 1;
	while (link->state == LLR_LINK_BUSY && !PQisBusy(link->connection))
	{
		PGresult *result = PQgetResult(link->connection);

		nothing = result == NULL ? nothing + 1 : 0;
		if (result != NULL)
			accept_result(link, result);
		else if (!link->pipelined)
			llr_link_set_state(link, LLR_LINK_ANSWERED);
		else if (nothing > 1)
			llr_link_set_state(link, LLR_LINK_BROKEN); /* libpq has dropped its queue */
		else
			choose_row_mode(link);
	}
	if (link->pipelined && link->state == LLR_LINK_BUSY)
		llr_link_require(link, PQerrorMessage(link->connection)[0] == '\0');
	llr_link_require(link, alive);
}
