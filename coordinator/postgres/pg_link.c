/*
 * pg_link.c
 *	  A libpq connection that never blocks.
 */
#include "postgres/pg_link.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "postgres/pg_connect.h"

static bool
is_ready(int socket, short events)
{
	struct pollfd entry = {.fd = socket, .events = events};

	return poll(&entry, 1, 0) > 0;
}

/* ---- Connecting and closing ---- */

static void
start_connecting(LlrPgLink *link, PGconn *connection)
{
	link->connection = connection;
	llr_link_set_state(link, PQstatus(connection) == CONNECTION_BAD ? LLR_LINK_BROKEN
																	: LLR_LINK_CONNECTING);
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
		llr_link_set_state(link, LLR_LINK_BROKEN);
		link->timed_out = true;
		return;
	}
	PQfinish(link->connection);
	start_connecting(link, next);
}

static void
step_connecting(LlrPgLink *link)
{
	PostgresPollingStatusType status;

	if (!is_ready(PQsocket(link->connection), link->events))
	{
		if (llr_now_ms() >= link->connect_deadline_ms)
			try_next_host(link);
		return;
	}
	status = PQconnectPoll(link->connection);
	if (status == PGRES_POLLING_READING || status == PGRES_POLLING_WRITING)
		link->events = status == PGRES_POLLING_READING ? POLLIN : POLLOUT;
	else
		llr_link_set_state(link, status == PGRES_POLLING_OK ? LLR_LINK_IDLE : LLR_LINK_BROKEN);
}

void
llr_link_attach(LlrPgLink *link, PGconn *connection)
{
	link->connection = connection;
	link->borrowed = true;
	llr_link_set_state(link, LLR_LINK_IDLE);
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
	llr_link_set_state(link, LLR_LINK_CLOSED);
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
	llr_link_clear_batch(link);
	llr_link_set_state(link, LLR_LINK_CLOSED);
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

/* ---- Waiting ---- */

static bool
end_cancel_if_over(LlrPgLink *link)
{
	if (link->cancelling && is_ready(link->cancel_socket, POLLIN))
		end_cancel(link);
	return !link->cancelling;
}

void
llr_link_cancel(LlrPgLink *link)
{
	if (link->state != LLR_LINK_BUSY || !end_cancel_if_over(link))
		return;
	link->cancel_socket = llr_pg_cancel_start(link->connection);
	link->cancelling = link->cancel_socket >= 0;
}

void
llr_link_step(LlrPgLink *link)
{
	if (link->state == LLR_LINK_CONNECTING)
		step_connecting(link);
	else if (link->state == LLR_LINK_BUSY)
		llr_link_receive(link);
	if (link->state == LLR_LINK_ANSWERED && end_cancel_if_over(link))
		llr_link_set_state(link, LLR_LINK_IDLE);
}

LlrWatch
llr_link_watch(const LlrPgLink *link)
{
	if (link->state == LLR_LINK_CONNECTING)
		return (LlrWatch){PQsocket(link->connection), link->events, link->connect_deadline_ms};
	if (link->state == LLR_LINK_ANSWERED)
		return (LlrWatch){link->cancel_socket, POLLIN, LLR_NEVER};

	/* Results can be left in the buffer by a receiver that jumped out. */
	if (link->state != LLR_LINK_BUSY || (link->row != NULL && !PQisBusy(link->connection)))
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
		llr_link_require(link, PQconsumeInput(link->connection) == 1);

		/* This has libpq parse them, and pass them on as a notice. */
		(void) PQisBusy(link->connection);
	}
}
