/*
 * action.h
 *	  What the protocol can ask of a node, and what it can hear back.
 *
 * This is the contract between the state machines and every kind of node.  An outcome is only as
 * true as the replies behind it, so a kind that is not certain must say LOST.  A wrong NO to
 * PREPARE would leave a branch behind for recovery, and a wrong NO to DECIDE would roll back the
 * branches of a transaction that has committed.
 */
#ifndef LLR_ACTION_H
#define LLR_ACTION_H

#include <stdbool.h>

typedef enum LlrAction
{
	LLR_ACTION_NONE,

	/* Something outside the protocol, such as an application's statement. */
	LLR_ACTION_WORK,

	/* Check that the branch could still commit, and update "wrote" and "unsure". */
	LLR_ACTION_PROBE,

	/*
	 * Become the last resource: issue the gid, and note the branches that the record must name.
	 * MISSING: it cannot, and no harm was done.
	 */
	LLR_ACTION_ENLIST,

	/* Vote.  YES only once the vote is durable, on the node's synchronous standbys too. */
	LLR_ACTION_PREPARE,

	/* Commit the decider, with the record if there are branches. */
	LLR_ACTION_DECIDE,

	/* Find out whether DECIDE committed.  BUSY: it is not over yet.  MISSING: nobody can tell. */
	LLR_ACTION_INQUIRE,

	/* End a branch that is not prepared.  Only one that did not write gets COMMIT. */
	LLR_ACTION_COMMIT,
	LLR_ACTION_ROLLBACK,

	/* Phase two.  BUSY: another session is ending the branch.  MISSING: there is no such branch. */
	LLR_ACTION_COMMIT_PREPARED,
	LLR_ACTION_ROLLBACK_PREPARED,

	/* Find out whether a MISSING branch has committed, on the very database that prepared it. */
	LLR_ACTION_CONFIRM,

	/* For recovery: list the prepared branches, together with the identity of the database. */
	LLR_ACTION_LIST,

	/* For recovery: wait until the node's synchronous standbys have all that it shows. */
	LLR_ACTION_BARRIER
} LlrAction;

typedef enum LlrReply
{
	LLR_REPLY_YES,
	LLR_REPLY_NO,      /* it did not happen, and will not */
	LLR_REPLY_LOST,    /* it may have happened, and may yet */
	LLR_REPLY_BUSY,    /* see the actions above */
	LLR_REPLY_MISSING, /* likewise */
	LLR_REPLY_ESCAPED  /* the application has ended the branch by itself */
} LlrReply;

typedef struct LlrFollowUp
{
	LlrAction action; /* NONE if the reply is final */
	int pause_ms;
} LlrFollowUp;

extern LlrFollowUp llr_follow_up(LlrAction action, LlrReply reply, int count);

extern int llr_back_off(int first_ms, int limit_ms, int tries);

#endif
