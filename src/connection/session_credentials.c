/*
 * session_credentials.c
 *	  The credentials that a session got from its client, and that the resolver lacks.
 *
 * There are two kinds, and postgres_fdw accepts either in place of a password.  With
 * use_scram_passthrough, a session logs in to the node with the keys of the SCRAM exchange by which
 * its client logged in here.  And a client may have delegated its GSSAPI credentials, which libpq
 * then uses for any connection that the backend makes, without being told to.
 *
 * Both exist only in the backend's memory, and are never stored.  So a connection that was made
 * with them says nothing about whether the resolver could log in: see xact/recoverable.c.
 */
#include "postgres.h"

#include "connection/session_credentials.h"
#include "postgres/pg_connect.h"
#include "support/compat_login.h"

#define SCRAM_METHOD "scram-sha-256"

/*
 * The connection string with which this session uses a login.  A later option overrides an earlier
 * one.  require_auth makes libpq refuse a node that would let us in without checking the keys.
 */
const char *
llr_conninfo_for_session(const LlrLogin *login)
{
	LlrScramKeys keys;

	if (!login->passes_keys || !llr_session_scram_keys(&keys))
		return login->conninfo;
	return psprintf("%s scram_client_key='%s' scram_server_key='%s' require_auth=" SCRAM_METHOD,
					login->conninfo, keys.client, keys.server);
}

/*
 * The connection string with which this process uses a login as the resolver would.
 *
 * With delegated credentials, libpq would prefer GSSAPI encryption, which the resolver cannot have,
 * and the node could then choose another line of pg_hba.conf.  If the login requires that
 * encryption, or the node asks for GSSAPI anyway, llr_connection_permits() refuses the connection.
 * By then libpq has logged in, so it must not pass the credentials on: this is any role's user
 * mapping, and the client has not asked for its node.
 */
const char *
llr_conninfo_for_resolver(const LlrLogin *login)
{
	if (!llr_session_has_delegation())
		return login->conninfo;
	return psprintf("%s gssdelegation=0%s", login->conninfo,
					login->requires_gss ? "" : " gssencmode=disable");
}

/* Whether this session has credentials of its own that a connection through the login may use. */
bool
llr_session_offers_credentials(const LlrLogin *login)
{
	LlrScramKeys keys;

	return llr_session_has_delegation() || (login->passes_keys && llr_session_scram_keys(&keys));
}

/*
 * What a connection of this session has logged in with.  If it is not open, the answer is what a
 * new one might.  This raises no error.
 *
 * An open connection is asked, since postgres_fdw may have made it from other options than the
 * login has now.  libpq prefers the keys to any password.
 */
LlrCredentials
llr_session_credentials_used(const LlrLogin *login, PGconn *open)
{
	LlrScramKeys keys;
	bool used;

	if (PQstatus(open) != CONNECTION_OK)
		used = llr_session_offers_credentials(login);
	else
		used = llr_used_delegation(open);
	if (!used && PQconnectionUsedPassword(open) && llr_session_scram_keys(&keys))
	{
		PQconninfoOption *options = PQconninfo(open);

		if (options == NULL)
			return LLR_CREDENTIALS_UNKNOWN;
		used = strcmp(llr_conninfo_value(options, "scram_client_key"), keys.client) == 0 &&
			   strcmp(llr_conninfo_value(options, "require_auth"), SCRAM_METHOD) == 0;
		PQconninfoFree(options);
	}
	return used ? LLR_CREDENTIALS_SESSION : LLR_CREDENTIALS_SERVER;
}
