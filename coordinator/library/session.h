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
extern void *llr_session_calloc(LlrSession *session, int count, size_t size);
extern void llr_session_report(LlrSession *session, LlrLevel level, const LlrError *report);
extern bool llr_session_enter(LlrSession *session);
extern bool llr_session_enter_idle(LlrSession *session);
extern bool llr_session_enter_transaction(LlrSession *session);
extern LlrPgNode *llr_as_pg(LlrNode *node);
extern LlrPgNode *llr_session_pg(const LlrSession *session, int index);
extern LlrPgNode *llr_session_log(const LlrSession *session, int rank);
extern void llr_session_init_extra(const LlrSession *session, int rank, LlrPgNode *pg);
extern LlrNode *llr_session_find_node(LlrSession *session, const char *name);
extern LlrPgNode *llr_session_find_pg(LlrSession *session, const char *name);

/* wait.c */
extern bool llr_session_init_waiter(LlrSession *session);
extern void llr_session_settle(LlrSession *session, LlrNode *only);
extern bool llr_session_await(LlrSession *session, int64_t deadline_ms);
extern bool llr_session_await_node(LlrSession *session, LlrNode *node, int64_t deadline_ms);

/* victim.c */
extern PGresult *llr_session_ask_if_victim(LlrSession *session);

/* transaction.c */
extern void llr_session_join(LlrSession *session, LlrPgNode *pg);
extern void llr_session_join_last_resources(LlrSession *session);
extern bool llr_session_fail(LlrSession *session);
extern bool llr_session_doom(LlrSession *session);
extern bool llr_session_check_for_stop(LlrSession *session);
extern bool llr_session_is_sound(LlrSession *session);
extern bool llr_session_may_use(LlrSession *session, const LlrNode *node);

/* work.c */
extern bool llr_session_update_loans(LlrSession *session);

/* savepoint.c */
extern void llr_session_drop_savepoints(LlrSession *session, int keep);

#endif
