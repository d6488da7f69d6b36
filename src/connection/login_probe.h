/*
 * login_probe.h
 *	  Finds out what a user mapping is good for, by logging in as the resolver does.
 */
#ifndef LLR_LOGIN_PROBE_H
#define LLR_LOGIN_PROBE_H

#include "connection/connection.h"

typedef enum LlrProbeResult
{
	LLR_PROBE_SILENT,     /* the node did not answer in time */
	LLR_PROBE_REFUSED,    /* the login failed, or may not be tried */
	LLR_PROBE_OTHER_ROLE, /* the login works, but cannot act as the role */
	LLR_PROBE_GOOD
} LlrProbeResult;

extern bool llr_probe_may_connect(LlrConnection *connection);
extern LlrProbeResult llr_probe_login(LlrConnection *connection, const char *role,
									  int64 timeout_ms);
extern void llr_probe_disconnect(LlrConnection *connection);
extern const char *llr_login_role(const PGconn *open);

#endif
