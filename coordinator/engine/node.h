/*
 * node.h
 *	  A database that takes part in a transaction, whatever its kind.
 *
 * Everything above this interface is the same for all kinds.  A kind is one table of functions,
 * LlrNodeKind, and a struct that starts with an LlrNode.  postgres/ is one kind, and kinds/ has the
 * others.
 *
 * A node does one action at a time.  It should not block, so that one thread can drive many at
 * once, though an XA switch leaves no choice.  Its life cycle is:
 *
 *	1. Idle: "action" is NONE, and "reply" and "error" are those of the last action.
 *	2. llr_node_start() makes it busy, and has the kind send the request.
 *	3. waiter.c sleeps on what llr_node_watch() names, and calls llr_node_step() when that is ready.
 *	4. The kind calls llr_node_reply().  The node is then idle again, unless protocol/action.c wants
 *	   a follow-up.  In that case it stays busy, pauses until "resume_ms", and is back at step 2.
 */
#ifndef LLR_NODE_H
#define LLR_NODE_H

#include <stdint.h>

#include "base/error.h"
#include "engine/listing.h"
#include "protocol/commit.h"
#include "protocol/gid.h"

typedef struct LlrNode LlrNode;

/* What a busy node is waiting for. */
typedef struct LlrWatch
{
	int socket; /* or -1 */
	short events;
	int64_t wake_ms; /* step it then, even if the socket is silent */
} LlrWatch;

/*
 * A kind of node.  protocol/action.h says what each action and reply must mean.  A node's failure
 * is a reply, with the node's error set.  Nothing may be raised after the decision, because a
 * backend runs phase two after its own commit.
 */
typedef struct LlrNodeKind
{
	/* Begin an action; and carry it on.  Either may end it, with llr_node_reply(). */
	void (*start)(LlrNode *node, LlrAction action);
	void (*step)(LlrNode *node);

	/* Say when to call "step" next. */
	LlrWatch (*watch)(const LlrNode *node);

	/* Ask the server to stop the action.  May be repeated; the reply still has to be awaited. */
	void (*interrupt)(LlrNode *node);

	/* Drop the connection, with whatever is open on it. */
	void (*disconnect)(LlrNode *node);
} LlrNodeKind;

struct LlrNode
{
	LlrParticipant part; /* first, so that a participant can be cast to its node */
	const LlrNodeKind *kind;
	const char *name;

	/* Its part in a transaction. */
	const LlrCommit *commit;    /* NULL outside one */
	int number;                 /* ends the name of its branch */
	char branch[LLR_NAME_SIZE]; /* what PREPARE and the actions after it work on */
	char gid[LLR_NAME_SIZE];    /* the transaction's id, if this node is to decide */
	uint64_t identity;          /* the database that has the branch */
	uint64_t xid;               /* the branch's own transaction there, or 0 */

	LlrListing *listing; /* where LIST puts its result */
	const void *holder;  /* the sweep that is using it, if any: see maintenance/ */

	LlrAction action;  /* under way, or NONE */
	LlrReply reply;    /* to the last one */
	LlrError error;    /* why that reply was not YES */
	int follow_ups;    /* how many it has had */
	int64_t resume_ms; /* when to start "action", or 0 if it has been started */
	bool interrupted;  /* it was asked to stop, so it gets no follow-up */
	bool once;         /* the caller wants no follow-up; set this after starting */

	/* For a kind whose nodes can have several addresses: see llr_node_note_new_address(). */
	int connections;  /* how many the action has started, as llr_node_reply() counts them */
	int64_t moved_ms; /* when the first of them last went on to another address, or 0 */
	bool is_hurried;  /* during this step, leave an address that has yet to let us in */
};

static inline LlrNode *
llr_node_of(LlrParticipant *participant)
{
	return (LlrNode *) participant;
}

static inline bool
llr_node_is_busy(const LlrNode *node)
{
	return node->action != LLR_ACTION_NONE;
}

extern void llr_node_join(LlrNode *node, LlrCommit *commit);

extern void llr_node_start(LlrNode *node, LlrAction action);
extern void llr_node_claim(LlrNode *node, LlrAction action);

extern LlrWatch llr_node_watch(const LlrNode *node);
extern void llr_node_step(LlrNode *node);
extern void llr_node_reply(LlrNode *node, LlrReply reply);
extern void llr_node_interrupt(LlrNode *node);

extern void llr_node_note_new_address(LlrNode *node, int64_t tried_ms);
extern int64_t llr_node_deadline(const LlrNode *node, int64_t deadline_ms, int64_t timeout_ms);
extern bool llr_node_is_overdue(LlrNode *node, int64_t deadline_ms, int64_t timeout_ms);
extern void llr_node_give_up(LlrNode *node);

#endif
