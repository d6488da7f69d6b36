/*
 * checker.c
 *	  The properties.
 */
#include "checker.h"

#include <string.h>

#include "events.h"
#include "log.h"
#include "session.h"

typedef struct Story
{
	const char *source; /* of the first claim */
	const char *property;
	LlrGid names[2 * SITES];
	int name_count;
	bool committed;
	bool writes[SITES];
} Story;

static Story stories[TRANSACTIONS];

void
checker_reset(void)
{
	memset(stories, 0, sizeof(stories));
}

static const char *
ending(bool committed)
{
	return committed ? "committed" : "rolled back";
}

void
claim(int transaction, bool committed, const char *property, const char *source)
{
	Story *story = &stories[transaction];

	if (story->source == NULL)
	{
		TRACE("transaction %d is %s, by %s", transaction, ending(committed), source);
		story->source = source;
		story->property = property;
		story->committed = committed;
	}
	else if (story->committed != committed)
		fail(strcmp(story->property, TRUTH) == 0 ? TRUTH : property,
			 "transaction %d is %s by %s, but %s by %s", transaction, ending(story->committed),
			 story->source, ending(committed), source);
}

void
expect_write(int transaction, int site)
{
	stories[transaction].writes[site] = true;
}

/* ---- llr.outcome() ---- */

void
remember_name(const LlrGid *name)
{
	Story *story = &stories[transaction_of(name)];

	for (int i = 0; i < story->name_count; i++)
	{
		if (story->names[i].log_id == name->log_id && story->names[i].branch == name->branch)
			return;
	}
	story->names[story->name_count++] = *name;
}

static bool
look_up(const Server *server, const LlrGid *name)
{
	LlrRemedy remedy =
		llr_verdict_remedy(log_judge(server, name, log_xid_state(server, name), NO_SITE));

	if (remedy != LLR_REMEDY_COMMIT && remedy != LLR_REMEDY_ROLLBACK)
		return false;
	claim(transaction_of(name), remedy == LLR_REMEDY_COMMIT, TRUTH,
		  name->branch > 0 ? "llr.outcome(branch)" : "llr.outcome(gid)");
	return true;
}

void
look_up_everything(const Server *server)
{
	if (!server->up || server->disk.log.id == 0)
		return;
	for (const Story *story = stories; story < stories + TRANSACTIONS; story++)
	{
		for (int i = 0; i < story->name_count; i++)
			look_up(server, &story->names[i]);
	}
}

/* ---- On the way ---- */

void
check_commit_order(const LlrNode *node)
{
	for (LlrParticipant *each = node->commit->participants; each != NULL; each = each->next)
	{
		if (each != &node->part && each->commit_first && each->state == LLR_BRANCH_PREPARED)
			fail(ORDER, "node %s commits before the leader has had its turn", node->name);
	}
}

/* On the server that the coordinator reached, which a failover may since have replaced. */
void
check_visible(int transaction)
{
	for (int site = 0; site < SITES; site++)
	{
		bool seen = !stories[transaction].writes[site];

		for (const Server *each = servers; each != NULL; each = each->next)
			seen = seen ||
				   (each->site == site && each->disk.work[transaction].state == WORK_COMMITTED);
		if (!seen)
			fail(TRUTH, "transaction %d is called finished, but node %c does not show it",
				 transaction, 'a' + site);
	}
}

void
check_forgetting(int transaction, int site)
{
	const Server *primary = primaries[site];
	const Image *safe = primary->standby == STANDBY_NONE ? &primary->disk : &primary->replica;

	tally("branches collected");
	if (safe->work[transaction].state != WORK_COMMITTED)
		fail(FORGETTING, "the branch of transaction %d on node %c is forgotten, but can come back",
			 transaction, 'a' + site);
}

/* Nobody rolls back by hand here. */
void
check_losses(int count)
{
	if (count > 0)
		fail(TRUTH, "a collector calls a branch lost");
}

/* ---- At the end ---- */

/* Logs are numbered by their sites. */
static const Server *
owner_of(const LlrGid *name)
{
	return primaries[name->log_id - 1];
}

/* A dump leaves the commit log behind, and with it the last witness of what has no record. */
static bool
needs_a_person(const LlrGid *name, int site)
{
	const Server *owner = owner_of(name);

	return log_xid_state(owner, name) == LLR_XID_UNAVAILABLE &&
		   log_judge(owner, name, LLR_XID_UNAVAILABLE, site) == LLR_VERDICT_UNPROVEN;
}

/* A database that was replaced by its dump pins its records, until somebody retires it. */
static bool
is_pinned(const Record *record)
{
	bool pinned = false;

	for (int site = 0; site < SITES; site++)
		pinned = pinned || (record->branches[site].number != 0 &&
							record->branches[site].identity != primaries[site]->disk.identity);
	return pinned;
}

static const char *
find_unsettled_on(const Server *server)
{
	if (!server->up || !log_is_adopted(server) ||
		(server->standby != STANDBY_NONE && server->replica.position < server->disk.position))
		return "a server has not recovered";
	for (const Session *each = server->sessions; each != NULL; each = each->next)
	{
		if (each->open || each->xid != 0)
			return "a transaction stays open";
	}
	for (int i = 0; i < TRANSACTIONS; i++)
	{
		const Work *work = &server->disk.work[i];
		const Record *record = &server->disk.log.records[i];

		if (work->state == WORK_PREPARED && !needs_a_person(&work->branch, server->site))
			return "a branch stays prepared";
		if (record->present && !is_pinned(record))
			return "a record is never collected";
	}
	return NULL;
}

const char *
find_unsettled(void)
{
	const char *what = NULL;

	for (int site = 0; site < SITES && what == NULL; site++)
		what = find_unsettled_on(primaries[site]);
	return what;
}

static void
check_end_of(int transaction)
{
	const Story *story = &stories[transaction];

	for (int site = 0; site < SITES; site++)
	{
		WorkState state = primaries[site]->disk.work[transaction].state;

		if (state == WORK_PREPARED)
			tally("branches left to a person after a dump");
		if (story->writes[site])
			claim(transaction, state == WORK_COMMITTED, ATOMICITY, "the data on a node");
	}
	for (const LlrGid *name = story->names; name < story->names + story->name_count; name++)
	{
		if (!look_up(owner_of(name), name) && name->branch > 0 && !needs_a_person(name, NO_SITE))
			fail(RESOLUTION, "llr.outcome() never knows a branch of transaction %d", transaction);
	}
}

void
check_end(void)
{
	for (int transaction = 0; transaction < TRANSACTIONS; transaction++)
		check_end_of(transaction);
}
