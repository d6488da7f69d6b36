/*
 * link_tls.c
 *	  Gives a connection the TLS that its address asks for, whichever Connector/C is loaded.
 *
 * Left to itself, each version of Connector/C reads the same options differently.  3.4 verifies the
 * server unless it is told not to, which also rules out a server that has no TLS.  When it is told
 * to, it still skips the check of the name on a socket or the loopback address, and may accept a
 * certificate that nobody has signed.  3.3 checks the certificate whenever it has a CA, and 3.4
 * does not.  Unless they are verifying, both go on in the clear with a server that has no TLS.
 *
 * So we work out what is wanted, set every option explicitly, and check the result ourselves.  Each
 * check is made before the login if Connector/C gives us the chance, so that the password does not
 * go to a server that is then refused.  The same checks after the login are the ones that count.
 *
 * A URI that says nothing of TLS must not get less than Connector/C would give it.  With 3.4 it has
 * TLS whenever the server offers that, and Connector/C's own check if that is on by default.
 */
#include "kinds/mariadb/link.h"

#include <string.h>
#include <sys/socket.h>

#include <ma_pvio.h>

#include "kinds/symbol.h"

/* MARIADB_OPT_TLS_VERIFICATION_CALLBACK, which the headers of Connector/C 3.3 lack. */
#define OPTION_VERIFICATION_CALLBACK ((enum mysql_option) 7031)

#define FIRST_VERSION_WITH_DEFAULT_TLS 30400

#define LINK_KEY "llr_link"
#define NO_TLS_MESSAGE "the server does not offer TLS"

/* The start of a MARIADB_TLS.  Its header needs another, which Connector/C 3.4 does not install. */
typedef struct ConnectorTls
{
	void *data;
	MARIADB_PVIO *pvio;
	void *session; /* of the TLS library */
} ConnectorTls;

/* Each of these makes Connector/C use TLS. */
static const enum mysql_option tls_options[] = {
	MYSQL_OPT_SSL_CA,     MYSQL_OPT_SSL_CAPATH,    MYSQL_OPT_SSL_CERT,          MYSQL_OPT_SSL_KEY,
	MYSQL_OPT_SSL_CIPHER, MARIADB_OPT_TLS_PEER_FP, MARIADB_OPT_TLS_PEER_FP_LIST};

static bool
has_text(const LlrMariaLink *link, enum mysql_option option)
{
	const char *value = NULL;

	link->api->mysql_get_optionv(link->mysql, option, (void *) &value);
	return value != NULL;
}

static bool
has_flag(const LlrMariaLink *link, enum mysql_option option)
{
	my_bool value = false;

	link->api->mysql_get_optionv(link->mysql, option, &value);
	return value != 0;
}

/* An option file can ask for more than the address does, but not for less. */
static LlrMariaTls
wanted_tls(const LlrMariaLink *link)
{
	LlrSslMode mode = link->address->ssl;
	bool encrypt = mode == LLR_SSL_REQUIRED || has_flag(link, MYSQL_OPT_SSL_ENFORCE);

	if (mode == LLR_SSL_DISABLED)
		return LLR_TLS_NONE;
	if (mode == LLR_SSL_VERIFY || has_flag(link, MYSQL_OPT_SSL_VERIFY_SERVER_CERT))
		return LLR_TLS_NAME;
	if (has_text(link, MYSQL_OPT_SSL_CA) || has_text(link, MYSQL_OPT_SSL_CAPATH))
		return LLR_TLS_ISSUER;
	for (int i = 0; i < LLR_LENGTH(tls_options); i++)
		encrypt = encrypt || has_text(link, tls_options[i]);
	if (encrypt)
		return LLR_TLS_ENCRYPTED;
	return link->api->mysql_get_client_version() >= FIRST_VERSION_WITH_DEFAULT_TLS ? LLR_TLS_OFFERED
																				   : LLR_TLS_NONE;
}

/*
 * Set Connector/C's two switches to go with link->tls.  Returns false on failure.
 *
 * If it verifies, it refuses a server without TLS.  So with LLR_TLS_OFFERED that has to wait for
 * the greeting.  We do not see one on a Unix socket, where Connector/C trusts any server anyway.
 */
static bool
set_switches(const LlrMariaLink *link)
{
	my_bool encrypt = (my_bool) (link->tls != LLR_TLS_NONE);
	my_bool verify = (my_bool) (link->tls == LLR_TLS_NAME ||
								(link->tls > LLR_TLS_OFFERED && link->connector_verifies));

	return link->api->mysql_optionsv(link->mysql, MYSQL_OPT_SSL_ENFORCE, &encrypt) == 0 &&
		   link->api->mysql_optionsv(link->mysql, MYSQL_OPT_SSL_VERIFY_SERVER_CERT, &verify) == 0;
}

/* Return what is wrong with the server's certificate, or NULL. */
static const char *
certificate_fault(const LlrMariaLink *link, const ConnectorTls *tls)
{
	return llr_certificate_fault(tls->session,
								 link->tls == LLR_TLS_NAME ? link->mysql->host : NULL);
}

/*
 * Connector/C 3.4 calls this between the TLS handshake and the login, in place of its own check.
 * It overrules a refusal on a local connection, so shut the socket down too.
 */
static int
verify_before_login(const ConnectorTls *tls, unsigned flags)
{
	__typeof__(mysql_get_optionv) *get_option;
	LlrMariaLink *link = NULL;

	(void) flags;
	if (!llr_symbol_find(LLR_CONNECTOR_LIBRARY, "mysql_get_optionv", (void *) &get_option))
		return 1;
	get_option(tls->pvio->mysql, MARIADB_OPT_USERDATA, LINK_KEY, &link);
	if (link == NULL)
		return 1;
	link->tls_fault = certificate_fault(link, tls);
	if (link->tls_fault == NULL)
		return 0;
	shutdown(link->api->mysql_get_socket(link->mysql), SHUT_RDWR);
	return 1;
}

/*
 * Set link->tls, and the options that go with it.  The files of the address and of the option files
 * must be set already.  Returns false on failure.
 */
bool
llr_maria_link_set_tls(LlrMariaLink *link)
{
	__typeof__(mysql_optionsv) *set = link->api->mysql_optionsv;
	MYSQL *mysql = link->mysql;

	link->tls = wanted_tls(link);
	for (int i = 0; link->tls == LLR_TLS_NONE && i < LLR_LENGTH(tls_options); i++)
		set(mysql, tls_options[i], NULL);
	if (!set_switches(link))
		return false;

	/*
	 * The check that the callback would replace is also the one that compares a fingerprint, and
	 * may be the only one that looks at the name.
	 */
	if (link->tls < LLR_TLS_ISSUER || (link->tls == LLR_TLS_ISSUER && link->connector_verifies) ||
		has_text(link, MARIADB_OPT_TLS_PEER_FP) || has_text(link, MARIADB_OPT_TLS_PEER_FP_LIST))
		return true;

	/* Connector/C 3.3 refuses the callback, and makes the same checks by itself. */
	return set(mysql, OPTION_VERIFICATION_CALLBACK, verify_before_login) != 0 ||
		   set(mysql, MARIADB_OPT_USERDATA, LINK_KEY, link) == 0;
}

/*
 * Call this when connect() has ended, and Connector/C has yet to read the server's greeting.  If we
 * need TLS and that offers none, return that as the reason to refuse it, and otherwise NULL.
 * Connector/C would log in all the same, and with MySQL's caching_sha2_password it would send the
 * password as it is, in the belief that it had TLS.  This also settles LLR_TLS_OFFERED, one way or
 * the other.
 *
 * After the packet's header come the protocol's number, the version as a string, 13 other bytes,
 * and the capabilities.  An error in place of a greeting is left to Connector/C.
 */
const char *
llr_maria_link_greeting_fault(LlrMariaLink *link)
{
	enum
	{
		PROTOCOL_AT = 4,
		VERSION_AT = 5,
		BEFORE_CAPABILITIES = 13
	};
	int socket = link->api->mysql_get_socket(link->mysql);
	struct sockaddr_storage peer;
	unsigned char bytes[512] = {0};
	ssize_t length;
	size_t at;
	bool lacks_tls;

	/* If connect() has failed, recv() would take the error that Connector/C is about to ask for. */
	if (link->tls == LLR_TLS_NONE ||
		getpeername(socket, (struct sockaddr *) &peer, &(socklen_t){sizeof(peer)}) != 0)
		return NULL;
	length = recv(socket, bytes, sizeof(bytes) - 1, MSG_PEEK | MSG_DONTWAIT);
	at = VERSION_AT + strlen((char *) bytes + VERSION_AT) + 1 + BEFORE_CAPABILITIES;
	lacks_tls = length >= (ssize_t) at + 2 && bytes[PROTOCOL_AT] == PROTOCOL_VERSION &&
				((bytes[at + 1] << 8) & CLIENT_SSL) == 0;
	if (link->tls != LLR_TLS_OFFERED)
		return lacks_tls ? NO_TLS_MESSAGE : NULL;

	/* If the greeting has come in pieces, Connector/C has to see for itself. */
	if (lacks_tls)
		link->tls = LLR_TLS_NONE;
	else if (length >= (ssize_t) at + 2 || link->connector_verifies)
		link->tls = LLR_TLS_ENCRYPTED;
	return set_switches(link) ? NULL : "out of memory";
}

/* After the login, return why the connection falls short of link->tls, or NULL if it does not. */
const char *
llr_maria_link_tls_fault(const LlrMariaLink *link)
{
	if (link->tls <= LLR_TLS_OFFERED)
		return NULL;
	if (link->api->mysql_get_ssl_cipher(link->mysql) == NULL)
		return NO_TLS_MESSAGE;
	return link->tls >= LLR_TLS_ISSUER ? certificate_fault(link, link->mysql->net.pvio->ctls)
									   : NULL;
}

/*
 * Call this before each batch.  Under TLS, Connector/C's calls suspend only if the socket does not
 * block, and it makes the socket block as it connects, and whenever the application uses the
 * handle. Neither a time-out nor a cancel request could then end a wait.  Connector/C remembers the
 * mode, so it must make the change itself.
 */
void
llr_maria_link_stop_blocking(const LlrMariaLink *link)
{
	MARIADB_PVIO *pvio = link->mysql->net.pvio;

	if (pvio != NULL && pvio->ctls != NULL)
		pvio->methods->blocking(pvio, false, NULL);
}
