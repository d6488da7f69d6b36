/*
 * compat_login.h
 *	  The part of compat.h that concerns what a client's login leaves in its backend.
 *
 * It stands apart because libpq-be.h brings in the headers of OpenSSL.
 */
#ifndef LLR_COMPAT_LOGIN_H
#define LLR_COMPAT_LOGIN_H

#include "libpq-fe.h"
#include "miscadmin.h"
#include "utils/backend_status.h"
#include "utils/guc.h"

#define LLR_HAS_SCRAM_KEYS (PG_VERSION_NUM >= 180000)

/*
 * libpq-be.h would need the headers of GSSAPI, which those of the server do not bring along.  It
 * keeps the layout of Port the same without them.
 */
#if LLR_HAS_SCRAM_KEYS
#include "common/base64.h"
#pragma push_macro("ENABLE_GSS")
#undef ENABLE_GSS
#include "libpq/libpq-be.h"
#pragma pop_macro("ENABLE_GSS")
#endif

/* The keys of a SCRAM exchange, in base64, as libpq takes them. */
typedef struct LlrScramKeys
{
	char client[128];
	char server[128];
} LlrScramKeys;

/*
 * Get the keys with which this session's client logged in.  Returns false if it logged in some
 * other way, or if this version of the server does not keep them.
 */
static inline bool
llr_session_scram_keys(LlrScramKeys *keys)
{
	*keys = (LlrScramKeys){0};
#if LLR_HAS_SCRAM_KEYS
	return MyProcPort != NULL && MyProcPort->has_scram_keys &&
		   pg_b64_encode(MyProcPort->scram_ClientKey, sizeof(MyProcPort->scram_ClientKey),
						 keys->client, sizeof(keys->client) - 1) > 0 &&
		   pg_b64_encode(MyProcPort->scram_ServerKey, sizeof(MyProcPort->scram_ServerKey),
						 keys->server, sizeof(keys->server) - 1) > 0;
#else
	return false;
#endif
}

/*
 * Whether postgres_fdw lets use_scram_passthrough in a user mapping override that of the server.
 * Up to 18.4 it is the other way round, so this asks the server that is running.
 */
static inline bool
llr_mapping_decides_passthrough(void)
{
	return strtol(GetConfigOption("server_version_num", false, false), NULL, 10) > 180004;
}

/* Whether the client of this session has delegated its GSSAPI credentials. */
static inline bool
llr_session_has_delegation(void)
{
#if PG_VERSION_NUM >= 160000
	return MyBEEntry != NULL && MyBEEntry->st_gss && MyBEEntry->st_gssstatus->gss_delegation;
#else
	return false;
#endif
}

/* Whether a connection was made with those.  libpq finds them through the environment. */
static inline bool
llr_used_delegation(const PGconn *open)
{
#if PG_VERSION_NUM >= 160000
	return llr_session_has_delegation() && PQconnectionUsedGSSAPI(open);
#else
	return false;
#endif
}

#endif
