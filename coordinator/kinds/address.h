/*
 * address.h
 *	  Where a node of another kind is, as the configuration file says it.
 *
 * Any part of the text may be a misplaced password, so no error made here quotes it.
 */
#ifndef LLR_ADDRESS_H
#define LLR_ADDRESS_H

#include "base/error.h"
#include "llr_resource.h"

/* A part that was not given is NULL. */
typedef struct LlrAddress
{
	char *text; /* holds the parts */

	/* mariadb:// and mysql:// */
	char *user;
	char *password;
	char *host;
	unsigned port;
	char *database;
	char *socket;
	char *defaults_file;
	char *defaults_group;
	char *ssl; /* "required" or "verify" */
	char *ssl_ca;
	char *ssl_cert;
	char *ssl_key;

	/* xa: and resource: */
	char *library;
	char *symbol;
	char *open;
	char *identity;
} LlrAddress;

/* Whatever has none of our prefixes is libpq's. */
extern LlrKind llr_address_kind(const char *text);

/* How long the prefix is that stands before "keyword=value" pairs, with its blanks; or 0. */
extern size_t llr_address_pairs_offset(const char *text);

/*
 * Fill a zeroed address, or add a detail and a hint to the error.  Call llr_address_free() whatever
 * the result.
 */
extern bool llr_address_parse(const char *text, LlrAddress *address, LlrError *error);
extern void llr_address_free(LlrAddress *address);

#endif
