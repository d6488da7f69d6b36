/*
 * other.h
 *	  A node of another kind than PostgreSQL: what the library needs of it beyond the protocol.
 *
 * XA wants a branch's name when the branch begins, and keeps no trace of one that has ended.  So
 * these nodes are never a last resource, and cannot say afterwards what became of a branch.
 */
#ifndef LLR_OTHER_H
#define LLR_OTHER_H

#include "engine/node.h"
#include "kinds/address.h"

typedef struct LlrOther LlrOther;

typedef struct LlrOtherCaller
{
	void (*warn)(LlrOther *other, const LlrError *warning);

	/* Put a branch in llr.heuristics, before returning.  If that fails, say why in the error. */
	bool (*note_heuristic)(LlrOther *other, const char *branch, bool committed, const char *reason,
						   LlrError *error);
} LlrOtherCaller;

/* Everything here must last until the node has replied. */
typedef struct LlrOtherWork
{
	const char *sql; /* NULL only begins the branch, and brings its savepoints up to date */
	LlrRowReceiver receive_row;
	void *row_argument;
	int savepoints; /* how many the whole transaction has now */
} LlrOtherWork;

typedef enum LlrOtherStage
{
	LLR_OTHER_NOT_BEGUN,
	LLR_OTHER_BEGUN,
	LLR_OTHER_VOTE_PENDING,
	LLR_OTHER_VOTED,
	LLR_OTHER_VOTED_READ_ONLY
} LlrOtherStage;

/* All zeroes is none.  The host sets the first three before any work. */
typedef struct LlrOtherBranch
{
	char name[LLR_NAME_SIZE];
	LlrIsolation isolation;
	bool read_only;

	LlrOtherStage stage;
	bool lent;        /* the application has the handle */
	bool irrevocable; /* it has done something that no rollback undoes */
	int savepoints;   /* how many of the whole transaction's exist here */
} LlrOtherBranch;

/* Each "start" works on a node that has been claimed for WORK, and ends with a reply. */
typedef struct LlrOtherKind
{
	LlrNodeKind node; /* first, so that a node's kind can be cast to this */
	size_t size;      /* of the kind's struct, which starts with an LlrOther and as all zeroes */

	/* Connect, and learn the node's identity.  "set_up" may create what llr needs there. */
	void (*start_open)(LlrOther *other, bool set_up);
	void (*start_work)(LlrOther *other, const LlrOtherWork *work);
	void (*start_undo)(LlrOther *other, int savepoint);
	void *(*handle)(LlrOther *other);

	/* In a child of fork(), the parent's connection must stay as it is. */
	void (*release)(LlrOther *other, bool forked);
} LlrOtherKind;

struct LlrOther
{
	LlrNode node;
	const LlrOtherCaller *caller;
	void *owner; /* the host's */
	LlrKind kind;
	LlrAddress address;
	int64_t timeout_ms; /* as in the configuration */
	int64_t lock_timeout_ms;

	LlrOtherBranch branch;
	PGresult *result;       /* of work with SQL, for the host to take */
	bool backslash_escapes; /* in the server's string literals */
	LlrError unfit;         /* if set, why the server as last opened cannot be given writes */
};

extern const LlrOtherKind llr_mariadb_kind;
extern const LlrOtherKind llr_resource_kind;

static inline const LlrOtherKind *
llr_other_kind(const LlrOther *other)
{
	return (const LlrOtherKind *) other->node.kind;
}

/* Nothing is loaded or connected yet.  The name stays the caller's.  Freeing takes NULL. */
extern LlrOther *llr_other_create(const char *name, const char *address, LlrError *error);
extern void llr_other_free(LlrOther *other, bool forked);

/* Take part in a transaction, on an idle node; and let go of it once the machine is DONE. */
extern void llr_other_join(LlrOther *other, LlrCommit *commit, const char *gid);
extern void llr_other_leave(LlrOther *other);

/* These start an action on an idle node.  "undo" rolls back to a savepoint, which stays. */
extern void llr_other_start_open(LlrOther *other, bool set_up);
extern void llr_other_start_work(LlrOther *other, const LlrOtherWork *work);
extern void llr_other_start_undo(LlrOther *other, int savepoint);

/*
 * False for an id that names no transaction: that of a one-phase commit on one of these nodes,
 * which keep no trace, and that of a transaction which no node's answer would cover.
 */
extern bool llr_id_can_be_looked_up(const char *gid);

/* ---- For the kinds ---- */

extern void llr_other_set_stage(LlrOther *other, LlrOtherStage stage);

/* The branch is open on the node, whose identity is known. */
extern void llr_other_note_begun(LlrOther *other, bool may_write);

/* Whether the protocol prepares the branch under the name that it began with; if not, reply NO. */
extern bool llr_other_check_name(LlrOther *other);

/* Start and end a LIST.  Adding passes over foreign names, and sets the error if it fails. */
extern void llr_other_start_listing(LlrOther *other);
extern void llr_other_list(void *other, const char *branch);
extern LlrReply llr_other_end_listing(LlrOther *other);

/* Reply to ENLIST, INQUIRE, CONFIRM or BARRIER, for which these kinds have nothing to ask. */
extern LlrReply llr_other_cannot_tell(LlrNode *node);

#endif
