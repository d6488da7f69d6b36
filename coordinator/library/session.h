/*
 * session.h
 *	  The inside of a library session.
 */
#ifndef LLR_SESSION_H
#define LLR_SESSION_H

#include <stdatomic.h>
#include <sys/types.h>

#include "engine/transaction.h"
#include "library/config.h"
#include "llr.h"
#include "postgres/pg_node.h"

typedef enum LlrSessionState
{
	LLR_SESSION_UNUSABLE = 0,
	LLR_SESSION_IDLE,
	LLR_SESSION_ACTIVE,
	LLR_SESSION_DOOMED
} LlrSessionState;

struct LlrSession
{
	LlrWaiter waiter;              /* first, so that it can be cast to its session */
	_Atomic LlrSessionState state; /* llr_cancel() reads it from any thread */
	pid_t process;
	uint64_t tag; /* of its connections: see nodes/tag.h */
	LlrConfig config;
	LlrNode **nodes; /* one for each configured node, of any kind: see llr_session_pg() */

	atomic_bool cancel_requested;
	bool cancel_taken; /* by any wait, for a call that must end though that wait goes on */
	int wake_pipe[2];

	LlrError error; /* of the last call */
	LlrBuffer error_text;
	LlrReporter reporter;
	void *reporter_argument;
	LlrBuffer report_text;

	LlrTransaction transaction;
	LlrBuffer begin_sql;
	LlrError failure; /* the first one that no node remembers for us */
	char **savepoints;
	int savepoint_count;
	int savepoints_before_prepare;

	/* For nodes of other kinds: see other_nodes.c. */
	LlrIsolation isolation;
	bool read_only;
	bool pinned_is_idle; /* it has done nothing but issue the gid */
	char pinned_gid[LLR_NAME_SIZE];
};

/* session.c */
extern void llr_session_set_state(LlrSession *session, LlrSessionState state);
extern bool llr_session_in_transaction(const LlrSession *session);

/* The node as a PostgreSQL one, or NULL if it is of another kind.  No last resource is. */
extern LlrPgNode *llr_as_pg(LlrNode *node);
extern LlrPgNode *llr_session_pg(const LlrSession *session, int index);

/* Every call starts with one of these.  They clear the error, or set it and return false. */
extern bool llr_session_enter(LlrSession *session);
extern bool llr_session_enter_idle(LlrSession *session);
extern bool llr_session_enter_transaction(LlrSession *session);

extern void llr_session_report(LlrSession *session, LlrLevel level, const LlrError *report);

/* The node of that name, or else NULL with the error set. */
extern LlrNode *llr_session_find_any(LlrSession *session, const char *name);

/* The same, for what only PostgreSQL can do: a node of another kind is an error too. */
extern LlrPgNode *llr_session_find_node(LlrSession *session, const char *name);

/* wait.c */

/* Wait for a phase two that "wait = decision" left running: on one node, or on all if NULL. */
extern void llr_session_settle(LlrSession *session, LlrPgNode *only);
extern void llr_session_settle_any(LlrSession *session, LlrNode *only);

/* Wait for the waiter's nodes.  If that is cut short, stop them, set the error and return false. */
extern bool llr_session_await(LlrSession *session, int64_t deadline_ms);

/* The same for one node, whose reply must be YES. */
extern bool llr_session_await_node(LlrSession *session, LlrPgNode *pg, int64_t deadline_ms);
extern bool llr_session_await_any(LlrSession *session, LlrNode *node, int64_t deadline_ms);

/* transaction.c */
extern bool llr_session_check_for_stop(LlrSession *session);

/* Bring a node into the transaction, as yet with nothing open on it. */
extern void llr_session_join(LlrSession *session, LlrPgNode *pg);

/* Bring in every possible last resource, even those that the application has not touched. */
extern void llr_session_join_last_resources(LlrSession *session);

/* Whether the application may use the node now; if not, the error says why. */
extern bool llr_session_may_use(LlrSession *session, const LlrNode *node);

/* Remember the session's error as the reason why the transaction cannot commit.  Returns false. */
extern bool llr_session_fail(LlrSession *session);
extern bool llr_session_doom(LlrSession *session);

/* Whether the transaction could still commit; if not, the error says why. */
extern bool llr_session_is_sound(LlrSession *session);

/* work.c */

/* Give the savepoints to the connections that the application holds. */
extern bool llr_session_update_loans(LlrSession *session);

/* savepoint.c */
extern void llr_session_drop_savepoints(LlrSession *session, int keep);

#endif
