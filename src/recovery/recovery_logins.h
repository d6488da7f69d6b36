/*
 * recovery_logins.h
 *	  Chooses among a node's user mappings: one to list its branches, and one to end each.
 */
#ifndef LLR_RECOVERY_LOGINS_H
#define LLR_RECOVERY_LOGINS_H

#include "connection/connection.h"
#include "maintenance/sweeper.h"

/* A node's logins.  It is allocated in the memory context of the recovery. */
typedef struct LlrLogins
{
	List *connections;    /* one for each login, the best first */
	List *finishers;      /* which of them serves each role, as far as we know */
	int64 next_choice_ms; /* before which the logins are not gone through again */
	bool names_database;  /* so they all lead to the same one */
} LlrLogins;

extern void llr_logins_open(LlrLogins *logins, const ForeignServer *server);
extern void llr_logins_close(LlrLogins *logins);

/* Have a sweep that is between two steps go on with the best login that the node accepts. */
extern void llr_logins_choose(LlrLogins *logins, LlrSweep *sweep);
extern bool llr_logins_is_best(const LlrLogins *logins, const LlrNode *node);

/* The connection that can act as the role, if the usual one cannot; or else NULL. */
extern LlrConnection *llr_logins_as_role(LlrLogins *logins, LlrConnection *usual, const char *role);

/* Whether none can.  It may ask the node, which replaces the usual connection's last result. */
extern bool llr_logins_lack_role(LlrLogins *logins, const LlrConnection *usual, const char *role);

#endif
