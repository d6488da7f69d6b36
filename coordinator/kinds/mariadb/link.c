/*
 * link.c
 *	  Drives one connection of MariaDB Connector/C without blocking.
 *
 * Connector/C has a pair of functions for each call that may wait.  The _start function runs until
 * it would block, and returns the events that it is waiting for.  The _cont function resumes it,
 * and so on until one of them returns 0.  The link's state says which call is under way, and
 * "awaited" whether it is suspended.
 *
 * The user of a link starts it with llr_maria_link_connect() or llr_maria_link_send().  While the
 * link is busy, the user waits for what llr_maria_link_watch() names, and calls
 * llr_maria_link_step().  The link ends up either IDLE or BROKEN.
 */
#include "kinds/mariadb/link.h"

#include <assert.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "kinds/symbol.h"

#define TIMEOUT_MESSAGE "timeout expired"

/* Rows may keep coming, so a step must end by itself for a cancel request to be seen. */
#define CALLS_PER_STEP 1000

/* Load Connector/C, unless that is done.  On failure, set the node's error and return false. */
bool
llr_connector_load(LlrConnector *api, LlrOther *other)
{
#define LLR_ENTRY(name) {#name, offsetof(LlrConnector, name)},
	static const struct
	{
		const char *name;
		size_t offset;
	} functions[] = {LLR_CONNECTOR_FUNCTIONS(LLR_ENTRY)};

	for (int i = 0; !api->loaded && i < LLR_LENGTH(functions); i++)
	{
		void *function = llr_symbol_load(&other->node, LLR_CONNECTOR_LIBRARY, functions[i].name);

		if (function == NULL)
		{
			llr_error_hint(&other->node.error, "Install MariaDB Connector/C (libmariadb3).");
			return false;
		}
		memcpy((char *) api + functions[i].offset, &function, sizeof(function));
	}
	api->loaded = true;
	return true;
}

static int
socket_of(const LlrMariaLink *link)
{
	return link->mysql != NULL ? link->api->mysql_get_socket(link->mysql) : -1;
}

/*
 * Whether Connector/C is waiting in connect() for one of the host's addresses.  If we resume it
 * with a time-out, it tries the next.  Once it has gone past that point, it tries no other.
 */
static bool
is_in_connect(const LlrMariaLink *link)
{
	return link->state == LLR_MARIA_CONNECTING && link->awaited != 0 &&
		   link->mysql->net.pvio == NULL;
}

/* ---- Making calls ---- */

/* What a call has returned, once it is no longer suspended.  Each call sets one field. */
typedef struct Returned
{
	MYSQL *connected;
	MYSQL_ROW row;
	int failed;
} Returned;

/* Start the call that the state asks for or, if it is suspended, resume it with these events. */
static void
call(LlrMariaLink *link, int events, Returned *returned)
{
	const LlrConnector *api = link->api;
	const LlrAddress *address = link->address;
	MYSQL *mysql = link->mysql;
	bool resume = link->awaited != 0;

	if (link->state == LLR_MARIA_CONNECTING)
		link->awaited = resume ? api->mysql_real_connect_cont(&returned->connected, mysql, events)
							   : api->mysql_real_connect_start(
									 &returned->connected, mysql, address->host, address->user,
									 address->password, address->database, address->port,
									 address->socket, CLIENT_MULTI_STATEMENTS);
	else if (link->state == LLR_MARIA_QUERYING)
		link->awaited = resume ? api->mysql_real_query_cont(&returned->failed, mysql, events)
							   : api->mysql_real_query_start(&returned->failed, mysql, link->batch,
															 strlen(link->batch));
	else if (link->state == LLR_MARIA_FETCHING)
		link->awaited = resume ? api->mysql_fetch_row_cont(&returned->row, link->cursor, events)
							   : api->mysql_fetch_row_start(&returned->row, link->cursor);
	else
		link->awaited = resume ? api->mysql_next_result_cont(&returned->failed, mysql, events)
							   : api->mysql_next_result_start(&returned->failed, mysql);
}

/* Make calls until one has to wait, the link is no longer busy, or this step has had its share. */
static void
advance(LlrMariaLink *link, int events)
{
	for (int calls = 0; calls < CALLS_PER_STEP && llr_maria_link_is_busy(link); calls++)
	{
		Returned returned = {0};

		call(link, events, &returned);
		if (link->awaited != 0)
			return;
		if (link->state == LLR_MARIA_FETCHING)
			llr_maria_link_fetched(link, returned.row);
		else if (link->state == LLR_MARIA_CONNECTING && returned.connected != NULL)
			llr_maria_link_connected(link);
		else if (link->state == LLR_MARIA_CONNECTING || returned.failed != 0)
			llr_maria_link_fail(link);
		else
			llr_maria_link_begin_result(link);
	}
}

/*
 * Close the link if it is open, and start connecting.  Both "api" and "address" must last as long
 * as the link is open.  Any failure, even an immediate one, shows as the state BROKEN.
 *
 * "patience_ms" is how long to wait for each of the host's addresses.  0 leaves it to the options.
 */
void
llr_maria_link_connect(LlrMariaLink *link, const LlrConnector *api, const LlrAddress *address,
					   int64_t patience_ms)
{
	llr_maria_link_close(link);
	link->api = api;
	link->address = address;
	link->mysql = api->mysql_init(NULL);
	link->state = LLR_MARIA_CONNECTING;
	link->tls_fault = NULL;
	link->moved_ms = 0;
	if (link->mysql == NULL || !llr_maria_link_set_options(link))
		llr_maria_link_break(link, LLR_STATE_OUT_OF_MEMORY, "out of memory");

	/* Connector/C would ignore such a file, and connect to its default server. */
	else if (address->defaults_file != NULL && access(address->defaults_file, R_OK) != 0)
		llr_maria_link_break(link, LLR_STATE_CANNOT_CONNECT, "the defaults-file cannot be read");
	else
	{
		link->patience_ms =
			patience_ms > 0 ? patience_ms : (int64_t) link->mysql->options.connect_timeout * 1000;
		link->deadline_ms = llr_deadline(link->patience_ms);
		advance(link, 0);
	}
}

/*
 * Start a batch of statements, separated by semicolons, on an idle link.  The text must last until
 * the link is no longer busy, which may already be so on return.
 */
void
llr_maria_link_send(LlrMariaLink *link, const char *batch)
{
	assert(link->state == LLR_MARIA_IDLE);
	PQclear(link->rows);
	link->rows = NULL;
	link->succeeded = 0;
	link->warned = false;
	link->unsafe_write = false;
	link->code = 0;
	link->batch = batch;
	link->state = LLR_MARIA_QUERYING;
	llr_maria_link_stop_blocking(link);
	advance(link, 0);
}

/*
 * Say what the link is waiting for.  If no call is suspended there is nothing to wait for, and the
 * wake_ms of 0 asks for a step at once.
 *
 * The server speaks first, so an address counts as reached only when its greeting has arrived.  One
 * that accepts the connection and then says nothing is thus passed over too.
 */
LlrWatch
llr_maria_link_watch(const LlrMariaLink *link)
{
	if (link->awaited == 0)
		return (LlrWatch){.socket = -1};
	if (is_in_connect(link))
		return (LlrWatch){
			.socket = socket_of(link), .events = POLLIN, .wake_ms = link->deadline_ms};
	return (LlrWatch){.socket = socket_of(link),
					  .events = (short) (((link->awaited & MYSQL_WAIT_READ) != 0 ? POLLIN : 0) |
										 ((link->awaited & MYSQL_WAIT_WRITE) != 0 ? POLLOUT : 0)),
					  .wake_ms = link->state == LLR_MARIA_CONNECTING
									 ? link->deadline_ms
									 : llr_silence_due_ms(&link->silence)};
}

static bool
has_events(int socket, short events)
{
	return poll(&(struct pollfd){.fd = socket, .events = events}, 1, 0) > 0;
}

/* Stop connecting.  The suspended call is ended first, while the state still says which it is. */
static void
give_up(LlrMariaLink *link, const char *message)
{
	llr_maria_link_close(link);
	llr_maria_link_break(link, LLR_STATE_CANNOT_CONNECT, message);
}

/* Resume a connect() that has ended or has had its time.  What comes next has the same time. */
static void
resume_connect(LlrMariaLink *link, bool answered)
{
	const char *fault = answered ? llr_maria_link_greeting_fault(link) : NULL;

	link->deadline_ms = llr_deadline(link->patience_ms);
	if (!answered)
		link->moved_ms = llr_now_ms();
	if (fault != NULL)
		give_up(link, fault);
	else
		advance(link, answered ? MYSQL_WAIT_WRITE : MYSQL_WAIT_TIMEOUT);

	/* If that was the last address, Connector/C has no reason to give but a stale errno. */
	if (!answered && link->state == LLR_MARIA_BROKEN)
		give_up(link, TIMEOUT_MESSAGE);
}

/* Get on with whatever the link is doing.  It is harmless to call this early, or when idle. */
void
llr_maria_link_step(LlrMariaLink *link)
{
	LlrWatch watch = llr_maria_link_watch(link);

	/*
	 * A read or a write that is resumed too soon only waits again.  A connect would go wrong, so it
	 * is resumed only when its socket is ready.
	 */
	bool ready = link->state != LLR_MARIA_CONNECTING || has_events(watch.socket, watch.events);

	if (!ready && llr_now_ms() < link->deadline_ms)
		return;

	/* If the server has vanished, this shuts the socket down, and the call then fails. */
	if (link->state != LLR_MARIA_CONNECTING && link->awaited != 0)
		llr_silence_check(&link->silence, watch.socket);
	if (is_in_connect(link))
		resume_connect(link, ready);
	else if (ready)
		advance(link, link->awaited & (MYSQL_WAIT_READ | MYSQL_WAIT_WRITE));
	else
		give_up(link, TIMEOUT_MESSAGE);
}

/*
 * Whether a batch can be sent now.  This costs no round trip.
 *
 * The application may have had the handle, and left results unread.  And an idle connection has no
 * input, unless the server has closed it.  In either case the link becomes BROKEN.
 */
bool
llr_maria_link_is_ready(LlrMariaLink *link)
{
	if (link->state != LLR_MARIA_IDLE)
		return false;
	if (link->mysql->status != MYSQL_STATUS_READY)
		llr_maria_link_break(link, LLR_STATE_WRONG_STATE, "it has results that were not read");
	else if (socket_of(link) < 0 || has_events(socket_of(link), POLLIN))
		llr_maria_link_break(link, LLR_STATE_CONNECTION_LOST,
							 "the server has closed it, or it has results that were not read");
	return link->state == LLR_MARIA_IDLE;
}

/* ---- Closing ---- */

/* Let go of the handle that the application has had.  If it is still ours, it stays open. */
void
llr_maria_link_end_loan(LlrMariaLink *link)
{
	if (link->lent != NULL && link->lent != link->mysql)
		link->api->mysql_close(link->lent);
	link->lent = NULL;
}

/*
 * Return the handle of an open link, for the application.  It cannot know when we close the link,
 * so the handle outlives that, until the next loan or llr_maria_link_end_loan().  Any statement on
 * it then fails.
 */
MYSQL *
llr_maria_link_lend(LlrMariaLink *link)
{
	llr_maria_link_end_loan(link);
	link->lent = link->mysql;
	return link->lent;
}

/* Close the link, in whatever state it is.  This never blocks. */
void
llr_maria_link_close(LlrMariaLink *link)
{
	/*
	 * If a call or a result is under way, shut the socket down.  Every read and write then fails at
	 * once, so nothing below can block.  That also ends the session of a handle that is to be kept.
	 */
	if (socket_of(link) >= 0 &&
		(link->awaited != 0 || link->cursor != NULL || link->lent == link->mysql))
		shutdown(socket_of(link), SHUT_RDWR);

	/* A suspended call holds memory, so it is run to its end. */
	while (link->awaited != 0)
		call(link, MYSQL_WAIT_TIMEOUT, &(Returned){0});
	if (link->cursor != NULL)
		link->api->mysql_free_result(link->cursor);
	if (link->mysql != NULL && link->mysql != link->lent)
		link->api->mysql_close(link->mysql);
	PQclear(link->rows);
	link->rows = NULL;
	link->cursor = NULL;
	link->mysql = NULL;
	link->state = LLR_MARIA_CLOSED;
}

/*
 * In a child of fork(), make the link safe to close.
 *
 * mysql_close() sends COM_QUIT, which would end the parent's session, so put /dev/null in the place
 * of the socket.  If that fails, close the socket and leak the memory.
 */
void
llr_maria_link_disown(LlrMariaLink *link)
{
	int socket = socket_of(link);
	int nobody = socket >= 0 ? open("/dev/null", O_RDWR | O_CLOEXEC) : -1;

	if (socket >= 0 && (nobody < 0 || dup2(nobody, socket) < 0))
	{
		close(socket);
		*link = (LlrMariaLink){0};
	}
	if (nobody >= 0)
		close(nobody);
}
