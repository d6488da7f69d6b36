/*
 * certificate.c
 *	  Asks Connector/C's TLS library about the certificate of a server.
 *
 * Connector/C is built with either OpenSSL or GnuTLS, and has given that library the authorities to
 * trust.  llr links against neither.  It finds the few functions that it needs among the libraries
 * that Connector/C has loaded, so their types are spelt out here, with void for each opaque one.
 * link_tls.c says why Connector/C's own verdict will not do.
 */
#include "kinds/mariadb/link.h"

#include "kinds/symbol.h"

#define FIND(pointer, name) llr_symbol_find(LLR_CONNECTOR_LIBRARY, name, (void *) &(pointer))

#define UNTRUSTED                                                                                  \
	"the server's certificate is not signed by a trusted authority, or is not valid now"
#define WRONG_NAME "the server's certificate does not have the host's name"
#define UNVERIFIABLE "the server's certificate cannot be verified with Connector/C's TLS library"

static const char *
ask_openssl(void *session, const char *host)
{
	long (*verify_result)(const void *session);
	void *(*get_certificate)(const void *session);
	int (*check_host)(void *certificate, const char *name, size_t length, unsigned flags,
					  char **matched);
	int (*check_address)(void *certificate, const char *address, unsigned flags);
	void (*free_certificate)(void *certificate);
	const char *fault = NULL;
	void *certificate;

	/* OpenSSL 3 and 1.1 have different names for one of these. */
	if (!FIND(verify_result, "SSL_get_verify_result") ||
		!(FIND(get_certificate, "SSL_get1_peer_certificate") ||
		  FIND(get_certificate, "SSL_get_peer_certificate")) ||
		!FIND(check_host, "X509_check_host") || !FIND(check_address, "X509_check_ip_asc") ||
		!FIND(free_certificate, "X509_free"))
		return UNVERIFIABLE;

	/* The result is also 0 if the server has shown no certificate at all. */
	certificate = get_certificate(session);
	if (certificate == NULL || verify_result(session) != 0)
		fault = UNTRUSTED;
	else if (host != NULL && check_host(certificate, host, 0, 0, NULL) != 1 &&
			 check_address(certificate, host, 0) != 1)
		fault = WRONG_NAME;
	free_certificate(certificate);
	return fault;
}

/*
 * Return what is wrong with the certificate that the server has shown in this session of the TLS
 * library, or NULL if nothing is.  Unless "host" is NULL, the certificate must have that name.
 */
const char *
llr_certificate_fault(void *session, const char *host)
{
	int (*verify_peers)(void *session, const char *host, unsigned *status);
	unsigned status = 0;

	if (!FIND(verify_peers, "gnutls_certificate_verify_peers3"))
		return ask_openssl(session, host);
	if (verify_peers(session, NULL, &status) != 0 || status != 0)
		return UNTRUSTED;
	return verify_peers(session, host, &status) != 0 || status != 0 ? WRONG_NAME : NULL;
}
