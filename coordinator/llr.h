/*
 * llr.h
 *	  libllr: one atomic transaction across several databases.
 *
 * A session connects to the databases, or nodes, that a configuration file names.  Call
 * llr_begin(), run statements on any nodes with llr_exec(), and call llr_commit().  If several
 * nodes wrote, all but one of them prepare.  That one is the last resource: it has the extension
 * llr, and its ordinary COMMIT decides the whole transaction, whose id is the gid.  A node's part
 * in it is a branch.  Recovery finishes any branch that a crash leaves prepared, in the way that
 * the last resource's log says.
 *
 * A session belongs to one thread at a time, and to the process that opened it.  Sessions share
 * nothing.  The library never prints, exits or changes signal handling.
 *
 * A call that fails leaves its reason in the session: see llr_error_message().  Strings that a
 * session returns belong to it, and last until its next call that is not a plain accessor.  Node
 * names are those of the configuration file, in upper or lower case.  For nodes that are not
 * PostgreSQL, see llr_resource.h.
 */
#ifndef LLR_H
#define LLR_H

#include <stdbool.h>

#include <libpq-fe.h>

#ifdef __cplusplus
extern "C"
{
#endif

	typedef struct LlrSession LlrSession;

	/* How a transaction ended.  The first two are never wrong. */
	typedef enum LlrOutcome
	{
		LLR_COMMITTED = 0,
		LLR_ROLLED_BACK = 1,
		LLR_UNKNOWN = 2 /* keep llr_gid(), and give it to llr_lookup() later */
	} LlrOutcome;

	/* ---- Sessions ---- */

	/*
	 * Read the configuration at config_path; NULL means $LLR_CONFIG, or else ./llr.conf.  Nothing
	 * is connected yet.  Returns NULL only when out of memory; ask llr_ok() about any other
	 * failure.
	 */
	extern LlrSession *llr_open(const char *config_path);

	/* Whether llr_open() succeeded.  If not, every call fails with the same message. */
	extern bool llr_ok(LlrSession *session);

	/* Roll back any open transaction, and free the session.  Takes NULL. */
	extern void llr_close(LlrSession *session);

	/* The configured nodes, in the file's order.  An index out of range gives NULL. */
	extern int llr_node_count(LlrSession *session);
	extern const char *llr_node_name(LlrSession *session, int index);

	/* The index of the node of that name, or -1. */
	extern int llr_node_index(LlrSession *session, const char *node);

	/* The library's version, such as "1.0". */
	extern const char *llr_version(void);

	/* ---- Errors and reports ---- */

	/*
	 * Why the last call failed: a message, then "DETAIL:", "HINT:" and "CONTEXT:" lines if there
	 * are any, with no final newline.  It is "" after a success, except after a commit that some
	 * node has not finished: see llr_unfinished().
	 */
	extern const char *llr_error_message(LlrSession *session);

	/* The SQLSTATE of that failure, the server's own if it came from one; or "". */
	extern const char *llr_sqlstate(LlrSession *session);

	/*
	 * One field of that failure, by the PG_DIAG code that PQresultErrorField() takes; NULL if it is
	 * absent.  This also works where there is no PGresult, as when a deferred constraint fails at
	 * the commit.  The statement position given here counts from the start of the whole string,
	 * whereas that of a PGresult counts from the semicolon before the statement that failed.
	 */
	extern const char *llr_error_field(LlrSession *session, int code);

	typedef enum LlrLevel
	{
		LLR_INFO = 0,    /* work done by an operation */
		LLR_NOTICE = 1,  /* a node's notice or warning, with its severity in front */
		LLR_WARNING = 2, /* something that an operation could not do, or a risk that it found */
		LLR_PROBLEM = 3  /* something that llr_check() found in the way of commits or recovery */
	} LlrLevel;

	/* The message has the form of llr_error_message().  A reporter must not call the library. */
	typedef void (*LlrReporter)(void *argument, LlrLevel level, const char *message);

	/* Receive reports, which are otherwise dropped.  NULL turns them off. */
	extern void llr_set_reporter(LlrSession *session, LlrReporter reporter, void *argument);

	/* ---- Transactions ---- */

	typedef enum LlrIsolation
	{
		LLR_ISOLATION_DEFAULT = 0, /* each node's own default */
		LLR_READ_COMMITTED = 1,
		LLR_REPEATABLE_READ = 2,
		LLR_SERIALIZABLE = 3
	} LlrIsolation;

	/* Start a transaction.  A node joins it when it is first used. */
	extern bool llr_begin(LlrSession *session);
	extern bool llr_begin_with(LlrSession *session, LlrIsolation isolation, bool read_only);

	/*
	 * Start a read-only transaction that sees each distributed transaction either on all of its
	 * nodes or on none.  Commits are held back for a moment while it starts.  After false there is
	 * no transaction.
	 */
	extern bool llr_begin_snapshot(LlrSession *session);

	/*
	 * Run one or more statements on a node, as PQexec() would.  The caller frees the result with
	 * PQclear().  It is NULL if no server answered; PQresultStatus() calls that PGRES_FATAL_ERROR.
	 *
	 * After any failure the transaction can only roll back, unless a savepoint undoes the failure.
	 * BEGIN, COMMIT, ROLLBACK and their kin are refused before anything is sent, and so is COPY
	 * from or to the client, which needs llr_connection().  A savepoint made here covers this node
	 * alone.
	 */
	extern PGresult *llr_exec(LlrSession *session, const char *node, const char *sql);

	/* The same for one statement with parameters, as PQexecParams() takes them. */
	extern PGresult *llr_exec_params(LlrSession *session, const char *node, const char *sql,
									 int count, const Oid *types, const char *const *values,
									 const int *lengths, const int *formats, int result_format);

	/* Gets a result of one row, which lasts only for this call.  It must not call the library. */
	typedef void (*LlrRowReceiver)(void *argument, const PGresult *row);

	/* As llr_exec(), in constant memory: rows go to the receiver, and the result has none. */
	extern PGresult *llr_exec_rows(LlrSession *session, const char *node, const char *sql,
								   LlrRowReceiver receiver, void *argument);

	/*
	 * The node's own connection, inside the transaction and in blocking mode, for COPY and prepared
	 * statements; NULL on failure.  It belongs to the session.  Ask for it again in each
	 * transaction, and read every result before another call that uses the node.  Never send COMMIT
	 * or ROLLBACK on it: if the transaction is ended that way, llr_commit() returns LLR_UNKNOWN.
	 */
	extern PGconn *llr_connection(LlrSession *session, const char *node);

	/*
	 * Wait on a connection from llr_connection(), in a way that llr_cancel() and the timeout can
	 * end: until its output is flushed, and then, if for_input, until more input has been consumed.
	 * Call it while PQisBusy(), or when PQgetCopyData() or PQputCopyData() returns 0.  After false
	 * the connection must not be used, and the transaction can only roll back.
	 */
	extern bool llr_wait(LlrSession *session, const char *node, bool for_input);

	/*
	 * For the application's own waits: the milliseconds until the configured "timeout" passes, as
	 * poll() takes them.  It is -1 if there is no timeout, or no transaction.
	 */
	extern int llr_time_left_ms(LlrSession *session);

	/* Savepoints that cover every node, those that join later included.  They work as in SQL. */
	extern bool llr_savepoint(LlrSession *session, const char *name);
	extern bool llr_rollback_to(LlrSession *session, const char *name);
	extern bool llr_release(LlrSession *session, const char *name);

	/*
	 * Early prepare: prepare the other nodes now.  Only the last resource stays usable, and the
	 * rows that it writes afterwards are locked for one forced write instead of three.  The last
	 * resource is the first possible one that has written, or else the first that answers.  With
	 * llr_prepare_except(), the caller names it.  After false the transaction can only roll back.
	 */
	extern bool llr_prepare(LlrSession *session);
	extern bool llr_prepare_except(LlrSession *session, const char *last_resource);

	/*
	 * End the transaction.  llr_commit() rolls back one that has failed, and then gives the error
	 * of that failure, so it is enough to check the commit.  If there is no transaction, it returns
	 * LLR_UNKNOWN with SQLSTATE 25P01, and llr_rollback() does nothing.
	 */
	extern LlrOutcome llr_commit(LlrSession *session);
	extern void llr_rollback(LlrSession *session);

	/*
	 * How many nodes failed to finish the transaction that just ended.  Its outcome stands, and
	 * recovery finishes their branches; after LLR_COMMITTED, llr_error_message() names the first.
	 * With "wait = decision", a node that has merely not answered yet does not count.
	 */
	extern int llr_unfinished(LlrSession *session);

	/*
	 * The id of the current or last transaction, for llr_lookup().  It is "" until llr_prepare() or
	 * llr_commit() has chosen where the transaction is decided.  A transaction that has ended in
	 * LLR_UNKNOWN always has one.
	 */
	extern const char *llr_gid(LlrSession *session);

	/*
	 * Make the running call, or else the transaction's next one, fail with SQLSTATE 57014.  Safe in
	 * a signal handler and from another thread.  It cannot take back a decision, so llr_commit()
	 * may still say LLR_COMMITTED.  It also ends llr_watch().
	 */
	extern void llr_cancel(LlrSession *session);

	/* ---- Operations, outside a transaction ---- */

	/*
	 * Create the extension on each last resource, and register the other nodes there.  It ends with
	 * llr_check(), whose findings are reported but do not make it fail.
	 */
	extern bool llr_init(LlrSession *session);

	/* Report what is wrong, with remedies.  False on a problem, or if strict on a warning too. */
	extern bool llr_check(LlrSession *session, bool strict);

	/*
	 * Make one pass of recovery: finish the branches that were left prepared, and delete the
	 * records that are no longer needed.  True if every node answered and nothing is left in doubt.
	 */
	extern bool llr_recover(LlrSession *session);

	/* Keep doing that, and break deadlocks across nodes too.  Returns true after llr_cancel(). */
	extern bool llr_watch(LlrSession *session);

	/*
	 * Let each last resource roll back the branches that another copy of it issued, as after it was
	 * restored from a backup.  The other copy must be gone for good.
	 */
	extern bool llr_adopt(LlrSession *session);

	/*
	 * Have each last resource refuse new distributed commits, wait for the old ones, and recover.
	 * True once nothing is left in doubt.  Either way, the refusal lasts until llr_resume().
	 */
	extern bool llr_drain(LlrSession *session);
	extern bool llr_resume(LlrSession *session);

	/*
	 * Commit or roll back a branch by hand, and record that in llr.heuristics with the reason,
	 * which may be NULL.  Going against a known decision needs "override".  If the last resource is
	 * down, this still succeeds, and reports a command that records the act later.  SQLSTATE 08007
	 * means that the node's answer was lost.
	 */
	extern bool llr_force(LlrSession *session, const char *branch, bool commit, const char *reason,
						  bool override);

	/*
	 * Only record that a branch on the node was ended by hand.  forced_at is a time in ISO 8601, or
	 * NULL for now.
	 */
	extern bool llr_record_force(LlrSession *session, const char *branch, bool commit,
								 const char *reason, const char *node, const char *forced_at);

	/* Take a branch out of llr.heuristics, so that its record can be deleted. */
	extern bool llr_forget(LlrSession *session, const char *branch);

	/*
	 * Stop keeping records for a node whose database is gone for good.  The node need not be in the
	 * configuration.
	 */
	extern bool llr_retire(LlrSession *session, const char *node);

	/* Make a restore point on every server, at a moment when no transaction is half done. */
	extern bool llr_restore_point(LlrSession *session, const char *name);

	typedef enum LlrAnswer
	{
		LLR_ANSWER_COMMITTED = 0,
		LLR_ANSWER_ROLLED_BACK = 1,
		LLR_ANSWER_UNKNOWN = 2, /* llr_error_message() says why */
		LLR_ANSWER_IN_PROGRESS = 3
	} LlrAnswer;

	/* What became of a gid or a branch.  Text that is neither gives SQLSTATE 22023. */
	extern LlrAnswer llr_lookup(LlrSession *session, const char *gid);

#ifdef __cplusplus
}
#endif

#endif /* LLR_H */
