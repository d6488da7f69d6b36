/*
 * pg_batch.c
 *	  Sends one batch of statements on a link, and gathers the results.
 *
 * The exchanges of a node build their batches with these functions, and pg_link.c calls
 * llr_link_receive() when the socket is ready.  Results are matched to statements by counting, so
 * whatever is queued must add to link->sent the number of results that it will get.
 */
#include "postgres/pg_link.h"

#include <assert.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>

/* Any state may be left for CLOSED or BROKEN, and a borrowed connection starts at IDLE. */
void
llr_link_set_state(LlrPgLink *link, LlrLinkState state)
{
	assert(state != LLR_LINK_CONNECTING || link->state <= LLR_LINK_CONNECTING);
	assert(state != LLR_LINK_BUSY || link->state == LLR_LINK_IDLE);
	assert(state != LLR_LINK_ANSWERED || link->state == LLR_LINK_BUSY);
	link->state = state;
}

/*
 * Break the link unless a step has succeeded.  A batch that lacks one of its statements must never
 * be completed, and the server rolls back what it has run when the connection closes.
 */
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

/* Take over a result from a link or a node.  The caller must then PQclear() it. */
PGresult *
llr_link_take(PGresult **result)
{
	PGresult *taken = *result;

	*result = NULL;
	return taken;
}

/* A value of the first row; "" if it is null or missing, or if the result is NULL. */
const char *
llr_pg_value(const PGresult *result, int column)
{
	if (PQntuples(result) < 1 || column < 0 || column >= PQnfields(result))
		return "";
	return PQgetvalue(result, 0, column);
}

/* Free the results of the last batch, and forget what was wanted of it. */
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

/* Returns false if the connection cannot be made non-blocking. */
static bool
start_batch(LlrPgLink *link, bool pipelined)
{
	llr_link_clear_batch(link);
	link->pipelined = pipelined;
	llr_link_set_state(link, LLR_LINK_BUSY);
	return PQsetnonblocking(link->connection, true) == 0;
}

/* Write what the socket will take, and wait for it to be writable only if more is left. */
static void
flush(LlrPgLink *link)
{
	int more = PQflush(link->connection);

	link->events = more > 0 ? POLLIN | POLLOUT : POLLIN;
	llr_link_require(link, more >= 0);
}

/*
 * Ask for single-row mode if the next statement's rows go to the receiver.  libpq accepts this only
 * between the end of one statement and the first row of the next.
 */
static void
choose_row_mode(LlrPgLink *link)
{
	if (link->receive_row != NULL && link->failure == NULL &&
		link->answered >= link->first_with_rows && link->answered <= link->last_wanted)
		llr_link_require(link, PQsetSingleRowMode(link->connection) == 1);
}

/* Send a batch as one query string.  The link must be idle. */
void
llr_link_send(LlrPgLink *link, const char *sql)
{
	llr_link_require(link, start_batch(link, false) && PQsendQuery(link->connection, sql) == 1);
	flush(link);
}

/*
 * Start a batch as a pipeline, on an idle link.  Queue its statements, and end it with
 * llr_link_send_pipeline().
 */
void
llr_link_start_pipeline(LlrPgLink *link)
{
	llr_link_require(link, start_batch(link, true) && PQenterPipelineMode(link->connection) == 1);
}

/*
 * Queue one statement, with params if those are not NULL.  This uses the extended protocol, so the
 * server refuses a string that holds two statements.
 */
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

/*
 * Queue a statement that the server is to keep prepared.  Its first use takes two positions in the
 * batch.  Once LLR_MAX_NAMED statements have names, any other is sent unnamed.
 */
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

/*
 * Have a statement parsed and not run.  It takes two positions, and the second result has its
 * columns.  params must not be NULL.
 */
void
llr_link_queue_describe(LlrPgLink *link, const char *sql, const LlrPgParams *params)
{
	if (link->state == LLR_LINK_BUSY)
		llr_link_require(
			link, PQsendPrepare(link->connection, "", sql, params->count, params->types) == 1 &&
					  PQsendDescribePrepared(link->connection, "") == 1);
	link->sent += 2;
}

/* Queue a Sync.  What is queued after it runs even if something before it has failed. */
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

/* Start an empty batch that collects the results of a query that somebody else has sent. */
void
llr_link_skip_results(LlrPgLink *link)
{
	llr_link_require(link, start_batch(link, false));
	flush(link);
}

/* ---- Receiving ---- */

/* Store one result in its place, or free it. */
static void
accept_result(LlrPgLink *link, PGresult *result)
{
	switch (PQresultStatus(result))
	{
		case PGRES_SINGLE_TUPLE:
			/* The link owns the row first, so that nothing leaks if the receiver longjmps. */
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

/*
 * Write what is left of a BUSY link's batch, and read the results that have arrived.  The state
 * becomes ANSWERED after the last of them.  A receiver of rows may longjmp out of this function,
 * which can then be called again.
 */
void
llr_link_receive(LlrPgLink *link)
{
	int nulls_in_a_row = 0;
	bool alive;

	if (link->events & POLLOUT)
		flush(link);

	/* Go on even if this fails: the answer, or a FATAL error, may be in libpq's buffer. */
	alive = PQconsumeInput(link->connection) == 1;
	while (link->state == LLR_LINK_BUSY && !PQisBusy(link->connection))
	{
		PGresult *result = PQgetResult(link->connection);

		nulls_in_a_row = result == NULL ? nulls_in_a_row + 1 : 0;
		if (result != NULL)
			accept_result(link, result);
		else if (!link->pipelined)
			llr_link_set_state(link, LLR_LINK_ANSWERED);
		else if (nulls_in_a_row > 1)
			llr_link_set_state(link, LLR_LINK_BROKEN); /* libpq has dropped its queue */
		else
			choose_row_mode(link);
	}

	/*
	 * If libpq has no memory for the result that ends a pipeline, it notes an error and stays busy
	 * for ever.  It forgets any other error once the result has been taken, so a message that is
	 * still there means that the end will never come.
	 */
	if (link->pipelined && link->state == LLR_LINK_BUSY)
		llr_link_require(link, PQerrorMessage(link->connection)[0] == '\0');
	llr_link_require(link, alive);
}
