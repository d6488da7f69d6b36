/*
 * link_options.c
 *	  Sets the options of a new connection, and checks that they have held.
 *
 * link.c calls this just before connecting, and again just after.  The options come in three
 * layers: the address's, then those of its option files, and last those that no file may override.
 */
#include "kinds/mariadb/link.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

/* Connector/C runs a non-blocking call on a stack of its own, name lookup and TLS included. */
#define STACK_BYTES ((size_t) 256 * 1024)

#define CONNECT_SECONDS 10

/*
 * A port asks for TCP.  Otherwise Connector/C would ignore the port for "localhost", and connect to
 * whichever server has the default socket.
 */
static bool
wants_tcp(const LlrAddress *address)
{
	return address->port != 0 && address->socket == NULL;
}

static bool
has_option_files(const LlrAddress *address)
{
	return address->defaults_file != NULL || address->defaults_group != NULL;
}

/* Set an option, unless the value is NULL.  Returns false on failure. */
static bool
set_option(const LlrMariaLink *link, enum mysql_option option, const void *value)
{
	return value == NULL || link->api->mysql_optionsv(link->mysql, option, value) == 0;
}

/*
 * Have Connector/C read the address's option files, if it has any.  Returns false on failure.
 *
 * It reads them only as it starts to connect, and once for each handle.  That is too late to see
 * what they have set, or to overrule them.  So we start a connection that fails at once and reaches
 * nobody, whichever protocol they choose: the socket is not one, and there is no such port.
 */
static bool
read_option_files(const LlrMariaLink *link)
{
	const LlrAddress *address = link->address;

	if (!has_option_files(address))
		return true;
	if (!set_option(link, MYSQL_READ_DEFAULT_FILE, address->defaults_file) ||
		!set_option(link, MYSQL_READ_DEFAULT_GROUP, address->defaults_group))
		return false;
	link->api->mysql_real_connect(link->mysql, "localhost", NULL, NULL, NULL, (unsigned) -1,
								  "/dev/null", CLIENT_REMEMBER_OPTIONS);

	/* It forgets their names once it has read them. */
	return link->mysql->options.my_cnf_file == NULL && link->mysql->options.my_cnf_group == NULL;
}

/*
 * Set link->connector_verifies.  It is true if the URI says nothing of TLS, and Connector/C, left
 * to itself, would verify the server.  Returns false on failure.
 *
 * That depends on its version and on how it was built, which shows only once the handle has an
 * option such as MYSQL_OPT_NONBLOCK.  An option file can also turn it off.  The link's own handle
 * reads the files with the switch off, to see whether they turn it on, so this takes a second one.
 */
static bool
ask_if_connector_verifies(LlrMariaLink *link)
{
	LlrMariaLink trial = {.api = link->api, .address = link->address};
	my_bool verifies = false;
	bool succeeded = true;

	if (link->address->ssl == LLR_SSL_UNSAID)
		link->api->mysql_get_optionv(link->mysql, MYSQL_OPT_SSL_VERIFY_SERVER_CERT, &verifies);
	if (verifies && has_option_files(link->address))
	{
		trial.mysql = link->api->mysql_init(NULL);
		succeeded = trial.mysql != NULL &&
					set_option(&trial, MYSQL_OPT_SSL_VERIFY_SERVER_CERT, &verifies) &&
					read_option_files(&trial);
		if (succeeded)
			link->api->mysql_get_optionv(trial.mysql, MYSQL_OPT_SSL_VERIFY_SERVER_CERT, &verifies);
		link->api->mysql_close(trial.mysql);
	}
	link->connector_verifies = verifies != 0;
	return succeeded;
}

/*
 * Set the options for the link's address, before connecting.  Returns false on failure.
 *
 * A silent reconnection would run the rest of a transaction's statements outside it, and LOAD DATA
 * LOCAL lets the server read our files, so both are turned off after the option files are read.
 */
bool
llr_maria_link_set_options(LlrMariaLink *link)
{
	const LlrAddress *address = link->address;

	return set_option(link, MYSQL_OPT_CONNECT_TIMEOUT, &(unsigned){CONNECT_SECONDS}) &&
		   set_option(link, MYSQL_OPT_PROTOCOL,
					  wants_tcp(address) ? &(unsigned){MYSQL_PROTOCOL_TCP} : NULL) &&
		   set_option(link, MYSQL_SET_CHARSET_NAME, "utf8mb4") &&
		   set_option(link, MYSQL_OPT_NONBLOCK, &(size_t){STACK_BYTES}) &&
		   set_option(link, MYSQL_OPT_SSL_CA, address->ssl_ca) &&
		   set_option(link, MYSQL_OPT_SSL_CERT, address->ssl_cert) &&
		   set_option(link, MYSQL_OPT_SSL_KEY, address->ssl_key) &&
		   ask_if_connector_verifies(link) &&
		   set_option(link, MYSQL_OPT_SSL_VERIFY_SERVER_CERT, &(my_bool){false}) &&
		   read_option_files(link) && set_option(link, MYSQL_OPT_RECONNECT, &(my_bool){false}) &&
		   set_option(link, MYSQL_OPT_LOCAL_INFILE, &(unsigned){0}) && llr_maria_link_set_tls(link);
}

/* Finish a new connection.  The link is then IDLE, or BROKEN if it is not what was asked for. */
void
llr_maria_link_connected(LlrMariaLink *link)
{
	static const int keepalive[][3] = {{SOL_SOCKET, SO_KEEPALIVE, 1},
									   {IPPROTO_TCP, TCP_KEEPIDLE, 10},
									   {IPPROTO_TCP, TCP_KEEPINTVL, 5},
									   {IPPROTO_TCP, TCP_KEEPCNT, 4}};
	int socket = link->api->mysql_get_socket(link->mysql);
	const char *tls_fault = llr_maria_link_tls_fault(link);
	struct sockaddr_storage name = {0};

	link->state = LLR_MARIA_IDLE;

	/* Notice a silent network as soon as for PostgreSQL.  On a Unix socket this does no harm. */
	for (int i = 0; i < LLR_LENGTH(keepalive); i++)
		setsockopt(socket, keepalive[i][0], keepalive[i][1], &keepalive[i][2], sizeof(int));
	llr_silence_watch(&link->silence, socket);

	/*
	 * A program that inherited the socket would keep the connection open after we died, and
	 * recovery cannot end a branch while its connection is open.
	 */
	fcntl(socket, F_SETFD, FD_CLOEXEC);

	if (wants_tcp(link->address) &&
		getsockname(socket, (struct sockaddr *) &name, &(socklen_t){sizeof(name)}) == 0 &&
		name.ss_family == AF_UNIX)
		llr_maria_link_break(
			link, LLR_STATE_CANNOT_CONNECT,
			"the address has a port, but an option file sets the protocol to \"socket\"");
	else if (tls_fault != NULL)
		llr_maria_link_break(link, LLR_STATE_CANNOT_CONNECT, tls_fault);
}
