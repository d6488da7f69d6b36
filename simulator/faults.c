/*
 * faults.c
 *	  What goes wrong, and how often.
 */
#include "faults.h"

#include <string.h>

#include "checker.h"
#include "coordinator.h"
#include "events.h"
#include "log.h"
#include "resolver.h"
#include "session.h"

/* Rates are percentages.  All zeroes is calm. */
static struct
{
	int loss;
	int delay;
	int lag;
	int refusal;
	int fault;
	int kinds; /* a bit for each entry of "faults" */
	int left;
} climate;

/* ---- Servers ---- */

static void
restart(void *subject)
{
	server_start(subject);
}

static void
retire(void *subject)
{
	Server *server = subject;

	server->retired = true;
	server_stop(server);
}

static void
adopt(void *subject)
{
	Server *server = subject;

	if (server != primaries[server->site])
		return;
	if (!server->up)
	{
		schedule(100, adopt, server);
		return;
	}
	TRACE("server %d adopts the log", server->copy);
	log_adopt(server);
}

static void
replace_primary(int site, const Image *image, Standby standby)
{
	primaries[site] = server_create(site, image, standby);
	schedule(chance(50) ? 0 : random_below(1500), adopt, primaries[site]);
}

/* It runs on beside the primary for a while, and so does its resolver. */
static void
leave_running(Server *server)
{
	resolver_attach(server);
	schedule(random_below(2000), retire, server);
}

static bool
crash(Session *near)
{
	server_stop(near->server);
	schedule(random_below(chance(50) ? 10 : 700), restart, near->server);
	return true;
}

static bool
fail_over(Session *near)
{
	Server *old = primaries[near->server->site];

	if (old->standby != STANDBY_STREAMING)
		return false;
	old->standby = STANDBY_PROMOTED;
	replace_primary(old->site, &old->replica, STANDBY_STREAMING);
	if (chance(50))
		retire(old);
	else
		leave_running(old);
	return true;
}

/*
 * Nobody adopts a clone.  It is not ahead of the synchronous standby: any copy may commit, so one
 * that was could act on a decision that a failover then loses.
 */
static bool
make_clone(Session *near)
{
	const Server *original = primaries[near->server->site];

	if (original->disk.log.id == 0)
		return false;
	leave_running(server_create(
		original->site, original->standby == STANDBY_NONE ? &original->disk : &original->replica,
		STANDBY_NONE));
	return true;
}

/* A dump keeps the tables, and neither the commit log nor any prepared transaction. */
static bool
dump_and_restore(Session *near)
{
	Server *old = primaries[near->server->site];
	Image image = old->disk;

	if (image.log.id == 0 || server_has_prepared(old))
		return false;
	retire(old);
	image.identity += SITES;
	image.next_xid = 3 + (uint64_t) random_below(10);
	memset(image.committed, 0, sizeof(image.committed));
	for (uint64_t xid = 0; xid < image.next_xid; xid++)
		image.committed[xid] = chance(70);
	for (int i = 0; i < TRANSACTIONS; i++)
		image.work[i] = (Work){.state = image.work[i].state};
	replace_primary(old->site, &image, old->standby);
	return true;
}

static bool
serve_others(Session *near)
{
	server_serve_others(near->server);
	return true;
}

/* ---- Processes ---- */

static bool
terminate_session(Session *near)
{
	session_end(near);
	return true;
}

static bool
cancel_wait(Session *near)
{
	bool waiting = near->waiting;

	session_end_wait(near, false);
	return waiting;
}

static bool
kill_coordinator(Session *near)
{
	(void) near;
	return coordinator_kill();
}

static bool
cancel_coordinator(Session *near)
{
	(void) near;
	return coordinator_cancel();
}

/* They are further down the stack, so none of them runs until this returns. */
static bool
suspend_coordinators(Session *near)
{
	(void) near;
	if (coordinators_are_done())
		return false;
	run_for(random_below(1000));
	return true;
}

static bool
kill_resolver(Session *near)
{
	(void) near;
	resolver_restart();
	return true;
}

static bool
hurry_resolver(Session *near)
{
	(void) near;
	resolver_hurry();
	return true;
}

/* ---- When ---- */

/* Each returns whether it could happen. */
static const struct
{
	const char *label;
	bool (*inject)(Session *near);
} faults[] = {
	{"fault: crash", crash},
	{"fault: failover", fail_over},
	{"fault: clone", make_clone},
	{"fault: dump and restore", dump_and_restore},
	{"fault: other transactions", serve_others},
	{"fault: session terminated", terminate_session},
	{"fault: wait for the standby cancelled", cancel_wait},
	{"fault: coordinator killed", kill_coordinator},
	{"fault: coordinator cancelled", cancel_coordinator},
	{"fault: coordinators suspended", suspend_coordinators},
	{"fault: resolver killed", kill_resolver},
	{"fault: resolver hurried", hurry_resolver},
};

static void
strike(void *subject)
{
	int kind;

	if (climate.left == 0)
		return;
	do
		kind = random_below(LLR_LENGTH(faults));
	while ((climate.kinds >> kind & 1) == 0);
	climate.left--;
	if (!faults[kind].inject(subject))
		return;
	TRACE("that was %s", faults[kind].label);
	tally(faults[kind].label);
	for (const Server *each = servers; each != NULL; each = each->next)
		look_up_everything(each);
}

/* Most calls are routine.  Those that change something are four times as likely to be hit. */
void
risk_fault(Session *session)
{
	LlrAction action = session->call.action;
	bool routine = action == LLR_ACTION_WORK || action == LLR_ACTION_PROBE ||
				   action == LLR_ACTION_LIST || action == LLR_ACTION_ROLLBACK;

	if (chance(climate.fault) && (!routine || chance(25)))
		schedule(random_below(8), strike, session);
}

static int
pick(int rare, int common)
{
	return (int[]){0, rare, common}[random_below(3)];
}

void
faults_reset(void)
{
	climate.loss = pick(1, 6);
	climate.delay = pick(1, 6);
	climate.lag = pick(10, 60);
	climate.refusal = pick(0, 2);
	climate.fault = 3 + random_below(25);
	climate.kinds = 1 << random_below(LLR_LENGTH(faults));
	for (int kind = 0; kind < LLR_LENGTH(faults); kind++)
		climate.kinds |= (int) chance(35) << kind;
	climate.left = MAX_FAULTS;
}

void
faults_stop(void)
{
	memset(&climate, 0, sizeof(climate));
}

bool
loses_message(void)
{
	return chance(climate.loss);
}

bool
refuses(void)
{
	return chance(climate.refusal);
}

int
latency_ms(void)
{
	return 1 + random_below(chance(climate.delay) ? 600 : 4);
}

int
replication_lag_ms(void)
{
	return 1 + random_below(chance(climate.lag) ? 1500 : 4);
}

int
detection_ms(void)
{
	return 1 + random_below(chance(climate.loss > 0 ? 15 : 0) ? 1500 : 4);
}
