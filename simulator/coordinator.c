/*
 * coordinator.c
 *	  An application and its coordinator, on the real transaction.c and waiter.c.
 */
#include "coordinator.h"

#include <setjmp.h>
#include <stdio.h>

#include "base/clock.h"
#include "checker.h"
#include "client.h"
#include "engine/transaction.h"

typedef struct Coordinator
{
	LlrWaiter waiter; /* first, so that the callbacks can find the rest */
	LlrTransaction transaction;
	Client clients[SITES];
	int number;
	char name[24];
	bool is_backend;
	bool cancelled;
	bool killed;
	jmp_buf on_death;
	jmp_buf on_error;
} Coordinator;

static Coordinator *running;
static int done_count;

/* ---- The host ---- */

static void
die_if_killed(Coordinator *self)
{
	const Connection *own = self->clients[0].connection;

	if (self->killed || (self->is_backend && own != NULL && !own->session->alive))
		longjmp(self->on_death, 1);
}

/* Before its own commit, a backend answers a cancel request by raising an error. */
static void
raise_if_cancelled(Coordinator *self)
{
	const LlrCommit *commit = &self->transaction.commit;

	if (!self->is_backend || !self->cancelled || commit->abandoned ||
		llr_commit_is_resting(commit) || commit->phase >= LLR_PHASE_DECIDE)
		return;
	self->cancelled = false;
	longjmp(self->on_error, 1);
}

static void
caller_sleep(LlrWaiter *waiter, struct pollfd *sockets, int count, int timeout_ms)
{
	Coordinator *self = (Coordinator *) waiter;
	int64_t until_ms = timeout_ms < 0 ? LLR_NEVER : now_ms + timeout_ms;

	while (!client_poll(waiter, sockets, count) && !self->cancelled && run_next_event(until_ms))
		die_if_killed(self);
	raise_if_cancelled(self);
}

static bool
caller_cancelled(LlrWaiter *waiter)
{
	Coordinator *self = (Coordinator *) waiter;
	bool cancelled = self->cancelled;

	self->cancelled = false;
	return cancelled;
}

/* A coordinator polls in caller_sleep(), so there is nobody to wake. */
static void
ignore(void *subject)
{
	(void) subject;
}

static LlrReply
await(Coordinator *self, Client *client)
{
	llr_waiter_reset(&self->waiter);
	llr_waiter_add(&self->waiter, &client->node);
	if (llr_waiter_await(&self->waiter, self->transaction.deadline_ms) != LLR_WAIT_DONE)
		llr_waiter_stop(&self->waiter, llr_deadline(self->transaction.finish_timeout_ms));
	return client->node.reply;
}

/* ---- The application ---- */

static void
join(Coordinator *self, Client *client, LlrBranchState state)
{
	if (client->node.commit != NULL)
		return;
	llr_node_join(&client->node, &self->transaction.commit);
	if (state == LLR_BRANCH_OPEN)
		llr_commit_open_branch(&client->node.part);
}

/* Whether the statement wrote is asked along with it, or left for the commit to find out. */
static bool
execute(Coordinator *self, Client *client, bool writes)
{
	join(self, client, LLR_BRANCH_OPEN);
	if (writes)
		expect_write(self->number, client->site);
	client_ask(client, &(Call){.query = writes ? QUERY_WRITE : QUERY_READ});
	client->begun = true;
	client->node.part.unsure = true;
	if (await(self, client) != LLR_REPLY_YES)
		return false;
	if (chance(50))
		return true;
	llr_node_start(&client->node, LLR_ACTION_PROBE);
	return await(self, client) == LLR_REPLY_YES;
}

static bool
do_work(Coordinator *self)
{
	int first = random_below(SITES);

	if (self->is_backend && !execute(self, &self->clients[0], false))
		return false;
	for (int i = 0; i < SITES; i++)
	{
		if (chance(85) && !execute(self, &self->clients[(first + i) % SITES], chance(80)))
			return false;
	}
	for (int site = 0; site < SITES && !self->is_backend; site++)
	{
		if (self->clients[site].node.part.rank != LLR_NO_RANK)
			join(self, &self->clients[site], LLR_BRANCH_ABSENT);
	}
	return !chance(3);
}

/* The application commits the last resource by itself.  If it hears nothing, it gives up. */
static void
escape(Coordinator *self, Client *decider)
{
	llr_node_start(&decider->node, LLR_ACTION_COMMIT);
	if (await(self, decider) != LLR_REPLY_YES)
		longjmp(self->on_death, 1);
	tally("applications that commit behind our back");
	decider->escaped = true;
	decider->node.part.unsure = true;
}

static bool
do_work_after_prepare(Coordinator *self)
{
	Client *decider = (Client *) self->transaction.commit.decider;
	Client *other = &self->clients[random_below(SITES)];

	tally("early prepares");
	if (chance(70) && !execute(self, decider, true))
		return false;
	if (other != decider && other->node.part.state == LLR_BRANCH_OPEN && chance(30))
	{
		claim(self->number, false, ATOMICITY, "a reader's write after the vote");
		if (!execute(self, other, true))
			return false;
	}
	else if (!self->is_backend && chance(10))
		escape(self, decider);
	return !chance(10);
}

/* ---- Ending ---- */

/* With a reader's session go the locks that the writes may rely on. */
static void
note_lost_sessions(const Coordinator *self)
{
	for (int site = 0; site < SITES; site++)
	{
		const Client *client = &self->clients[site];

		if (client->escaped)
			return;
	}
	for (int site = 0; site < SITES; site++)
	{
		const Client *client = &self->clients[site];

		if (client->node.part.state == LLR_BRANCH_OPEN &&
			(client->connection == NULL || !client->connection->session->alive))
			claim(self->number, false, ATOMICITY, "the loss of a session before the vote");
	}
}

/* A backend whose commit the standby may lack must leave its branches to the resolvers. */
static void
commit_locally(Coordinator *self)
{
	Client *own = &self->clients[0];

	llr_node_start(&own->node, LLR_ACTION_DECIDE);
	switch (await(self, own))
	{
		case LLR_REPLY_YES:
			llr_transaction_decided(&self->transaction);
			llr_transaction_drive(&self->transaction);
			break;
		case LLR_REPLY_NO:
			llr_transaction_abandon(&self->transaction);
			break;
		default:
			longjmp(self->on_death, 1);
	}
}

static void
transact(Coordinator *self)
{
	LlrTransaction *transaction = &self->transaction;
	bool sound = do_work(self);

	if (sound && chance(30))
	{
		llr_commit_start(&transaction->commit, true);
		llr_transaction_drive(transaction);
		sound = transaction->commit.phase == LLR_PHASE_HELD && do_work_after_prepare(self);
	}
	if (!sound)
	{
		llr_transaction_abandon(transaction);
		return;
	}
	note_lost_sessions(self);
	llr_commit_start(&transaction->commit, false);
	llr_transaction_drive(transaction);
	if (transaction->commit.phase == LLR_PHASE_DECIDE)
		commit_locally(self);
}

static void
report(const Coordinator *self)
{
	static const char *const labels[][3] = {
		{"library says unknown", "library says committed", "library says rolled back"},
		{"backend says unknown", "backend says committed", "backend says rolled back"}};
	LlrDecision outcome = llr_commit_outcome(&self->transaction.commit);

	TRACE("%s: %s", self->name, labels[self->is_backend][outcome]);
	tally(labels[self->is_backend][outcome]);
	if (self->transaction.commit.phase != LLR_PHASE_DONE)
		fail(RESOLUTION, "%s stopped half way", self->name);
	if (outcome != LLR_DECISION_UNKNOWN)
		claim(self->number, outcome == LLR_DECISION_COMMIT, TRUTH, "its coordinator");
	if (outcome == LLR_DECISION_COMMIT && self->transaction.wait_until_visible &&
		self->transaction.unfinished_count == 0 && self->transaction.commit.two_phase)
		check_visible(self->number);
}

static void
live(Coordinator *self)
{
	if (setjmp(self->on_death) != 0)
	{
		TRACE("%s dies", self->name);
		tally("coordinators that die");
		return;
	}
	if (setjmp(self->on_error) == 0)
		transact(self);
	else
		llr_transaction_abandon(&self->transaction);
	report(self);
}

static void
set_up(Coordinator *self)
{
	int leader = chance(30) ? random_below(SITES) : NO_SITE;

	self->is_backend = chance(40);
	snprintf(self->name, sizeof(self->name), "%s %d", self->is_backend ? "backend" : "library",
			 self->number);
	self->waiter = (LlrWaiter){.sleep = caller_sleep, .cancelled = caller_cancelled};
	if (!llr_waiter_reserve(&self->waiter, SITES))
		fail("simulator", "out of memory");
	self->transaction = (LlrTransaction){.waiter = &self->waiter, .timeout_name = "timeout"};
	self->transaction.deadline_ms = llr_deadline(chance(20) ? random_below(300) : 0);
	self->transaction.finish_timeout_ms = 20 + random_below(1000);
	self->transaction.wait_until_visible = chance(80);
	for (int site = 0; site < SITES; site++)
	{
		client_init(&self->clients[site], site, self->name, ignore, self);
		self->clients[site].transaction = self->number;
		self->clients[site].node.part.commit_first = site == leader;
	}
	if (self->is_backend)
	{
		self->clients[0].local = true;
		self->transaction.caller_decides = true;
		llr_commit_pin_decider(&self->transaction.commit, &self->clients[0].node.part);
		llr_commit_prepare_lone_writer(&self->transaction.commit);
	}
}

static void
run(void *subject)
{
	Coordinator *self = subject;
	Coordinator *overtaken = running;

	set_up(self);
	running = self;
	live(self);
	for (int site = 0; site < SITES; site++)
		client_free(&self->clients[site]);
	llr_transaction_free(&self->transaction);
	llr_waiter_free(&self->waiter);
	running = overtaken;
	if (overtaken != NULL && chance(30))
		run_for(random_below(1000));
	done_count++;
}

void
coordinators_reset(void)
{
	int start_ms = 0;

	done_count = 0;
	for (int number = 0; number < TRANSACTIONS; number++)
	{
		Coordinator *self = allocate(sizeof(Coordinator));

		self->number = number;
		start_ms += random_below(chance(60) ? 50 : 500);
		schedule(start_ms, run, self);
	}
}

bool
coordinators_are_done(void)
{
	return done_count == TRANSACTIONS;
}

bool
coordinator_kill(void)
{
	if (running != NULL)
		running->killed = true;
	return running != NULL;
}

bool
coordinator_cancel(void)
{
	if (running != NULL)
		running->cancelled = true;
	return running != NULL;
}
