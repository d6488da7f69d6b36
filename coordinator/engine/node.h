/*
 * node.h
 *	  A database that takes part, whatever its kind.  It does one action at a time, and never
 *	  blocks.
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

/* A kind of node.  "start" and "step" end the action, when they can, with llr_node_reply(). */
typedef struct LlrNodeKind
{
	void (*start)(LlrNode *node, LlrAction action);
	void (*step)(LlrNode *node);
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
	const LlrCommit *commit;
	int number;                 /* ends the name of its branch */
	char branch[LLR_NAME_SIZE]; /* what PREPARE and the actions after it work on */
	char gid[LLR_NAME_SIZE];    /* the transaction's id, if this node is to decide */
	uint64_t identity;          /* the database that has the branch */
	uint64_t xid;               /* the branch's own transaction there, or 0 */

	LlrListing *listing; /* where LIST puts its result */
	const void *holder;  /* the sweep that is using it */

	LlrAction action; /* under way, or NONE */
	LlrReply reply;   /* to the last one */
	LlrError error;   /* why that reply was not YES */
	int follow_ups;
	int64_t resume_ms; /* when to start "action", or 0 if it has been started */
	bool interrupted;
	bool once; /* set after starting, for no follow-ups */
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

/* Forget the last transaction, and take part in this one. */
extern void llr_node_join(LlrNode *node, LlrCommit *commit);

/* Start an action and its follow-ups.  "claim" only marks the node busy, for a kind's own work. */
extern void llr_node_start(LlrNode *node, LlrAction action);
extern void llr_node_claim(LlrNode *node, LlrAction action);

extern LlrWatch llr_node_watch(const LlrNode *node);
extern void llr_node_step(LlrNode *node);
extern void llr_node_reply(LlrNode *node, LlrReply reply);
extern void llr_node_interrupt(LlrNode *node);

/* Stop waiting for a busy node: its reply is LOST. */
extern void llr_node_give_up(LlrNode *node);

#endif
