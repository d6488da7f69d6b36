/*
 * link.c
 *	  One connection of MariaDB Connector/C, driven without blocking.
 */
#include "kinds/mariadb/link.h"

#include <errmsg.h>
#include <fcntl.h>
#include <mysqld_error.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"

#define CONNECTOR_LIBRARY "libmariadb.so.3"
#define CONNECT_TIMEOUT_SECONDS 10
#define TEXT_TYPE 25

/* Connector/C suspends a call on a stack of its own, where name lookup and TLS run too. */
#define STACK_BYTES ((size_t) 256 * 1024)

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
		void *function = llr_other_load(other, CONNECTOR_LIBRARY, functions[i].name);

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

/* ---- Failing ---- */

static void
note_error(LlrMariaLink *link, unsigned code, const char *sqlstate, const char *message)
{
	link->code = code;
	snprintf(link->sqlstate, sizeof(link->sqlstate), "%s", sqlstate);
	snprintf(link->message, sizeof(link->message), "%s", message);
}

static void
break_link(LlrMariaLink *link, const char *sqlstate, const char *message)
{
	note_error(link, CR_UNKNOWN_ERROR, sqlstate, message);
	link->state = LLR_MARIA_BROKEN;
}

/* Keeps the number of the connection's last error, which may tell of a limit. */
static void
break_with_error(LlrMariaLink *link, const char *sqlstate)
{
	break_link(link, sqlstate, link->api->mysql_error(link->mysql));
	if (link->api->mysql_errno(link->mysql) != 0)
		link->code = link->api->mysql_errno(link->mysql);
}

/* An error of the client's own, or a server's last words, says nothing of what was done. */
static void
fail(LlrMariaLink *link)
{
	unsigned code = link->api->mysql_errno(link->mysql);
	const char *sqlstate = link->api->mysql_sqlstate(link->mysql);
	const char *message = link->api->mysql_error(link->mysql);

	if (link->state == LLR_MARIA_DIALING)
		break_with_error(link, LLR_STATE_CANNOT_CONNECT);
	else if (code == 0 || (code >= CR_MIN_ERROR && code <= CR_MAX_ERROR) ||
			 (code >= CER_MIN_ERROR && code <= CER_MAX_ERROR) || code == ER_CONNECTION_KILLED ||
			 strncmp(sqlstate, "08", 2) == 0)
		break_with_error(link, LLR_STATE_CONNECTION_LOST);
	else
	{
		note_error(link, code, sqlstate, message);
		link->state = LLR_MARIA_IDLE;
	}
}

static int
socket_of(const LlrMariaLink *link)
{
	return link->mysql != NULL ? link->api->mysql_get_socket(link->mysql) : -1;
}

/* ---- Connecting ---- */

static bool
wants_tls(const LlrAddress *address)
{
	return address->ssl != NULL || address->ssl_ca != NULL || address->ssl_cert != NULL ||
		   address->ssl_key != NULL;
}

/* For "localhost", Connector/C would ignore the port, and reach the server on its default socket.
 */
static bool
wants_tcp(const LlrAddress *address)
{
	return address->port != 0 && address->socket == NULL;
}

static bool
set_option(const LlrMariaLink *link, enum mysql_option option, const void *value)
{
	return value == NULL || link->api->mysql_options(link->mysql, option, value) == 0;
}

/* A silent reconnection would run the rest of a transaction's statements outside it. */
static bool
set_safeguards(const LlrMariaLink *link)
{
	return set_option(link, MYSQL_OPT_RECONNECT, &(my_bool){false}) &&
		   set_option(link, MYSQL_OPT_LOCAL_INFILE, &(unsigned){0});
}

static bool
set_options(const LlrMariaLink *link)
{
	const LlrAddress *address = link->address;
	my_bool tls = (my_bool) wants_tls(address);
	my_bool verify = (my_bool) (address->ssl != NULL ? strcmp(address->ssl, "verify") == 0 : tls);

	return set_safeguards(link) && set_option(link, MYSQL_OPT_NONBLOCK, &(size_t){STACK_BYTES}) &&
		   set_option(link, MYSQL_OPT_CONNECT_TIMEOUT, &(unsigned){CONNECT_TIMEOUT_SECONDS}) &&
		   set_option(link, MYSQL_OPT_PROTOCOL,
					  wants_tcp(address) ? &(unsigned){MYSQL_PROTOCOL_TCP} : NULL) &&
		   set_option(link, MYSQL_SET_CHARSET_NAME, "utf8mb4") &&
		   set_option(link, MYSQL_READ_DEFAULT_FILE, address->defaults_file) &&
		   set_option(link, MYSQL_READ_DEFAULT_GROUP, address->defaults_group) &&
		   set_option(link, MYSQL_OPT_SSL_CA, address->ssl_ca) &&
		   set_option(link, MYSQL_OPT_SSL_CERT, address->ssl_cert) &&
		   set_option(link, MYSQL_OPT_SSL_KEY, address->ssl_key) &&
		   set_option(link, MYSQL_OPT_SSL_ENFORCE, tls ? &tls : NULL) &&
		   set_option(link, MYSQL_OPT_SSL_VERIFY_SERVER_CERT, tls ? &verify : NULL);
}

/* The same bounds on a silent network as for PostgreSQL.  A Unix socket refuses them harmlessly. */
static void
keep_alive(int socket)
{
	static const int options[][3] = {{SOL_SOCKET, SO_KEEPALIVE, 1},
									 {IPPROTO_TCP, TCP_KEEPIDLE, 10},
									 {IPPROTO_TCP, TCP_KEEPINTVL, 5},
									 {IPPROTO_TCP, TCP_KEEPCNT, 4},
									 {IPPROTO_TCP, TCP_USER_TIMEOUT, 30000}};

	for (int i = 0; i < LLR_LENGTH(options); i++)
		setsockopt(socket, options[i][0], options[i][1], &options[i][2], sizeof(int));

	/* A program that inherited the socket would keep a dead coordinator's branch from recovery. */
	fcntl(socket, F_SETFD, FD_CLOEXEC);
}

static bool
is_unix_socket(int socket)
{
	struct sockaddr_storage name = {0};
	socklen_t length = sizeof(name);

	return getsockname(socket, (struct sockaddr *) &name, &length) == 0 &&
		   name.ss_family == AF_UNIX;
}

static void
dialed(LlrMariaLink *link)
{
	link->state = LLR_MARIA_IDLE;
	keep_alive(socket_of(link));

	/* Again, since an option file is read later than our options are set. */
	if (!set_safeguards(link))
		break_link(link, LLR_STATE_OUT_OF_MEMORY, "out of memory");

	else if (wants_tcp(link->address) && is_unix_socket(socket_of(link)))
		break_link(link, LLR_STATE_CANNOT_CONNECT,
				   "the address has a port, but an option file sets the protocol to \"socket\"");

	/* Unless it is verifying, Connector/C goes on in the clear with a server that has no TLS. */
	else if (wants_tls(link->address) && link->api->mysql_get_ssl_cipher(link->mysql) == NULL)
		break_link(link, LLR_STATE_CANNOT_CONNECT, "the server does not offer TLS");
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

static void
begin_result(LlrMariaLink *link)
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
		break_link(link, LLR_STATE_OUT_OF_MEMORY, "out of memory");
}

static void
fetched(LlrMariaLink *link, MYSQL_ROW row)
{
	if (row != NULL)
	{
		if (!take_row(link, row))
			break_link(link, LLR_STATE_OUT_OF_MEMORY, "out of memory");
		return;
	}
	if (link->api->mysql_errno(link->mysql) != 0)
		fail(link);
	else
		end_result(link);
	link->api->mysql_free_result(link->cursor);
	link->cursor = NULL;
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

	if (link->state == LLR_MARIA_DIALING)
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
			fetched(link, returned.row);
		else if (link->state == LLR_MARIA_DIALING && returned.connected != NULL)
			dialed(link);
		else if (link->state == LLR_MARIA_DIALING || returned.failed != 0)
			fail(link);
		else
			begin_result(link);
	}
}

void
llr_maria_link_connect(LlrMariaLink *link, const LlrConnector *api, const LlrAddress *address)
{
	llr_maria_link_close(link);
	link->api = api;
	link->address = address;
	link->mysql = api->mysql_init(NULL);
	link->state = LLR_MARIA_DIALING;
	link->dial_ms = llr_deadline((int64_t) CONNECT_TIMEOUT_SECONDS * 1000);
	if (link->mysql == NULL || !set_options(link))
		break_link(link, LLR_STATE_OUT_OF_MEMORY, "out of memory");

	/* Connector/C would pass over it, and connect to its default server. */
	else if (address->defaults_file != NULL && access(address->defaults_file, R_OK) != 0)
		break_link(link, LLR_STATE_CANNOT_CONNECT, "the defaults-file cannot be read");
	advance(link, 0);
}

void
llr_maria_link_send(LlrMariaLink *link, const char *batch)
{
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
					  .wake_ms = link->state == LLR_MARIA_DIALING ? link->dial_ms : LLR_NEVER};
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
	if (link->state != LLR_MARIA_DIALING || has_events(watch.socket, watch.events))
		advance(link, link->awaited & (MYSQL_WAIT_READ | MYSQL_WAIT_WRITE));
	else if (llr_now_ms() >= link->dial_ms)
	{
		llr_maria_link_close(link);
		break_link(link, LLR_STATE_CANNOT_CONNECT, "timeout expired");
	}
}

bool
llr_maria_link_is_ready(LlrMariaLink *link)
{
	if (link->state != LLR_MARIA_IDLE)
		return false;
	if (link->mysql->status != MYSQL_STATUS_READY)
		break_link(link, LLR_STATE_WRONG_STATE, "it has results that were not read");
	else if (socket_of(link) < 0 || has_events(socket_of(link), POLLIN))
		break_link(link, LLR_STATE_CONNECTION_LOST,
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
