/*
 * link_options.c
 *	  Sets the options of a new connection, and checks that they have held.
 *
 * link.c calls this just before connecting, and again just after.  The second look is needed
 * because Connector/C reads option files while it connects, which can override what we set, and
 * because it does not enforce all that it is asked for.
 */
#include "kinds/mariadb/link.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/socket.h>

/* Connector/C runs a non-blocking call on a stack of its own, name lookup and TLS included. */
#define STACK_BYTES ((size_t) 256 * 1024)

static bool
wants_tls(const LlrAddress *address)
{
	return address->ssl != NULL || address->ssl_ca != NULL || address->ssl_cert != NULL ||
		   address->ssl_key != NULL;
}

/*
 * A port asks for TCP.  Otherwise Connector/C would ignore the port for "localhost", and connect to
 * whichever server has the default socket.
 */
static bool
wants_tcp(const LlrAddress *address)
{
	return address->port != 0 && address->socket == NULL;
}

/* Set an option, unless the value is NULL.  Returns false on failure. */
static bool
set_option(const LlrMariaLink *link, enum mysql_option option, const void *value)
{
	return value == NULL || link->api->mysql_options(link->mysql, option, value) == 0;
}

/*
 * Set the options that no option file may override.  A silent reconnection would run the rest of a
 * transaction's statements outside it, and LOAD DATA LOCAL lets the server read our files.
 */
static bool
set_safeguards(const LlrMariaLink *link)
{
	return set_option(link, MYSQL_OPT_RECONNECT, &(my_bool){false}) &&
		   set_option(link, MYSQL_OPT_LOCAL_INFILE, &(unsigned){0});
}

/* Set the options for the link's address, before connecting.  Returns false on failure. */
bool
llr_maria_link_set_options(const LlrMariaLink *link)
{
	const LlrAddress *address = link->address;
	my_bool tls = (my_bool) wants_tls(address);
	my_bool verify = (my_bool) (address->ssl != NULL ? strcmp(address->ssl, "verify") == 0 : tls);

	return set_safeguards(link) && set_option(link, MYSQL_OPT_NONBLOCK, &(size_t){STACK_BYTES}) &&
		   set_option(link, MYSQL_OPT_CONNECT_TIMEOUT, &(unsigned){LLR_MARIA_CONNECT_SECONDS}) &&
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

/* Finish a new connection.  The link is then IDLE, or BROKEN if it is not what was asked for. */
void
llr_maria_link_connected(LlrMariaLink *link)
{
	static const int keepalive[][3] = {{SOL_SOCKET, SO_KEEPALIVE, 1},
									   {IPPROTO_TCP, TCP_KEEPIDLE, 10},
									   {IPPROTO_TCP, TCP_KEEPINTVL, 5},
									   {IPPROTO_TCP, TCP_KEEPCNT, 4},
									   {IPPROTO_TCP, TCP_USER_TIMEOUT, 30000}};
	int socket = link->api->mysql_get_socket(link->mysql);
	struct sockaddr_storage name = {0};

	link->state = LLR_MARIA_IDLE;

	/* Notice a silent network as soon as for PostgreSQL.  On a Unix socket this does no harm. */
	for (int i = 0; i < LLR_LENGTH(keepalive); i++)
		setsockopt(socket, keepalive[i][0], keepalive[i][1], &keepalive[i][2], sizeof(int));

	/*
	 * A program that inherited the socket would keep the connection open after we died, and
	 * recovery cannot end a branch while its connection is open.
	 */
	fcntl(socket, F_SETFD, FD_CLOEXEC);

	/* Set these again, since an option file may have changed them. */
	if (!set_safeguards(link))
		llr_maria_link_break(link, LLR_STATE_OUT_OF_MEMORY, "out of memory");

	else if (wants_tcp(link->address) &&
			 getsockname(socket, (struct sockaddr *) &name, &(socklen_t){sizeof(name)}) == 0 &&
			 name.ss_family == AF_UNIX)
		llr_maria_link_break(
			link, LLR_STATE_CANNOT_CONNECT,
			"the address has a port, but an option file sets the protocol to \"socket\"");

	/* Unless it is verifying, Connector/C goes on in the clear with a server that has no TLS. */
	else if (wants_tls(link->address) && link->api->mysql_get_ssl_cipher(link->mysql) == NULL)
		llr_maria_link_break(link, LLR_STATE_CANNOT_CONNECT, "the server does not offer TLS");
}
