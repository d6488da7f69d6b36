/*
 * link.c
 *	  One connection of MariaDB Connector/C, driven without blocking.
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

#define CONNECTOR_LIBRARY "libmariadb.so.3"

/* Rows may come faster than we read them, and a cancel request must still be seen. */
#define CALLS_PER_STEP 1000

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
		void *function = llr_symbol_load(&other->node, CONNECTOR_LIBRARY, functions[i].name);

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

/* ---- Moving ---- */

typedef struct Returned
{
	MYSQL *connected;
	MYSQL_ROW row;
	int failed;
} Returned;

/* Start the call that the state asks for, or resume it with these events. */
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

void
llr_maria_link_connect(LlrMariaLink *link, const LlrConnector *api, const LlrAddress *address)
{
	llr_maria_link_close(link);
	link->api = api;
	link->address = address;
	link->mysql = api->mysql_init(NULL);
	link->state = LLR_MARIA_CONNECTING;
	link->deadline_ms = llr_deadline((int64_t) LLR_MARIA_CONNECT_SECONDS * 1000);
	if (link->mysql == NULL || !llr_maria_link_set_options(link))
		llr_maria_link_break(link, LLR_STATE_OUT_OF_MEMORY, "out of memory");

	/* Connector/C would pass over it, and connect to its default server. */
	else if (address->defaults_file != NULL && access(address->defaults_file, R_OK) != 0)
		llr_maria_link_break(link, LLR_STATE_CANNOT_CONNECT, "the defaults-file cannot be read");
	advance(link, 0);
}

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
	advance(link, 0);
}

LlrWatch
llr_maria_link_watch(const LlrMariaLink *link)
{
	if (link->awaited == 0)
		return (LlrWatch){.socket = -1};
	return (LlrWatch){.socket = socket_of(link),
					  .events = (short) (((link->awaited & MYSQL_WAIT_READ) != 0 ? POLLIN : 0) |
										 ((link->awaited & MYSQL_WAIT_WRITE) != 0 ? POLLOUT : 0)),
					  .wake_ms =
						  link->state == LLR_MARIA_CONNECTING ? link->deadline_ms : LLR_NEVER};
}

static bool
has_events(int socket, short events)
{
	return poll(&(struct pollfd){.fd = socket, .events = events}, 1, 0) > 0;
}

void
llr_maria_link_step(LlrMariaLink *link)
{
	LlrWatch watch = llr_maria_link_watch(link);

	/* A read or a write that is resumed too soon only waits again; a connect would go wrong. */
	if (link->state != LLR_MARIA_CONNECTING || has_events(watch.socket, watch.events))
		advance(link, link->awaited & (MYSQL_WAIT_READ | MYSQL_WAIT_WRITE));
	else if (llr_now_ms() >= link->deadline_ms)
	{
		llr_maria_link_close(link);
		llr_maria_link_break(link, LLR_STATE_CANNOT_CONNECT, "timeout expired");
	}
}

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

void
llr_maria_link_close(LlrMariaLink *link)
{
	/* From here on every read and write fails at once, so nothing below can block. */
	if (socket_of(link) >= 0 && (link->awaited != 0 || link->cursor != NULL))
		shutdown(socket_of(link), SHUT_RDWR);

	/* A suspended call holds memory, so it is run to its end. */
	while (link->awaited != 0)
		call(link, MYSQL_WAIT_TIMEOUT, &(Returned){0});
	if (link->cursor != NULL)
		link->api->mysql_free_result(link->cursor);
	if (link->mysql != NULL)
		link->api->mysql_close(link->mysql);
	PQclear(link->rows);
	link->rows = NULL;
	link->cursor = NULL;
	link->mysql = NULL;
	link->state = LLR_MARIA_CLOSED;
}

/* Closing says goodbye, which would end the parent's session.  Let it say so to nobody. */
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
