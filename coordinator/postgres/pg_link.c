/*
 * pg_link.c
 *	  A libpq connection that never blocks.
 */
#include "postgres/pg_link.h"

#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "postgres/pg_cancel.h"
#include "postgres/pg_connect.h"

static bool
is_ready(int socket, short events)
{
	struct pollfd entry = {.fd = socket, .events = events};

	return poll(&entry, 1, 0) > 0;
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

static void
start_batch(LlrPgLink *link, bool pipelined)
{
	keep(&link->row, NULL);
	keep(&link->wanted, NULL);
	keep(&link->noted, NULL);
	keep(&link->last, NULL);
	keep(&link->failure, NULL);
	link->pipelined = pipelined;
	link->receiving = true;
	link->sent = 0;
	link->answered = 0;
	link->first_wanted = -1;
	link->last_wanted = -1;
	link->noted_at = -1;
	link->syncs = 0;
	link->receive_row = NULL;
	link->naming_count = link->named_count;
	link->state = LLR_LINK_BUSY;
}

/* ---- Connecting and closing ---- */

static void
start_connecting(LlrPgLink *link, PGconn *connection)
{
	link->connection = connection;
	link->state = PQstatus(connection) == CONNECTION_BAD ? LLR_LINK_BROKEN : LLR_LINK_CONNECTING;
	link->events = POLLOUT;
	link->timed_out = false;
	link->connect_deadline_ms = llr_deadline(llr_pg_connect_timeout_ms(connection));
}

void
llr_link_connect(LlrPgLink *link, const char *conninfo)
{
	llr_link_close(link);
	start_connecting(link, llr_pg_connect(conninfo));
}

static void
try_next_host(LlrPgLink *link)
{
	PGconn *next = llr_pg_connect_next(link->connection);

	if (next == NULL)
	{
		link->state = LLR_LINK_BROKEN;
		link->timed_out = true;
		return;
	}
	PQfinish(link->connection);
	start_connecting(link, next);
}

static void
step_connecting(LlrPgLink *link)
{
	if (!is_ready(PQsocket(link->connection), link->events))
	{
		if (llr_now_ms() >= link->connect_deadline_ms)
			try_next_host(link);
		return;
	}
	switch (PQconnectPoll(link->connection))
	{
		case PGRES_POLLING_READING:
			link->events = POLLIN;
			break;
		case PGRES_POLLING_WRITING:
			link->events = POLLOUT;
			break;
		case PGRES_POLLING_OK:
			link->state = LLR_LINK_IDLE;
			break;
		default:
			link->state = LLR_LINK_BROKEN;
			break;
	}
}

void
llr_link_attach(LlrPgLink *link, PGconn *connection)
{
	link->connection = connection;
	link->borrowed = true;
	link->state = LLR_LINK_IDLE;
	link->timed_out = false;
}

static void
end_cancel(LlrPgLink *link)
{
	if (link->cancelling)
		close(link->cancel_socket);
	link->cancelling = false;
}

void
llr_link_detach(LlrPgLink *link)
{
	PQsetnonblocking(link->connection, false);
	link->connection = NULL;
	link->borrowed = false;
	link->state = LLR_LINK_CLOSED;
}

void
llr_link_close(LlrPgLink *link)
{
	end_cancel(link);
	if (!link->borrowed)
		PQfinish(link->connection);
	else if (PQsocket(link->connection) >= 0)
		shutdown(PQsocket(link->connection), SHUT_RDWR);
	link->connection = NULL;
	link->borrowed = false;
	link->named_count = 0;
	start_batch(link, false);
	link->state = LLR_LINK_CLOSED;
}

void
llr_link_disown(LlrPgLink *link)
{
	int socket = PQsocket(link->connection);

	/* PQfinish() says goodbye, which would end the parent's session.  Let it say so to nobody. */
	if (socket >= 0)
	{
		int nobody = open("/dev/null", O_RDWR | O_CLOEXEC);

		if (nobody < 0 || dup2(nobody, socket) < 0)
		{
			close(socket);
			link->connection = NULL;
		}
		if (nobody >= 0)
			close(nobody);
	}
	llr_link_close(link);
}

/* ---- Sending ---- */

static const LlrPgParams no_params = {0};

static void
require(LlrPgLink *link, bool success)
{
	if (!success)
		link->state = LLR_LINK_BROKEN;
}

static void
flush(LlrPgLink *link)
{
	int more = PQflush(link->connection);

	link->events = more > 0 ? POLLIN | POLLOUT : POLLIN;
	require(link, more >= 0);
}

/* libpq takes this only between one statement's end and the next one's first row. */
static void
choose_row_mode(LlrPgLink *link)
{
	if (link->receive_row != NULL && link->failure == NULL &&
		link->answered >= link->first_with_rows && link->answered <= link->last_wanted)
		require(link, PQsetSingleRowMode(link->connection) == 1);
}

void
llr_link_send(LlrPgLink *link, const char *sql)
{
	start_batch(link, false);
	require(link, PQsetnonblocking(link->connection, true) == 0 &&
					  PQsendQuery(link->connection, sql) == 1);
	flush(link);
}

void
llr_link_start_pipeline(LlrPgLink *link)
{
	start_batch(link, true);
	require(link, PQsetnonblocking(link->connection, true) == 0 &&
					  PQenterPipelineMode(link->connection) == 1);
}

void
llr_link_queue(LlrPgLink *link, const char *sql, const LlrPgParams *params)
{
	if (params == NULL)
		params = &no_params;
	if (link->state == LLR_LINK_BUSY)
		require(link, PQsendQueryParams(link->connection, sql, params->count, params->types,
										params->values, params->lengths, params->formats,
										params->result_format) == 1);
	link->sent++;
}

static bool
is_named(const LlrPgLink *link, uint64_t hash)
{
	for (int i = 0; i < link->naming_count; i++)
	{
		if (link->named[i].hash == hash)
			return true;
	}
	return false;
}

void
llr_link_queue_named(LlrPgLink *link, const char *sql, const LlrPgParams *params)
{
	uint64_t hash = llr_hash(sql);
	bool named = is_named(link, hash);
	char name[32];

	if (link->state != LLR_LINK_BUSY || (!named && link->naming_count == LLR_MAX_NAMED))
	{
		llr_link_queue(link, sql, params);
		return;
	}
	if (params == NULL)
		params = &no_params;
	snprintf(name, sizeof(name), "llr_%016" PRIx64, hash);
	if (!named)
	{
		link->named[link->naming_count++] = (LlrNamed){hash, link->sent++};
		require(link,
				PQsendPrepare(link->connection, name, sql, params->count, params->types) == 1);
	}
	if (link->state == LLR_LINK_BUSY)
		require(link,
				PQsendQueryPrepared(link->connection, name, params->count, params->values,
									params->lengths, params->formats, params->result_format) == 1);
	link->sent++;
}

void
llr_link_queue_describe(LlrPgLink *link, const char *sql, const LlrPgParams *params)
{
	if (params == NULL)
		params = &no_params;
	if (link->state == LLR_LINK_BUSY)
		require(link, PQsendPrepare(link->connection, "", sql, params->count, params->types) == 1 &&
						  PQsendDescribePrepared(link->connection, "") == 1);
	link->sent += 2;
}

void
llr_link_queue_sync(LlrPgLink *link)
{
	if (link->state == LLR_LINK_BUSY)
		require(link, PQpipelineSync(link->connection) == 1);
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
	start_batch(link, false);
	require(link, PQsetnonblocking(link->connection, true) == 0);
	flush(link);
}

void
llr_link_cancel(LlrPgLink *link)
{
	if (link->state != LLR_LINK_BUSY || !link->receiving)
		return;
	if (link->cancelling && !is_ready(link->cancel_socket, POLLIN))
		return;
	end_cancel(link);
	link->cancel_socket = llr_pg_cancel_start(link->connection);
	link->cancelling = link->cancel_socket >= 0;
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
			require(link, PQstatus(link->connection) == CONNECTION_OK);
			break;
		case PGRES_PIPELINE_ABORTED:
			PQclear(result);
			break;
		case PGRES_PIPELINE_SYNC:
			PQclear(result);
			link->receiving = --link->syncs > 0;
			require(link, link->receiving || PQexitPipelineMode(link->connection) == 1);
			break;
		default:
			/* A COPY that nobody is going to serve. */
			PQclear(result);
			link->state = LLR_LINK_BROKEN;
			break;
	}
}

/*
 * With no memory for the result that ends a pipeline, libpq notes an error and stays busy for ever.
 * Any other error it forgets once its result has been taken.
 */
static bool
has_lost_sync(const LlrPgLink *link)
{
	return link->pipelined && link->receiving && PQerrorMessage(link->connection)[0] != '\0';
}

static void
receive(LlrPgLink *link)
{
	/* Read on after a failure: the server's last words, or the answer, may be in the buffer. */
	bool alive = PQconsumeInput(link->connection) == 1;
	int nothing = 0;

	while (link->state == LLR_LINK_BUSY && link->receiving && !PQisBusy(link->connection))
	{
		PGresult *result = PQgetResult(link->connection);

		nothing = result == NULL ? nothing + 1 : 0;
		if (result != NULL)
			accept_result(link, result);
		else if (!link->pipelined)
			link->receiving = false;
		else if (nothing > 1)
			link->state = LLR_LINK_BROKEN; /* libpq has dropped its queue */
		else
			choose_row_mode(link);
	}
	require(link, alive && !has_lost_sync(link));
}

void
llr_link_step(LlrPgLink *link)
{
	if (link->state == LLR_LINK_CONNECTING)
		step_connecting(link);
	if (link->state != LLR_LINK_BUSY)
		return;
	if (link->events & POLLOUT)
		flush(link);
	if (link->receiving)
		receive(link);

	/* A cancel request that is still on its way would hit the next batch. */
	if (link->state != LLR_LINK_BUSY || link->receiving ||
		(link->cancelling && !is_ready(link->cancel_socket, POLLIN)))
		return;
	end_cancel(link);
	link->state = LLR_LINK_IDLE;
}

LlrWatch
llr_link_watch(const LlrPgLink *link)
{
	if (link->state == LLR_LINK_CONNECTING)
		return (LlrWatch){PQsocket(link->connection), link->events, link->connect_deadline_ms};
	if (link->state != LLR_LINK_BUSY)
		return (LlrWatch){-1, 0, 0};
	if (!link->receiving)
		return (LlrWatch){link->cancel_socket, POLLIN, LLR_NEVER};

	/* Results can be left in the buffer by a receiver that jumped out. */
	if (link->row != NULL && !PQisBusy(link->connection))
		return (LlrWatch){-1, 0, 0};
	return (LlrWatch){PQsocket(link->connection), link->events, LLR_NEVER};
}

void
llr_link_check(LlrPgLink *link)
{
	/* The first read brings the server's last words, and the second one the end. */
	for (int i = 0; i < 2 && link->state == LLR_LINK_IDLE; i++)
	{
		if (!is_ready(PQsocket(link->connection), POLLIN))
			break;
		require(link, PQconsumeInput(link->connection) == 1);

		/* This has libpq parse them, and pass them on as a notice. */
		(void) PQisBusy(link->connection);
	}
}
