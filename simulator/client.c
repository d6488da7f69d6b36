/*
 * client.c
 *	  The simulated kind of node.
 */
#include "client.h"

#include "base/clock.h"
#include "checker.h"

static void
reply(Client *client, LlrReply reply)
{
	if (reply != LLR_REPLY_YES)
		llr_error_set(&client->node.error,
					  client->connection == NULL ? LLR_STATE_CONNECTION_LOST
												 : LLR_STATE_WRONG_STATE,
					  "failed");
	llr_node_reply(&client->node, reply);
}

static void
client_disconnect(Client *client)
{
	if (client->connection == NULL)
		return;
	client->connection->notify = NULL;
	network_cut(client->connection);
	client->connection = NULL;
	if (client->begun)
		client->node.part.unsure = true;
}

/* ---- Asking ---- */

static void
send_call(Client *client, Call *call)
{
	if (client->connection == NULL)
	{
		client->connection =
			network_connect(client->server != NULL ? client->server : primaries[client->site],
							client->host, client->local);
		client->connection->notify = client->notify;
		client->connection->owner = client->owner;
	}
	call->transaction = client->transaction;
	network_send(client->connection, call);
}

static void
describe_branches(const LlrCommit *commit, Record *record)
{
	*record = (Record){.present = true, .leader = NO_SITE};
	for (LlrParticipant *each = commit->participants; each != NULL; each = each->next)
	{
		const Client *client = (const Client *) each;

		if (!llr_commit_is_branch(commit, each))
			continue;
		record->branches[client->site] =
			(RecordedBranch){client->node.number, client->node.identity, client->node.xid};
		if (each->commit_first)
			record->leader = client->site;
	}
}

/* With branches the record was mandatory, and a branch's name says so. */
static void
describe_inquiry(const LlrNode *node, Call *call)
{
	const char *name = node->gid;

	for (LlrParticipant *each = node->commit->participants; each != NULL; each = each->next)
	{
		if (each->state == LLR_BRANCH_PREPARED)
			name = llr_node_of(each)->branch;
	}
	call->site = NO_SITE;
	if (llr_gid_parse(name, &call->subjects.rows[0].name))
		call->subjects.count = 1;
	else
		llr_direct_id_parse(name, &call->direct);
}

static void
describe(const LlrNode *node, Call *call)
{
	switch (call->action)
	{
		case LLR_ACTION_ENLIST:
		case LLR_ACTION_DECIDE:
			if (node->commit->two_phase && !node->commit->enlisted)
				describe_branches(node->commit, &call->record);
			break;
		case LLR_ACTION_PREPARE:
		case LLR_ACTION_COMMIT_PREPARED:
		case LLR_ACTION_ROLLBACK_PREPARED:
			if (!llr_gid_parse(node->branch, &call->name) || call->name.branch == 0)
				fail(ATOMICITY, "no resolver could read the name \"%s\"", node->branch);
			break;
		case LLR_ACTION_INQUIRE:
			describe_inquiry(node, call);
			break;
		case LLR_ACTION_CONFIRM:
			call->direct = (LlrDirectId){.identity = node->identity, .xid = node->xid};
			break;
		case LLR_ACTION_LIST:
			call->subjects.count = node->listing->xid_count;
			for (int i = 0; i < call->subjects.count; i++)
				call->subjects.rows[i].xid = node->listing->xids[i];
			break;
		default:
			break;
	}
}

/* Reply at once to what needs no server, or can reach none. */
static bool
reply_locally(Client *client, LlrAction action)
{
	bool gone = client->connection == NULL || client->connection->broken;

	if (client->begun && client->escaped)
		reply(client, LLR_REPLY_ESCAPED);
	else if (client->begun && gone)
		reply(client, action == LLR_ACTION_ROLLBACK ? LLR_REPLY_YES : LLR_REPLY_NO);
	else if (action == LLR_ACTION_PROBE && client->node.part.wrote)
		reply(client, LLR_REPLY_YES);
	else if (action == LLR_ACTION_CONFIRM && client->node.xid == 0)
		reply(client, LLR_REPLY_MISSING);
	else if (action == LLR_ACTION_BARRIER && gone)
		reply(client, LLR_REPLY_LOST);
	else
		return false;
	return true;
}

static void
start(LlrNode *node, LlrAction action)
{
	Client *client = (Client *) node;
	Call call = {.action = action};

	if (action == LLR_ACTION_COMMIT_PREPARED && node->commit != NULL)
		check_commit_order(node);
	if (action == LLR_ACTION_INQUIRE || action == LLR_ACTION_COMMIT_PREPARED ||
		action == LLR_ACTION_ROLLBACK_PREPARED)
		client->begun = false;
	if (reply_locally(client, action))
		return;
	describe(node, &call);
	if (action == LLR_ACTION_PREPARE)
		remember_name(&call.name);
	send_call(client, &call);
}

void
client_ask(Client *client, Call *call)
{
	call->action = LLR_ACTION_WORK;
	llr_node_claim(&client->node, LLR_ACTION_WORK);
	if (!reply_locally(client, LLR_ACTION_WORK))
		send_call(client, call);
}

/* ---- Hearing ---- */

const Call *
client_answer(const Client *client)
{
	return &client->connection->session->call;
}

static void
note_probe(Client *client, const Call *call)
{
	LlrNode *node = &client->node;

	client->begun = true;
	node->identity = call->direct.identity;
	node->xid = call->direct.xid;
	node->part.wrote = node->xid != 0;
	node->part.has_gid = call->has_gid;
	node->part.unsure = false;
	if (call->has_gid)
	{
		llr_gid_format(&call->name, node->gid);
		remember_name(&call->name);
	}
	else
		llr_direct_id_format(&call->direct, node->gid);
}

static void
note_listing(LlrNode *node, const Call *call)
{
	LlrListing *listing = node->listing;

	llr_listing_clear(listing);
	listing->identity = call->direct.identity;
	listing->has_standbys = call->has_standbys;
	for (int i = 0; i < call->subjects.count; i++)
		listing->xid_states[i] = call->subjects.rows[i].xid_state;
	for (int i = 0; i < call->listed.count; i++)
	{
		char name[LLR_NAME_SIZE];

		llr_gid_format(&call->listed.rows[i].name, name);
		if (!llr_listing_add(listing, name, "owner", call->listed.rows[i].age_ms))
			fail("simulator", "out of memory");
	}
	llr_listing_sort(listing);
}

static bool
is_ready(const Client *client)
{
	return client->connection->answered || client->connection->broken;
}

static void
step(LlrNode *node)
{
	Client *client = (Client *) node;
	const Call *call = client_answer(client);

	if (!is_ready(client))
		return;
	if (!client->connection->answered)
	{
		client_disconnect(client);
		reply(client, LLR_REPLY_LOST);
		return;
	}
	client->connection->answered = false;
	if (call->reply == LLR_REPLY_YES && node->action == LLR_ACTION_LIST)
		note_listing(node, call);
	if (call->reply == LLR_REPLY_YES &&
		(node->action == LLR_ACTION_PROBE || node->action == LLR_ACTION_ENLIST))
		note_probe(client, call);
	reply(client, call->reply);
}

bool
client_poll(LlrWaiter *waiter, struct pollfd *sockets, int count)
{
	bool any = false;

	for (int i = 0; i < count; i++)
	{
		if (sockets[i].fd >= 0 && is_ready((const Client *) waiter->nodes[i]))
		{
			sockets[i].revents = POLLIN;
			any = true;
		}
	}
	return any;
}

/* ---- The kind ---- */

static LlrWatch
watch(const LlrNode *node)
{
	return (LlrWatch){((const Client *) node)->site, POLLIN, LLR_NEVER};
}

static void
interrupt(LlrNode *node)
{
	network_cancel(((Client *) node)->connection);
}

static void
disconnect(LlrNode *node)
{
	client_disconnect((Client *) node);
}

const char *
site_name(int site)
{
	static const char *const names[SITES] = {"a", "b", "c"};

	return site == NO_SITE ? "" : names[site];
}

void
client_init(Client *client, int site, const char *host, Handler notify, void *owner)
{
	static const LlrNodeKind kind = {start, step, watch, interrupt, disconnect};

	*client = (Client){.node = {.kind = &kind, .name = site_name(site), .number = site + 1},
					   .site = site,
					   .host = host,
					   .notify = notify,
					   .owner = owner};
	client->node.part.rank = primaries[site]->disk.log.id != 0 ? site : LLR_NO_RANK;
}

void
client_free(Client *client)
{
	client_disconnect(client);
	llr_error_free(&client->node.error);
}
