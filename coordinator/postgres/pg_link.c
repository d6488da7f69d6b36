/*
 * pg_link.c
 *	  Moves a link on when its socket is ready, and closes it.
 *
 * The node asks llr_link_watch() what to wait for, and calls llr_link_step() afterwards, until the
 * state is IDLE or BROKEN.  The waiting itself is left to the caller, since a backend must wait on
 * its latch.  Connecting is in pg_search.c, and batches are in pg_batch.c.
 */
#include "postgres/pg_link.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"

static bool
is_ready(int socket, short events)
{
	struct pollfd entry = {.fd = socket, .events = events};

	return poll(&entry, 1, 0) > 0;
}

/* ---- Borrowing and closing ---- */

/* Borrow somebody else's connection, which must have no query under way. */
void
llr_link_attach(LlrPgLink *link, PGconn *connection)
{
	link->connection = connection;
	link->borrowed = true;
	llr_link_set_state(link, LLR_LINK_IDLE);
}

static void
end_cancel(LlrPgLink *link)
{
	if (link->cancelling)
		close(link->cancel_socket);
	link->cancelling = false;
}

/* Give a borrowed connection back, in blocking mode. */
void
llr_link_detach(LlrPgLink *link)
{
	PQsetnonblocking(link->connection, false);
	link->connection = NULL;
	link->borrowed = false;
	llr_link_set_state(link, LLR_LINK_CLOSED);
}

/*
 * Close the link, in any state.  A borrowed PGconn is its owner's to free, so only its socket is
 * shut down.  The server then rolls back, and the owner finds the connection broken.
 */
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
	link->silence = (LlrSilence){0};
	llr_search_free(&link->search);
	llr_link_clear_batch(link);
	llr_link_set_state(link, LLR_LINK_CLOSED);
}

/* Close a link that was inherited through fork(), without ending the parent's session. */
void
llr_link_disown(LlrPgLink *link)
{
	int socket = PQsocket(link->connection);

	/* PQfinish() sends a Terminate message, so point the descriptor at /dev/null first. */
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

/* Returns whether no cancel request is under way any more. */
static bool
end_cancel_if_over(LlrPgLink *link)
{
	if (link->cancelling && is_ready(link->cancel_socket, POLLIN))
		end_cancel(link);
	return !link->cancelling;
}

/*
 * Ask the server to cancel the batch, unless an earlier request is still under way.  The results
 * must be awaited as usual.  A request that arrives too early is ignored, so it is worth repeating.
 */
void
llr_link_cancel(LlrPgLink *link)
{
	if (link->state != LLR_LINK_BUSY || !end_cancel_if_over(link))
		return;
	link->cancel_socket = llr_pg_cancel_start(link->connection);
	link->cancelling = link->cancel_socket >= 0;
}

/* Do whatever can be done without blocking. */
void
llr_link_step(LlrPgLink *link)
{
	if (link->state == LLR_LINK_CONNECTING)
		llr_search_step(link, is_ready(PQsocket(link->connection), link->events));
	else if (link->state == LLR_LINK_BUSY)
		llr_link_receive(link);
	if (link->state == LLR_LINK_BUSY)
		llr_link_require(link, llr_silence_check(&link->silence, PQsocket(link->connection)));

	/* A cancel request that is still on its way would hit the next batch, so wait for it. */
	if (link->state == LLR_LINK_ANSWERED && end_cancel_if_over(link))
		llr_link_set_state(link, LLR_LINK_IDLE);
}

/* What to wait for before the next llr_link_step(). */
LlrWatch
llr_link_watch(const LlrPgLink *link)
{
	if (link->state == LLR_LINK_CONNECTING)
		return (LlrWatch){PQsocket(link->connection), link->events,
						  llr_search_deadline(&link->search)};
	if (link->state == LLR_LINK_ANSWERED)
		return (LlrWatch){link->cancel_socket, POLLIN, LLR_NEVER};

	/*
	 * Step at once if no batch is under way, or if a receiver that longjmped has left results in
	 * libpq's buffer, for which the socket will not turn readable again.
	 */
	if (link->state != LLR_LINK_BUSY || (link->row != NULL && !PQisBusy(link->connection)))
		return (LlrWatch){-1, 0, 0};
	return (LlrWatch){PQsocket(link->connection), link->events, llr_silence_due_ms(&link->silence)};
}

/* Break an idle link if the server has closed the connection.  This sends nothing. */
void
llr_link_check(LlrPgLink *link)
{
	/* The first read brings the server's FATAL error, and the second the end of the stream. */
	for (int i = 0; i < 2 && link->state == LLR_LINK_IDLE; i++)
	{
		if (!is_ready(PQsocket(link->connection), POLLIN))
			break;
		llr_link_require(link, PQconsumeInput(link->connection) == 1);

		/* This makes libpq parse the error, and pass it to the notice receiver. */
		(void) PQisBusy(link->connection);
	}
}
