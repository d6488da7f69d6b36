/*
 * address.h
 *	  The parsed form of the address of a node that is not PostgreSQL.  See address.c.
 */
#ifndef LLR_ADDRESS_H
#define LLR_ADDRESS_H

#include "base/error.h"
#include "llr_resource.h"

/* What a URI asks of TLS.  Unless it is DISABLED, an option file may ask for more. */
typedef enum LlrSslMode
{
	LLR_SSL_UNSAID,
	LLR_SSL_DISABLED,
	LLR_SSL_REQUIRED,
	LLR_SSL_VERIFY
} LlrSslMode;

/* The parts of an address.  A part that was not given is NULL, or 0 for the port. */
typedef struct LlrAddress
{
	char *text; /* a private copy of the address, into which the other fields point */

	/* mariadb:// and mysql:// */
	char *user;
	char *password;
	char *host;
	unsigned port;
	char *database;
	char *socket;
	char *defaults_file;
	char *defaults_group;
	LlrSslMode ssl;
	char *ssl_ca;
	char *ssl_cert;
	char *ssl_key;

	/* xa: and resource: */
	char *library;  /* a shared library, as dlopen() takes it */
	char *symbol;   /* its xa_switch_t or LlrResourceKind */
	char *open;     /* the string to open the resource with */
	char *identity; /* xa: only; names the store, where the open string would not */
} LlrAddress;

extern LlrKind llr_address_kind(const char *text);
extern size_t llr_address_pairs_offset(const char *text);
extern bool llr_address_parse(const char *text, LlrAddress *address, LlrError *error);
extern void llr_address_free(LlrAddress *address);

#endif
