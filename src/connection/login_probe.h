/*
 * login_probe.h
 *	  Finds out, by logging in as the resolver does, what a user mapping is good for.
 */
#ifndef LLR_LOGIN_PROBE_H
#define LLR_LOGIN_PROBE_H

#include "connection/connection.h"

typedef enum LlrProbeResult
{
	LLR_PROBE_SILENT,     /* the node did not answer in time */
	LLR_PROBE_REFUSED,    /* the login failed, or may not be tried */
	LLR_PROBE_OTHER_ROLE, /* it works, but cannot act as the role */
	LLR_PROBE_GOOD
} LlrProbeResult;

/* Whether the resolver may use the connection.  If not, its node's error says why. */
extern bool llr_probe_may_connect(LlrConnection *connection);

/*
 * Ask an idle connection whether it can end the prepared transactions of a role on the node, or,
 * with NULL, just whether it works.  It stays open.  After a failure, its node's error says why.
 */
extern LlrProbeResult llr_probe_login(LlrConnection *connection, const char *role,
									  int64 timeout_ms);

/* Close a connection that proved useless, and free its descriptor for the next. */
extern void llr_probe_disconnect(LlrConnection *connection);

/* The role that an open connection logged in as, which a pooler may have chosen. */
extern const char *llr_login_role(const PGconn *open);

#endif
