/*
 * action.c
 *	  Says which replies are worth another question.
 *
 * engine/node.c consults this table after each reply, so the state machines and the kinds of node
 * see only final ones.  Only actions that are harmless when repeated are listed.  PREPARE and
 * DECIDE never are: on a new connection they would find no transaction, and their answer would say
 * nothing about the first attempt.
 */
#include "protocol/action.h"

#include <limits.h>
#include <stddef.h>

#define FIRST_PAUSE_MS 2
#define LONGEST_PAUSE_MS 250

static const struct
{
	LlrAction action;
	LlrReply reply;
	LlrAction next;
	int limit;
	bool pause;
} follow_ups[] = {
	/* One new connection gets past a cut socket.  A node that is down is left to recovery. */
	{LLR_ACTION_COMMIT_PREPARED, LLR_REPLY_LOST, LLR_ACTION_COMMIT_PREPARED, 1, false},
	{LLR_ACTION_ROLLBACK_PREPARED, LLR_REPLY_LOST, LLR_ACTION_ROLLBACK_PREPARED, 1, false},
	{LLR_ACTION_LIST, LLR_REPLY_LOST, LLR_ACTION_LIST, 1, false},

	{LLR_ACTION_COMMIT_PREPARED, LLR_REPLY_BUSY, LLR_ACTION_COMMIT_PREPARED, INT_MAX, true},
	{LLR_ACTION_ROLLBACK_PREPARED, LLR_REPLY_BUSY, LLR_ACTION_ROLLBACK_PREPARED, INT_MAX, true},

	/*
	 * "Does not exist" is no proof of a commit.  A resolver may have been quicker, but we would
	 * hear the same after a rollback by hand, or from another server at the same address.
	 */
	{LLR_ACTION_COMMIT_PREPARED, LLR_REPLY_MISSING, LLR_ACTION_CONFIRM, INT_MAX, false},

	{LLR_ACTION_INQUIRE, LLR_REPLY_BUSY, LLR_ACTION_INQUIRE, INT_MAX, true},
	{LLR_ACTION_INQUIRE, LLR_REPLY_LOST, LLR_ACTION_INQUIRE, INT_MAX, true},
};

/*
 * What to ask next, after "count" follow-ups already.  The caller's deadline ends a series that has
 * no limit.
 */
LlrFollowUp
llr_follow_up(LlrAction action, LlrReply reply, int count)
{
	for (size_t i = 0; i < sizeof(follow_ups) / sizeof(follow_ups[0]); i++)
	{
		if (follow_ups[i].action != action || follow_ups[i].reply != reply ||
			count >= follow_ups[i].limit)
			continue;
		return (LlrFollowUp){
			follow_ups[i].next,
			follow_ups[i].pause ? llr_back_off(FIRST_PAUSE_MS, LONGEST_PAUSE_MS, count) : 0};
	}
	return (LlrFollowUp){LLR_ACTION_NONE, 0};
}

/* A pause that starts at first_ms and doubles with each try, up to limit_ms. */
int
llr_back_off(int first_ms, int limit_ms, int tries)
{
	int pause_ms = first_ms;

	for (int i = 0; i < tries && pause_ms > 0 && pause_ms < limit_ms; i++)
		pause_ms = pause_ms > limit_ms / 2 ? limit_ms : pause_ms * 2;
	return pause_ms;
}
