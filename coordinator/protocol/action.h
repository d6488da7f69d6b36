/*
 * action.h
 *	  What the protocol asks of a node, what it can hear back, and what is worth asking again.
 */
#ifndef LLR_ACTION_H
#define LLR_ACTION_H

#include <stdbool.h>

typedef enum LlrAction
{
	LLR_ACTION_NONE,
	LLR_ACTION_WORK,    /* something outside the protocol, such as an application's statement */
	LLR_ACTION_PROBE,   /* is the branch sound, and did it write? */
	LLR_ACTION_ENLIST,  /* become the last resource.  MISSING: cannot, and no harm done */
	LLR_ACTION_PREPARE, /* YES only once the vote is durable */
	LLR_ACTION_DECIDE,  /* commit, with the record if there are branches */
	LLR_ACTION_INQUIRE, /* did DECIDE commit?  BUSY: not over yet.  MISSING: nobody can tell */
	LLR_ACTION_COMMIT,  /* end a branch that did not write */
	LLR_ACTION_ROLLBACK,
	LLR_ACTION_COMMIT_PREPARED, /* BUSY: somebody else is at it.  MISSING: no such branch */
	LLR_ACTION_ROLLBACK_PREPARED,
	LLR_ACTION_CONFIRM, /* did the branch's own transaction commit, on this very database? */
	LLR_ACTION_LIST,    /* the prepared branches, and who the node is */
	LLR_ACTION_BARRIER  /* wait until the node's synchronous standbys have all that it shows */
} LlrAction;

typedef enum LlrReply
{
	LLR_REPLY_YES,
	LLR_REPLY_NO,   /* it did not happen, and will not */
	LLR_REPLY_LOST, /* it may have happened, and may yet */
	LLR_REPLY_BUSY,
	LLR_REPLY_MISSING,
	LLR_REPLY_ESCAPED /* the application ended the branch behind our back */
} LlrReply;

typedef struct LlrFollowUp
{
	LlrAction action; /* NONE if the reply is final */
	int pause_ms;
} LlrFollowUp;

/* What to ask next, after so many follow-ups already.  The caller's deadline ends the series. */
extern LlrFollowUp llr_follow_up(LlrAction action, LlrReply reply, int count);

/* A pause that starts at first_ms and doubles with each try, up to limit_ms. */
extern int llr_back_off(int first_ms, int limit_ms, int tries);

#endif
