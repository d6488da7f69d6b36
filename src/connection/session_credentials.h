/*
 * session_credentials.h
 *	  The credentials that a session got from its client, and that the resolver lacks.
 */
#ifndef LLR_SESSION_CREDENTIALS_H
#define LLR_SESSION_CREDENTIALS_H

#include "libpq-fe.h"

#include "connection/user_mapping.h"

/* What a connection has logged in with. */
typedef enum LlrCredentials
{
	LLR_CREDENTIALS_SERVER,  /* what the resolver has too: the catalogs, and the server's files */
	LLR_CREDENTIALS_SESSION, /* the session's own */
	LLR_CREDENTIALS_UNKNOWN  /* libpq ran out of memory */
} LlrCredentials;

extern const char *llr_conninfo_for_session(const LlrLogin *login);
extern const char *llr_conninfo_for_resolver(const LlrLogin *login);
extern bool llr_session_offers_credentials(const LlrLogin *login);
extern LlrCredentials llr_session_credentials_used(const LlrLogin *login, PGconn *open);

#endif
