/*
 * node.h
 *	  What the files of the MariaDB kind share.  The kind serves MySQL too.
 *
 * A branch is an XA transaction on the node's one connection.  An action is a chain of exchanges,
 * each of which is one batch of statements and one round trip.  A function builds the batch in
 * maria->sql, and calls llr_maria_send() with the function that is to go on once the server has
 * answered, named *_done() by convention.  Each such function either sends again or replies.
 *
 * The files are listed bottom-up:
 *
 *	link*.c     one connection, driven without blocking (see link.h)
 *	errors.c    turns the link's errors into the node's
 *	exchange.c  builds and sends a batch
 *	settings.c  the session variables that llr sets
 *	guard.c     keeps a write on the handle from committing after llr_prepare()
 *	product.c   refuses a server that is too old, or is neither MariaDB nor MySQL
 *	connect.c   connects, and identifies the database
 *	kill.c      stops a statement, from a second connection
 *	work.c      the application's statements and savepoints
 *	prepared.c  lists and ends prepared branches
 *	actions.c   the protocol's other actions
 *	node.c      the LlrOtherKind
 */
#ifndef LLR_MARIADB_NODE_H
#define LLR_MARIADB_NODE_H

#include "kinds/mariadb/link.h"

/* An XID's qualifier is 16 hexadecimal digits.  This size includes the terminator. */
#define LLR_QUALIFIER_SIZE 17

/* serialization_failure, the SQLSTATE on which applications try a transaction again. */
#define LLR_MARIA_STATE_RETRY "40001"

/* SQL that MariaDB runs, and that MySQL takes for a comment. */
#define LLR_MARIADB_ONLY(sql) " /*M! " sql " */ "

/*
 * The columns are the three parts of the database's identity, how the redo log and the binary log
 * are flushed, and the size from which the server refuses a packet.  connect.c reads them.
 */
#define LLR_MARIA_IDENTITY_SQL                                                                     \
	"SELECT id, @@server_id, DATABASE(), @@innodb_flush_log_at_trx_commit,"                        \
	" IF(@@log_bin, @@sync_binlog, 1), GREATEST(@@max_allowed_packet, @@net_buffer_length)"        \
	" FROM llr_identity LIMIT 1"

typedef struct LlrMaria LlrMaria;

/* The next function in an action's chain. */
typedef void (*LlrMariaStep)(LlrMaria *maria);

/*
 * The life of the node's connection, which llr_maria_set_stage() checks:
 *
 * 1. UNIDENTIFIED: there is no connection, or we do not know yet which database it leads to.
 * 2. FREE: it is identified, and holds no branch.  It can begin one, or do recovery's work.
 * 3. ATTACHED: XA START has been sent.  The connection holds that branch, open or prepared, until
 *    it has ended the branch and is FREE again.
 *
 * Closing the connection leads back to UNIDENTIFIED from any stage.  The server then rolls back an
 * open branch, and keeps a prepared one for any connection to end.
 */
typedef enum LlrMariaStage
{
	LLR_MARIA_UNIDENTIFIED,
	LLR_MARIA_FREE,
	LLR_MARIA_ATTACHED
} LlrMariaStage;

/* How far the attempt to stop a statement has come, in order of time.  See kill.c. */
typedef enum LlrMariaKill
{
	LLR_KILL_NONE,
	LLR_KILL_CONNECTING,
	LLR_KILL_IDENTIFYING,
	LLR_KILL_SENT
} LlrMariaKill;

/* Whose values the session variables have.  See settings.c. */
typedef enum LlrMariaSettings
{
	LLR_SETTINGS_UNTOUCHED,    /* llr's, since the application has not used this connection */
	LLR_SETTINGS_APPLICATIONS, /* the application may have changed any of them */
	LLR_SETTINGS_SET_ASIDE     /* recovery has saved the application's, and set its own */
} LlrMariaSettings;

/* What keeps a write on the handle from committing after llr_prepare().  See guard.c. */
typedef enum LlrMariaGuard
{
	LLR_GUARD_NONE,
	LLR_GUARD_UP,      /* from when it is added to a batch */
	LLR_GUARD_NEEDLESS /* the connection has kept its prepared branch */
} LlrMariaGuard;

struct LlrMaria
{
	LlrOther other;
	LlrConnector api;
	LlrMariaLink link;
	LlrMariaStage stage;
	LlrMariaSettings settings;
	LlrMariaGuard guard;
	char guard_name[LLR_NAME_SIZE];

	/* What connect.c has learnt of the server. */
	size_t longest_batch; /* in bytes */

	/*
	 * The qualifier of our XIDs, which is a hash of the database's name.  XA RECOVER lists the
	 * branches of the whole server, and this tells ours from those of its other databases.
	 */
	char qualifier[LLR_QUALIFIER_SIZE];

	/* The action under way. */
	LlrMariaStep done;      /* called when the server has answered, if only with an error */
	LlrMariaStep connected; /* called when a new connection has been identified */
	bool may_set_up;        /* that connection may create llr_identity */
	LlrBuffer sql;          /* the batch that is being built, or is under way */
	LlrOtherWork work;      /* the application's work, if that is the action */
	int preamble;           /* how many statements of llr's come first in the batch */

	/* A second connection, which stops the statement of the first. */
	LlrMariaLink killer;
	LlrMariaKill kill;
	char kill_sql[48];
};

/* errors.c */
extern bool llr_maria_failed(LlrMaria *maria, const char *verb);
extern void llr_maria_explain_too_long(LlrMaria *maria, size_t length);
extern void llr_maria_explain_break(LlrMaria *maria);
extern void llr_maria_note_rollback_warning(LlrMaria *maria);

/* exchange.c */
extern void llr_maria_set_stage(LlrMaria *maria, LlrMariaStage stage);
extern void llr_maria_reply(LlrMaria *maria, LlrReply answer);
extern void llr_maria_disconnect(LlrMaria *maria);
extern void llr_maria_close_and_reply(LlrMaria *maria, LlrReply reply);
extern bool llr_maria_check_attached(LlrMaria *maria);
extern void llr_maria_add(LlrMaria *maria, const char *statement);
extern void llr_maria_add_hexadecimal(LlrMaria *maria, const char *text);
extern void llr_maria_add_xid(LlrMaria *maria, const char *verb, const char *branch,
							  const char *qualifier);
extern void llr_maria_add_xa(LlrMaria *maria, const char *verb, const char *branch);
extern void llr_maria_send(LlrMaria *maria, LlrMariaStep done);

/* settings.c */
extern void llr_maria_add_settings(LlrMaria *maria);
extern void llr_maria_set_aside_settings(LlrMaria *maria);
extern int llr_maria_restore_settings(LlrMaria *maria);

/* guard.c */
extern void llr_maria_raise_guard(LlrMaria *maria);
extern bool llr_maria_guard_is_needless(LlrMaria *maria, int before);
extern void llr_maria_check_guard(LlrMaria *maria);
extern int llr_maria_drop_guard(LlrMaria *maria);
extern void llr_maria_start_reclaim(LlrOther *other);

/* product.c */
extern void llr_maria_add_product_check(LlrMaria *maria);
extern bool llr_maria_product_refused(LlrMaria *maria);

/* connect.c */
extern uint64_t llr_maria_identity(const LlrMariaLink *link);
extern void llr_maria_connect(LlrMaria *maria, LlrMariaStep next, bool may_set_up);

/* kill.c */
extern void llr_maria_start_kill(LlrMaria *maria);
extern void llr_maria_step_kill(LlrMaria *maria);

/* work.c */
extern void llr_maria_start_work(LlrOther *other, const LlrOtherWork *work);
extern void llr_maria_start_undo(LlrOther *other, int savepoint);

/* prepared.c */
extern void llr_maria_list(LlrMaria *maria);
extern void llr_maria_finish(LlrMaria *maria);

/* actions.c */
extern void llr_maria_start(LlrNode *node, LlrAction action);

#endif
