/*
 * session.h
 *	  The inside of a session of libllr, whose public interface is llr.h.
 *
 * A session has a node for each entry under [nodes], and runs one transaction over them at a
 * time.  The library decides which nodes take part, and what the application is told.  The commit
 * itself is the business of engine/transaction.c, which a backend uses too.
 *
 * These files implement sessions and transactions.  Each calls only those above it:
 *
 *	session.c       the state, errors and reports, and finding a node
 *	wait.c          waiting for nodes, and cancel requests
 *	victim.c        recognising a cancel that broke a deadlock
 *	transaction.c   beginning a transaction, joining it and failing it
 *	pin.c           choosing the last resource early, for XA
 *	other_nodes.c   statements and handles on nodes that are not PostgreSQL
 *	work.c          statements and connections on PostgreSQL nodes
 *	savepoint.c     savepoints that cover every node
 *	commit.c        early prepare, commit and rollback
 *	heuristic.c     noting a branch that its resource ended by itself
 *	open.c          opening and closing
 *
 * For the calls that work outside a transaction, such as llr_recover(), see operation.h.
 *
 * Unless its comment says otherwise, a function that fails returns false or NULL, and leaves the
 * reason in session->error.  Nothing here prints or exits, and every allocation may fail.
 */
#ifndef LLR_SESSION_H
#define LLR_SESSION_H

#include <stdatomic.h>
#include <sys/types.h>

#include "engine/transaction.h"
#include "library/config.h"
#include "llr.h"
#include "postgres/pg_node.h"

/*
 * The life cycle of a session.  Only llr_session_set_state() changes the state.
 *
 * 1. It starts as UNUSABLE.  If llr_open() fails, it stays so, and keeps that error until it is
 *    closed.  Otherwise it becomes IDLE.
 *
 * 2. llr_begin() makes it ACTIVE.  A call that fails now keeps the transaction from committing, but
 *    the session stays ACTIVE, because rolling back to a savepoint can undo the failure.  An early
 *    prepare leaves it ACTIVE too, and shows in the protocol's phase, which is then HELD.
 *
 * 3. It becomes DOOMED if llr_prepare() fails, or llr_rollback_to() cannot undo the work, or
 *    llr_wait() cannot finish.  No savepoint helps then, and no node takes more work.
 *
 * 4. llr_commit() or llr_rollback() makes an ACTIVE or DOOMED session IDLE again.
 */
typedef enum LlrSessionState
{
	LLR_SESSION_UNUSABLE = 0,
	LLR_SESSION_IDLE,
	LLR_SESSION_ACTIVE,
	LLR_SESSION_DOOMED
} LlrSessionState;

struct LlrSession
{
	LlrWaiter waiter;              /* first, so that its callbacks can cast it to the session */
	_Atomic LlrSessionState state; /* llr_cancel() reads it from any thread */

	/* Set by llr_open(). */
	pid_t process; /* the one that opened the session, and alone may use it */
	uint64_t tag;  /* shared by its connections, to detect deadlocks: see postgres/tag.h */
	LlrConfig config;
	LlrNode **nodes; /* of any kind, in the order of config.nodes */

	/* See wait.c. */
	atomic_bool cancel_requested; /* by llr_cancel(), and no wait has acted on it yet */
	bool cancel_taken;            /* some wait has consumed a request: see llr_watch() */
	int wake_pipe[2];

	LlrError error;       /* of the current or last call */
	LlrBuffer error_text; /* holds the result of llr_error_message() */
	LlrReporter reporter; /* or NULL */
	void *reporter_argument;
	LlrBuffer report_text; /* holds a report while the reporter runs */

	/* The current transaction, or the last one if the session is IDLE. */
	LlrTransaction transaction;
	LlrIsolation isolation;
	bool read_only;
	LlrError failure;  /* if set, why it cannot commit: see transaction.c */
	char **savepoints; /* their names, oldest first */
	int savepoint_count;
	int savepoints_before_prepare; /* how many of them are older than the early prepare */

	/* The pinned last resource, if a node of another kind has joined: see pin.c. */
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
