/*
 * recovery_logins.h
 *	  Chooses among a node's user mappings: one to list its branches, and one to end each branch.
 */
#ifndef LLR_RECOVERY_LOGINS_H
#define LLR_RECOVERY_LOGINS_H

#include "connection/connection.h"
#include "maintenance/sweeper.h"

/* One node's logins.  This lives in the memory context of an LlrRecovery. */
typedef struct LlrLogins
{
	List *connections;    /* an LlrConnection for each login, the best first */
	List *finishers;      /* which of them can act as each role, as far as we know */
	int64 next_choice_ms; /* llr_logins_choose() does nothing before this time */
	bool names_database;  /* the server has a dbname, so all lead to one database */
} LlrLogins;

extern void llr_logins_open(LlrLogins *logins, const ForeignServer *server);
extern void llr_logins_add_session(LlrLogins *logins, const ForeignServer *server);
extern void llr_logins_close(LlrLogins *logins);
extern void llr_logins_choose(LlrLogins *logins, LlrSweep *sweep);
extern bool llr_logins_is_best(const LlrLogins *logins, const LlrNode *node);
extern LlrConnection *llr_logins_as_role(LlrLogins *logins, LlrConnection *usual, const char *role);
extern bool llr_logins_lack_role(LlrLogins *logins, const LlrConnection *usual, const char *role);

#endif
