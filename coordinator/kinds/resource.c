/*
 * resource.c
 *	  A node that is reached through an LlrResourceKind: an application's own, or an XA switch.
 *
 * Its calls block, and must come from the thread that does the application's work.
 */
#include "kinds/other.h"

#include <stdio.h>
#include <string.h>

#include "kinds/xa_switch.h"

typedef struct Resource
{
	LlrOther other;
	const LlrResourceKind *kind;
	void *opened; /* or NULL */
	bool active;  /* it has a branch that has neither been prepared nor ended */
} Resource;

static void
explain(Resource *resource, const char *verb, LlrResourceResult result, LlrResourceError *cause)
{
	LlrNode *node = &resource->other.node;
	const char *sqlstate = LLR_STATE_SYSTEM;

	cause->sqlstate[sizeof(cause->sqlstate) - 1] = '\0';
	cause->message[sizeof(cause->message) - 1] = '\0';
	if (strlen(cause->sqlstate) == sizeof(cause->sqlstate) - 1)
		sqlstate = cause->sqlstate;
	else if (result == LLR_RESOURCE_LOST)
		sqlstate = LLR_STATE_CONNECTION_LOST;
	else if (result == LLR_RESOURCE_ROLLED_BACK)
		sqlstate = LLR_STATE_ROLLED_BACK;
	llr_error_set(&node->error, sqlstate, "could not %s node \"%s\": %s", verb, node->name,
				  cause->message[0] != '\0' ? cause->message : "no reason was given");
}

/* ---- Opening and closing ---- */

static void
close_resource(Resource *resource)
{
	if (resource->opened != NULL)
		resource->kind->close(resource->opened);
	resource->opened = NULL;
	resource->active = false;
}

static bool
is_whole(const LlrResourceKind *kind)
{
	return kind->version == LLR_RESOURCE_VERSION && kind->open != NULL && kind->close != NULL &&
		   kind->identify != NULL && kind->begin != NULL && kind->prepare != NULL &&
		   kind->commit != NULL && kind->commit_one_phase != NULL && kind->rollback != NULL &&
		   kind->list != NULL;
}

static bool
open_resource(Resource *resource)
{
	LlrOther *other = &resource->other;
	const LlrAddress *address = &other->address;
	LlrResourceError cause = {.sqlstate = LLR_STATE_CANNOT_CONNECT};
	const char *identity;
	const void *symbol;

	if (resource->opened != NULL)
		return true;
	symbol = llr_other_load(other, address->library, address->symbol);
	if (symbol == NULL)
		return false;
	resource->kind = other->kind == LLR_KIND_XA ? &llr_xa_kind : symbol;
	if (other->kind == LLR_KIND_XA)
		resource->opened = llr_xa_open(symbol, address, &cause);
	else if (is_whole(resource->kind))
		resource->opened = resource->kind->open(address->open != NULL ? address->open : "", &cause);
	else
		snprintf(cause.message, sizeof(cause.message),
				 "the symbol is not a whole LlrResourceKind of version %d", LLR_RESOURCE_VERSION);
	if (resource->opened == NULL)
	{
		explain(resource, "open", LLR_RESOURCE_FAILED, &cause);
		return false;
	}
	identity = resource->kind->identify(resource->opened);
	other->node.identity = llr_hash(identity != NULL ? identity : "");
	return true;
}

/* A result that the interface does not have could mean anything. */
static LlrResourceResult
digest(Resource *resource, const char *verb, LlrResourceResult result, LlrResourceError *cause)
{
	if ((unsigned) result > LLR_RESOURCE_HEURISTIC_HAZARD)
		result = LLR_RESOURCE_LOST;
	if (result != LLR_RESOURCE_OK)
		explain(resource, verb, result, cause);
	if (result == LLR_RESOURCE_LOST)
		close_resource(resource);
	return result;
}

static LlrResourceResult
call(Resource *resource, const char *verb, LlrResourceStep step, const char *branch)
{
	LlrResourceError cause = {0};

	return digest(resource, verb, step(resource->opened, branch, &cause), &cause);
}

/* ---- Listing ---- */

static LlrResourceResult
list(Resource *resource, LlrBranchReceiver receiver, void *argument)
{
	LlrResourceError cause = {0};

	return digest(resource, "list the branches of",
				  resource->kind->list(resource->opened, receiver, argument, &cause), &cause);
}

static void
add_to_listing(void *argument, const char *branch)
{
	llr_other_list(argument, branch);
}

static void
list_branches(Resource *resource)
{
	LlrOther *other = &resource->other;

	llr_other_start_listing(other);
	if (list(resource, add_to_listing, other) == LLR_RESOURCE_LOST)
		llr_node_reply(&other->node, LLR_REPLY_LOST);
	else
		llr_other_end_listing(other);
}

static void
cross_off(void *argument, const char *branch)
{
	const char **wanted = argument;

	if (*wanted != NULL && strcmp(*wanted, branch) == 0)
		*wanted = NULL;
}

static bool
is_gone(Resource *resource, const char *branch)
{
	return list(resource, cross_off, &branch) == LLR_RESOURCE_OK && branch != NULL;
}

/* ---- Endings that the resource chose ---- */

static bool
is_heuristic(LlrResourceResult result)
{
	return result >= LLR_RESOURCE_HEURISTIC_COMMIT;
}

/* If this fails, recovery meets the branch again. */
static void
forget(Resource *resource, const char *branch)
{
	LlrResourceError ignored = {0};

	if (resource->kind->forget != NULL)
		resource->kind->forget(resource->opened, branch, &ignored);
}

/* Note first, and forget after: the resource's memory is the only other trace. */
static LlrReply
accept_ending(Resource *resource, const char *branch, bool commit, LlrResourceResult result)
{
	LlrOther *other = &resource->other;
	LlrError *error = &other->node.error;
	LlrError trouble = {0};
	bool agrees =
		result == (commit ? LLR_RESOURCE_HEURISTIC_COMMIT : LLR_RESOURCE_HEURISTIC_ROLLBACK);
	const char *reason = "the resource rolled it back by itself";

	if (result == LLR_RESOURCE_HEURISTIC_COMMIT)
		reason = "the resource committed it by itself";
	else if (result == LLR_RESOURCE_HEURISTIC_MIXED)
		reason = "the resource committed a part of it, and rolled back the rest";
	else if (result == LLR_RESOURCE_HEURISTIC_HAZARD)
		reason = "the resource may have ended it by itself, and cannot tell how";
	llr_error_set(error, LLR_STATE_WRONG_STATE, "branch %s should have %s on node \"%s\", but %s",
				  branch, commit ? "committed" : "rolled back", other->node.name, reason);
	if (other->host->note_heuristic(other, branch, agrees == commit, reason, &trouble))
	{
		if (is_heuristic(result))
			forget(resource, branch);
		llr_error_hint(error, "Mend the data, and then run \"llr forget %s\".", branch);
	}
	else
		llr_error_cause(error, &trouble);
	llr_error_free(&trouble);
	if (agrees)
		return LLR_REPLY_YES;

	/* "Rolled back" would invite a retry of something that may have happened. */
	return commit ? LLR_REPLY_NO : LLR_REPLY_ESCAPED;
}

/* ---- The protocol's actions ---- */

static LlrReply
vote(Resource *resource)
{
	LlrOtherBranch *branch = &resource->other.branch;
	LlrResourceResult result =
		call(resource, "prepare transaction on", resource->kind->prepare, branch->name);

	if (result != LLR_RESOURCE_OK && result != LLR_RESOURCE_READ_ONLY)
		return result == LLR_RESOURCE_LOST ? LLR_REPLY_LOST : LLR_REPLY_NO;
	resource->active = false;
	branch->ended = result == LLR_RESOURCE_READ_ONLY;
	return LLR_REPLY_YES;
}

static LlrReply
commit_alone(Resource *resource)
{
	const char *branch = resource->other.branch.name;
	LlrResourceResult result =
		call(resource, "commit on", resource->kind->commit_one_phase, branch);

	switch (result)
	{
		case LLR_RESOURCE_OK:
		case LLR_RESOURCE_READ_ONLY:
			resource->active = false;
			return LLR_REPLY_YES;

		/* With no other node, whichever way it went is the outcome. */
		case LLR_RESOURCE_HEURISTIC_COMMIT:
		case LLR_RESOURCE_HEURISTIC_ROLLBACK:
			resource->active = false;
			forget(resource, branch);
			return result == LLR_RESOURCE_HEURISTIC_COMMIT ? LLR_REPLY_YES : LLR_REPLY_NO;
		case LLR_RESOURCE_HEURISTIC_MIXED:
		case LLR_RESOURCE_HEURISTIC_HAZARD:
			resource->active = false;

			/* To the log, whose transaction has rolled back, the deviation is a commit. */
			accept_ending(resource, branch, false, result);
			return LLR_REPLY_LOST;
		case LLR_RESOURCE_LOST:
			return LLR_REPLY_LOST;
		default:
			return LLR_REPLY_NO;
	}
}

static LlrReply
roll_back(Resource *resource)
{
	const char *branch = resource->other.branch.name;
	LlrResourceResult result;

	if (!resource->active)
		return LLR_REPLY_YES;
	result = call(resource, "roll back on", resource->kind->rollback, branch);
	resource->active = false;
	if (is_heuristic(result))
		return accept_ending(resource, branch, false, result);

	/* Closing rolls back just as well. */
	if (result == LLR_RESOURCE_FAILED || result == LLR_RESOURCE_BUSY)
		close_resource(resource);
	return LLR_REPLY_YES;
}

static LlrReply
finish(Resource *resource, bool commit)
{
	const char *branch = resource->other.node.branch;
	LlrResourceResult result =
		commit ? call(resource, "commit on", resource->kind->commit, branch)
			   : call(resource, "roll back on", resource->kind->rollback, branch);

	resource->active = false;
	switch (result)
	{
		case LLR_RESOURCE_OK:
		case LLR_RESOURCE_READ_ONLY:
			return LLR_REPLY_YES;
		case LLR_RESOURCE_ROLLED_BACK:
			if (!commit)
				return LLR_REPLY_YES;

			/* One that is still listed can be tried again, whatever was said. */
			return is_gone(resource, branch) ? accept_ending(resource, branch, true, result)
											 : LLR_REPLY_NO;
		case LLR_RESOURCE_NO_BRANCH:
			return is_gone(resource, branch) ? LLR_REPLY_MISSING : LLR_REPLY_BUSY;
		case LLR_RESOURCE_BUSY:
			return LLR_REPLY_BUSY;
		case LLR_RESOURCE_FAILED:
			return LLR_REPLY_NO;
		case LLR_RESOURCE_LOST:
			return LLR_REPLY_LOST;
		default:
			return accept_ending(resource, branch, commit, result);
	}
}

static bool
check_active(Resource *resource)
{
	LlrNode *node = &resource->other.node;

	if (resource->active)
		return true;
	llr_error_set(&node->error, LLR_STATE_CONNECTION_LOST, "node \"%s\" has lost the transaction",
				  node->name);
	llr_node_reply(node, LLR_REPLY_NO);
	return false;
}

static void
start(LlrNode *node, LlrAction action)
{
	Resource *resource = (Resource *) node;

	switch (action)
	{
		case LLR_ACTION_PREPARE:
			/* It waits for step(), so that the other nodes have been asked before we block. */
			break;
		case LLR_ACTION_DECIDE:
			if (check_active(resource))
				llr_node_reply(node, commit_alone(resource));
			break;
		case LLR_ACTION_ROLLBACK:
			llr_node_reply(node, roll_back(resource));
			break;
		case LLR_ACTION_COMMIT_PREPARED:
		case LLR_ACTION_ROLLBACK_PREPARED:
			if (resource->other.branch.ended)
				llr_node_reply(node, LLR_REPLY_YES);
			else if (open_resource(resource))
				llr_node_reply(node, finish(resource, action == LLR_ACTION_COMMIT_PREPARED));
			else
				llr_node_reply(node, LLR_REPLY_LOST);
			break;
		case LLR_ACTION_LIST:
			if (open_resource(resource))
				list_branches(resource);
			else
				llr_node_reply(node, LLR_REPLY_NO);
			break;
		default:
			/* It always counts as a writer, so it gets neither PROBE nor a reader's COMMIT. */
			llr_other_reply_unasked(&resource->other);
			break;
	}
}

static void
step(LlrNode *node)
{
	Resource *resource = (Resource *) node;

	if (check_active(resource) && llr_other_check_name(&resource->other))
		llr_node_reply(node, vote(resource));
}

static LlrWatch
watch(const LlrNode *node)
{
	(void) node;
	return (LlrWatch){.socket = -1};
}

static void
interrupt(LlrNode *node)
{
	llr_error_set(&node->error, LLR_STATE_CANCELED, "node \"%s\" was not asked to prepare",
				  node->name);
	llr_node_reply(node, LLR_REPLY_NO);
}

static void
disconnect(LlrNode *node)
{
	close_resource((Resource *) node);
}

/* ---- The application's work ---- */

static void
start_open(LlrOther *other, bool set_up)
{
	(void) set_up;
	llr_node_reply(&other->node, open_resource((Resource *) other) ? LLR_REPLY_YES : LLR_REPLY_NO);
}

static bool
begin(Resource *resource)
{
	LlrOther *other = &resource->other;
	LlrResourceResult result = LLR_RESOURCE_LOST;

	/* One that was opened earlier may have gone away since, which is worth a second try. */
	for (int tries = resource->opened != NULL ? 2 : 1; tries > 0 && result == LLR_RESOURCE_LOST;
		 tries--)
	{
		if (!open_resource(resource))
			return false;
		result =
			call(resource, "begin a transaction on", resource->kind->begin, other->branch.name);
	}
	if (result != LLR_RESOURCE_OK)
		return false;
	resource->active = true;
	llr_other_note_begun(other, true);
	return true;
}

static void
start_work(LlrOther *other, const LlrOtherWork *work)
{
	(void) work;
	llr_node_reply(&other->node,
				   other->branch.begun || begin((Resource *) other) ? LLR_REPLY_YES : LLR_REPLY_NO);
}

/* The application holds the resource, so we cannot know that it has left it alone since. */
static void
start_undo(LlrOther *other, int savepoint)
{
	(void) savepoint;
	llr_error_set(&other->node.error, LLR_STATE_NOT_SUPPORTED,
				  "node \"%s\" cannot roll back to a savepoint", other->node.name);
	llr_node_reply(&other->node, LLR_REPLY_NO);
}

static void *
handle(LlrOther *other)
{
	return ((Resource *) other)->opened;
}

static void
release(LlrOther *other, bool forked)
{
	if (!forked)
		close_resource((Resource *) other);
}

const LlrOtherKind llr_resource_kind = {{start, step, watch, interrupt, disconnect},
										sizeof(Resource),
										start_open,
										start_work,
										start_undo,
										handle,
										release};
