/*
 * resolver.c
 *	  A host for the real sweeper, which turns its SQL into calls and their answers into results.
 */
#include "resolver.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "client.h"
#include "maintenance/sweeper.h"

enum
{
	WATCHER, /* "llr recover --watch", for every log */
	WORKER,  /* the background worker of the first site */
	STRAY,   /* that of a clone, or of a primary that has been replaced */
	RESOLVERS
};

typedef struct Resolver
{
	LlrWaiter waiter; /* first, so that the callbacks can find the rest */
	LlrSweeper sweeper;
	LlrSweep sweeps[(SITES - 1) * SITES];
	Client clients[SITES];
	bool started;
	int timeout_ms;   /* of the sleep that it is in */
	int64_t alarm_ms; /* the earliest that is scheduled */
} Resolver;

static Resolver resolvers[RESOLVERS];

/* ---- From SQL to calls ---- */

static void
read_names(const char *array, Rows *rows)
{
	while ((array = strstr(array, "llr1_")) != NULL)
	{
		char name[LLR_NAME_SIZE] = "";
		size_t length = strcspn(array, "\",}");

		memcpy(name, array, length < sizeof(name) ? length : 0);
		if (rows->count == TRANSACTIONS || !llr_gid_parse(name, &rows->rows[rows->count++].name))
			fail("simulator", "cannot read the names in %s", array);
		array += length;
	}
}

static Query
find_query(const char *sql)
{
	static const char *const functions[] = {[QUERY_JUDGE] = "llr.sweep_judge(",
											[QUERY_DUE] = "llr.sweep_due(",
											[QUERY_FORGET] = "llr.sweep_forget(",
											[QUERY_EMPTY] = "llr.sweep_empty(",
											[QUERY_REPORT] = "llr.sweep_report("};

	for (Query query = QUERY_JUDGE; query <= QUERY_REPORT; query++)
	{
		if (strstr(sql, functions[query]) != NULL)
			return query;
	}
	fail("simulator", "there is no model of \"%s\"", sql);
}

static void
ask(LlrNode *log, const char *sql, const LlrPgParams *params)
{
	const LlrSweep *sweep = log->holder;
	Call call = {.query = find_query(sql),
				 .site = sweep->node != NULL ? ((const Client *) sweep->node)->site : NO_SITE};

	if (call.query == QUERY_JUDGE)
		read_names(params->values[1], &call.subjects);
	else if (call.query == QUERY_FORGET)
	{
		Rows lost = {0};

		read_names(params->values[2], &call.subjects);
		read_names(params->values[3], &lost);
		read_names(params->values[4], &call.listed);
		call.lost_count = lost.count;
	}
	client_ask((Client *) log, &call);
}

/* ---- From answers to results ---- */

static void
add_row(PGresult *result, int count, const char *const *values)
{
	PGresAttDesc columns[5] = {{0}};
	int row = PQntuples(result);
	bool good = row > 0 || PQsetResultAttrs(result, count, columns);

	for (int i = 0; good && i < count; i++)
		good = PQsetvalue(result, row, i, (char *) values[i], (int) strlen(values[i]));
	if (!good)
		fail("simulator", "out of memory");
}

static void
add_verdict(PGresult *result, const Row *row)
{
	char age[24];

	snprintf(age, sizeof(age), "%" PRId64, row->age_ms);
	add_row(result, 5,
			(const char *[]){llr_remedy_name(llr_verdict_remedy(row->verdict)),
							 llr_verdict_reason(row->verdict), "", site_name(row->leader), age});
}

static void
add_due(PGresult *result, const Row *row)
{
	char name[LLR_NAME_SIZE];
	char identity[24];
	char xid[24];

	llr_gid_format(&row->name, name);
	snprintf(identity, sizeof(identity), "%" PRIu64, row->identity);
	snprintf(xid, sizeof(xid), "%" PRIu64, row->xid);
	add_row(result, 3, (const char *[]){name, identity, xid});
}

/* The other functions return only what the sweeper reports, and it does without. */
static PGresult *
answer(LlrNode *log)
{
	const Call *call = client_answer((Client *) log);
	PGresult *result = PQmakeEmptyPGresult(NULL, PGRES_TUPLES_OK);

	for (int i = 0; i < call->subjects.count; i++)
	{
		if (call->query == QUERY_JUDGE)
			add_verdict(result, &call->subjects.rows[i]);
		else if (call->query == QUERY_DUE)
			add_due(result, &call->subjects.rows[i]);
	}
	return result;
}

static void
report(LlrSweeper *sweeper, bool warning, const LlrError *report)
{
	TRACE("%s reports: %s", ((Resolver *) sweeper->owner)->clients[0].host,
		  llr_error_summary(report));
	if (!warning)
		tally("branches that a resolver ends");
}

/* ---- Taking turns ---- */

/* A sleep may return early.  This one always does, and take_turn() is called when it is over. */
static void
caller_sleep(LlrWaiter *waiter, struct pollfd *sockets, int count, int timeout_ms)
{
	((Resolver *) waiter)->timeout_ms = client_poll(waiter, sockets, count) ? 0 : timeout_ms;
}

static void take_turn(void *subject);

static void
ring(void *subject)
{
	Resolver *self = subject;

	if (now_ms < self->alarm_ms)
		return;
	self->alarm_ms = LLR_NEVER;
	take_turn(self);
}

static void
set_alarm(Resolver *self, int delay_ms)
{
	if (delay_ms < 0 || now_ms + delay_ms >= self->alarm_ms)
		return;
	self->alarm_ms = now_ms + delay_ms;
	schedule(delay_ms, ring, self);
}

static void
take_turn(void *subject)
{
	Resolver *self = subject;

	if (!self->started)
		return;
	do
		llr_sweeper_turn(&self->sweeper, LLR_NEVER);
	while (self->timeout_ms == 0);
	set_alarm(self, self->timeout_ms);
}

/* ---- Starting and stopping ---- */

static void
stop(Resolver *self)
{
	if (!self->started)
		return;
	self->started = false;
	llr_sweeper_free(&self->sweeper);
	llr_waiter_free(&self->waiter);
	for (int site = 0; site < SITES; site++)
		client_free(&self->clients[site]);
}

static void
add_sweeps(Resolver *self, int log)
{
	for (int site = 0; site < SITES; site++)
		self->sweeps[self->sweeper.count++] =
			(LlrSweep){.log = &self->clients[log].node,
					   .node = site != log ? &self->clients[site].node : NULL};
}

static void
start(int which, int log)
{
	static const LlrSweepCaller caller = {ask, answer, NULL, report};
	static const char *const names[] = {"the watcher", "the worker", "the stray worker"};
	Resolver *self = &resolvers[which];

	stop(self);
	self->started = true;
	self->alarm_ms = LLR_NEVER;
	self->waiter = (LlrWaiter){.sleep = caller_sleep};
	if (!llr_waiter_reserve(&self->waiter, LLR_LENGTH(self->sweeps)))
		fail("simulator", "out of memory");
	self->sweeper = (LlrSweeper){.caller = &caller,
								 .owner = self,
								 .waiter = &self->waiter,
								 .sweeps = self->sweeps,
								 .resolve = true,
								 .collect = true,
								 .interval_ms = 300 + random_below(1000),
								 .step_timeout_ms = 1000};
	for (int site = 0; site < SITES; site++)
		client_init(&self->clients[site], site, names[which], take_turn, self);
	for (int site = 0; site < SITES; site++)
	{
		if (log == NO_SITE ? primaries[site]->disk.log.id != 0 : site == log)
			add_sweeps(self, site);
	}
	set_alarm(self, random_below(100));
}

void
resolvers_reset(void)
{
	start(WATCHER, NO_SITE);
	if (chance(50))
		start(WORKER, 0);
}

void
resolvers_stop(void)
{
	for (int which = 0; which < RESOLVERS; which++)
		stop(&resolvers[which]);
}

void
resolvers_keep_one(void)
{
	resolvers_stop();
	start(WATCHER, NO_SITE);
}

void
resolver_restart(void)
{
	if (chance(50))
		start(WATCHER, NO_SITE);
	else
		start(WORKER, 0);
}

void
resolver_hurry(void)
{
	Resolver *self = &resolvers[random_below(RESOLVERS)];

	for (int i = 0; self->started && i < self->sweeper.count; i++)
	{
		self->sweeps[i].due_ms = 0;
		self->sweeps[i].collect_ms = 0;
	}
	take_turn(self);
}

void
resolver_attach(Server *server)
{
	if (server->disk.log.id == 0)
		return;
	start(STRAY, server->site);
	resolvers[STRAY].clients[server->site].server = server;
}
