/*
 * other.h
 *	  The interface between libllr and the kinds of node other than PostgreSQL.
 *
 * engine/node.h says what the commit protocol and recovery need of any node.  The library needs
 * more: to open a node, run the application's work on it, roll back to a savepoint, and free it.
 * An LlrOtherKind is the table of functions for both, and an LlrOther is a node that has such a
 * table.  To add a kind, start at factory.c.
 *
 * All these kinds follow the model of X/Open XA, which differs from PostgreSQL in two ways.  A
 * branch needs its name when it begins, not when it prepares, so the library pins the last resource
 * and gets the gid before such a node joins.  And a branch that has ended leaves no trace, so the
 * node cannot be asked afterwards what became of it.  Having no llr.log, such a node is never the
 * last resource.
 *
 * The files here are listed bottom-up, and each may call only those listed before it:
 *
 *	address.c, symbol.c       parse addresses, load libraries
 *	other.c                   what all kinds share
 *	resource*.c, xa_switch.c  the kinds "resource:" and "xa:" (see resource.h)
 *	mariadb/                  MariaDB and MySQL (see mariadb/node.h), or without_mariadb.c
 *	factory.c                 makes a node of the right kind
 */
#ifndef LLR_OTHER_H
#define LLR_OTHER_H

#include "engine/node.h"
#include "kinds/address.h"

typedef struct LlrOther LlrOther;

/* What a kind may ask of the library, which is the layer above it. */
typedef struct LlrOtherCaller
{
	/* Pass a warning on to the application. */
	void (*warn)(LlrOther *other, const LlrError *warning);

	/*
	 * Record in llr.heuristics that the node has ended a branch by itself.  This waits for the
	 * last resource, and returns true once the row is there.  Otherwise "error" says why not.
	 */
	bool (*note_heuristic)(LlrOther *other, const char *branch, bool committed, const char *reason,
						   LlrError *error);
} LlrOtherCaller;

/* One piece of the application's work.  What it points to must last until the node has replied. */
typedef struct LlrOtherWork
{
	const char *sql; /* NULL only begins the branch, and brings its savepoints up to date */
	LlrRowReceiver receive_row; /* gets the rows one by one; if NULL, they go in LlrOther.result */
	void *row_argument;
	int savepoints; /* how many the whole transaction has now */
} LlrOtherWork;

/*
 * How far a branch has come.  It moves only forward, through llr_other_set_stage():
 *
 * 1. NOT_BEGUN: the node has joined the transaction, or is in none.
 * 2. BEGUN: the first work has begun the branch.  A branch that never prepares stays here.
 * 3. VOTE_PENDING: PREPARE has been asked for.  If the answer is lost the branch stays here, since
 *    it may be prepared, or not, or become so later.
 * 4. VOTED: the node has answered, whether yes or no, so no PREPARE is still on its way.  Or else
 *    VOTED_READ_ONLY: the branch had changed nothing, and has ended with its vote.
 *
 * llr_other_leave() then clears the whole branch.  Recovery runs outside any transaction, and so
 * always finds NOT_BEGUN.  How the branch ends is the protocol's business: see LlrBranchState.
 */
typedef enum LlrOtherStage
{
	LLR_OTHER_NOT_BEGUN,
	LLR_OTHER_BEGUN,
	LLR_OTHER_VOTE_PENDING,
	LLR_OTHER_VOTED,
	LLR_OTHER_VOTED_READ_ONLY
} LlrOtherStage;

/* The node's part in the session's current transaction.  All zeroes is none. */
typedef struct LlrOtherBranch
{
	char name[LLR_NAME_SIZE]; /* set by llr_other_join() */
	LlrIsolation isolation;   /* the library sets these two before any work */
	bool read_only;

	LlrOtherStage stage;
	bool lent;        /* the application has the handle, and may use it without our knowledge */
	bool irrevocable; /* the branch has made a change that no rollback undoes */
	bool escaped;     /* the handle has been outside the transaction since the branch prepared */
	int savepoints;   /* how many of the whole transaction's savepoints exist on this node */
} LlrOtherBranch;

/*
 * The functions of a kind.
 *
 * node.start() and each start_*() function begin something that must end in exactly one call of
 * llr_node_reply(), made either at once or from node.step().  With any reply but YES, the node's
 * error says why.  protocol/action.h defines the actions and replies.  Above all, NO promises that
 * the action has not happened and never will; when in doubt, reply LOST.  The actions are:
 *
 * PREPARE: call llr_other_check_name() first, and keep the branch's stage up to date.  YES promises
 * that the branch survives a crash, and that another process can then commit it.  NO is followed by
 * ROLLBACK, and LOST by ROLLBACK_PREPARED.
 *
 * DECIDE: commit in one phase, since no other node has written.  YES and NO reach the application
 * as "committed" and "rolled back", and LOST as "unknown".
 *
 * PROBE: reply YES if the branch is still open.  COMMIT: commit it, after the decision.  These two
 * come only for a branch that was begun with may_write false, and so does not prepare.
 *
 * ROLLBACK: get rid of a branch that is not prepared, which recovery would never find.  Reply
 * ESCAPED if something else has ended it, and may have committed it.
 *
 * COMMIT_PREPARED and ROLLBACK_PREPARED: end the branch named in node.branch, connecting first if
 * need be, for it may be another process's.  YES promises that the end is durable.  BUSY asks for
 * another try, and MISSING says that the node has no such branch.
 *
 * LIST: report every prepared branch, from llr_other_start_listing() to llr_other_end_listing().
 * YES promises that none was missed: recovery deletes the record of a branch that is not listed.
 *
 * Any other: reply with llr_other_cannot_tell().
 */
typedef struct LlrOtherKind
{
	LlrNodeKind node; /* first, so that a node's kind can be cast to this */
	size_t size;      /* of the kind's struct, which begins with an LlrOther and starts as zeroes */

	/*
	 * Connect, outside a transaction.  With "set_up", create whatever llr needs on the node.
	 *
	 * Whenever a kind connects, here or later, it must set node.identity to a number that is the
	 * same wherever this store is opened, and differs for any other store.  Recovery believes that
	 * a branch has ended only on the word of the store that prepared it.
	 */
	void (*start_open)(LlrOther *other, bool set_up);

	/* Connect and begin the branch if need be (see llr_other_note_begun()), and do the work. */
	void (*start_work)(LlrOther *other, const LlrOtherWork *work);

	/* Roll an open branch back to a savepoint, counted from 1, or reply NO if it cannot. */
	void (*start_undo)(LlrOther *other, int savepoint);

	/* Return what the application uses to work on the node directly.  The node is connected. */
	void *(*handle)(LlrOther *other);

	/*
	 * The transaction ends, and a failed llr_prepare() has already rolled the branch back.  Set
	 * branch.escaped if the handle may have committed something since.  This may be NULL.
	 */
	void (*start_reclaim)(LlrOther *other);

	/*
	 * Free what the kind has allocated, which may be nothing yet.  "forked" means that we are in a
	 * child of fork(), which must leave the parent's connection as it is.
	 */
	void (*release)(LlrOther *other, bool forked);
} LlrOtherKind;

/* A node of one of these kinds.  It lasts as long as the session. */
struct LlrOther
{
	LlrNode node; /* first, so that a node can be cast to this */
	const LlrOtherCaller *caller;
	void *owner; /* for the caller's own use */
	LlrKind kind;
	LlrAddress address;
	int64_t timeout_ms; /* these two are as in the configuration; 0 is no limit */
	int64_t lock_timeout_ms;

	LlrOtherBranch branch;
	PGresult *result;       /* the rows of the last work with SQL, for the caller to take */
	bool backslash_escapes; /* a backslash is an escape in the server's string literals */
	LlrError unfit;         /* if set, why the server, as last seen, must not be given writes */
};

extern const LlrOtherKind llr_mariadb_kind;
extern const LlrOtherKind llr_resource_kind;

static inline const LlrOtherKind *
llr_other_kind(const LlrOther *other)
{
	return (const LlrOtherKind *) other->node.kind;
}

/* other.c: for the library */
extern void llr_other_join(LlrOther *other, LlrCommit *commit, const char *gid);
extern void llr_other_leave(LlrOther *other);
extern void llr_other_start_open(LlrOther *other, bool set_up);
extern void llr_other_start_work(LlrOther *other, const LlrOtherWork *work);
extern void llr_other_start_undo(LlrOther *other, int savepoint);
extern void llr_other_start_reclaim(LlrOther *other);
extern bool llr_id_can_be_looked_up(const char *gid);

/* other.c: for the kinds */
extern void llr_other_set_stage(LlrOther *other, LlrOtherStage stage);
extern void llr_other_note_begun(LlrOther *other, bool may_write);
extern bool llr_other_check_name(LlrOther *other);
extern void llr_other_start_listing(LlrOther *other);
extern void llr_other_list(void *other, const char *branch);
extern LlrReply llr_other_end_listing(LlrOther *other);
extern LlrReply llr_other_cannot_tell(LlrNode *node);

/* factory.c */
extern LlrOther *llr_other_create(const char *name, const char *address, LlrError *error);
extern void llr_other_free(LlrOther *other, bool forked);

#endif
