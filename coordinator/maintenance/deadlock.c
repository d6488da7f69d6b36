/*
 * deadlock.c
 *	  Breaks deadlocks across nodes.
 *
 *	1. Ask each node whether anybody has waited long for a lock.  Usually that is all.
 *	2. Ask those nodes for whom, and the logs who is to decide the prepared branches among them.
 *	3. If that shows a cycle, ask again.  The nodes answer at different moments, but waits that
 *	   span both surveys were all there at once.
 *	4. Tell the logs, where the victim's coordinator will ask why; and then cancel its statement.
 */
#include "maintenance/deadlock.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "maintenance/wait_graph.h"
#include "postgres/pg_locks.h"
#include "postgres/pg_node.h"
#include "postgres/tag.h"

#define SHORTEST_PERIOD_MS 500
#define ANSWER_MS 1000
#define OVERDUE_MS 250 /* a node that a sweep holds for longer is left out */
#define MAX_DEFERRALS 2

#define LONG_WAIT_SQL "NOT granted AND waitstart < pg_catalog.now() - interval '500 ms'"
#define ANY_WAIT_SQL "SELECT 1 FROM pg_catalog.pg_locks WHERE " LONG_WAIT_SQL " LIMIT 1"
#define AGE_SQL(start) "(EXTRACT(epoch FROM pg_catalog.now() - " start ") * 1000)::bigint"

/* clang-format off */

/* A branch at work waits for no other: its coordinator may have lost it and started anew. */
#define WAITS_SQL \
	"WITH " LLR_LOCKS_SQL "," \
	" a AS MATERIALIZED (SELECT a.pid, a.datname, a.usename, a.xact_start," \
	"  a.carried_tag IS NOT NULL AND a.state = 'active'" \
	"   AND COALESCE(a.wait_event_type, '') NOT IN ('Lock', 'Extension') AS at_work," \
	"  " LLR_TAG_SQL("a") " AS tag FROM " LLR_TAGGED_ACTIVITY_SQL " a)," \
	" w AS MATERIALIZED (SELECT *, pg_catalog.pg_blocking_pids(pid) AS blockers" \
	"  FROM locks JOIN a USING (pid)" \
	"  WHERE " LONG_WAIT_SQL " AND datname = pg_catalog.current_database())" \
	" SELECT w.pid, w.tag, " AGE_SQL("COALESCE(w.xact_start, w.waitstart)") ", h.*, w.usename," \
	"  EXTRACT(epoch FROM w.waitstart), pg_catalog.concat(w.mode, ' on ', w.locktype, ' ' ||" \
	"   COALESCE(w.relation::regclass::text, w.transactionid::text))" \
	" FROM w, LATERAL (" \
	"  SELECT a.pid, a.tag, " AGE_SQL("a.xact_start") ", NULL FROM a" \
	"  WHERE a.pid = ANY (w.blockers) AND a.at_work IS NOT TRUE" \
	"  UNION ALL SELECT 0, NULL, " AGE_SQL("p.prepared") ", p.gid" \
	"  FROM prepared_locks held" \
	"  JOIN pg_catalog.pg_prepared_xact() p ON p.transaction = held.prepared_xid" \
	"  WHERE 0 = ANY (w.blockers) AND p.gid ~ '^llr[0-9a-f_]+$'" \
	"   AND " LLR_LOCKS_CONFLICT_SQL("held", "w") ") h"

#define DECIDERS_SQL \
	"SELECT j.ordinality, " LLR_TAG_SQL("a") " FROM llr.judge(1, $1) WITH ORDINALITY j" \
	" JOIN " LLR_TAGGED_ACTIVITY_SQL " a ON a.backend_xid = j.running"

#define CONDEMN_SQL \
	"SELECT EXISTS (SELECT FROM " LLR_TAGGED_ACTIVITY_SQL " a" \
	" WHERE " LLR_TAG_SQL("a") " = $1::bigint)" \
	" FROM llr.condemn($1, $2)"

#define CANCEL_SQL \
	"SELECT pg_catalog.pg_cancel_backend(pid) FROM pg_catalog.pg_locks" \
	" WHERE pid = $1 AND EXTRACT(epoch FROM waitstart) = $2"

/* clang-format on */

/* The columns of WAITS_SQL.  A party has three. */
enum
{
	COLUMN_PID,
	COLUMN_TAG,
	COLUMN_AGE,
	COLUMN_HOLDER,
	COLUMN_BRANCH = 2 * COLUMN_HOLDER,
	COLUMN_ROLE,
	COLUMN_SINCE,
	COLUMN_LOCK
};

typedef struct WaitSample
{
	LlrWaitGraph graph;
	PGresult **results; /* one for each sweep */
} WaitSample;

static const char *
field(const LlrWait *wait, int column)
{
	return PQgetvalue(wait->source, wait->row, column);
}

/* ---- Asking ---- */

/* The sweeps of the first log cover every database once.  NULL for any other. */
static LlrNode *
database_of(const LlrSweeper *sweeper, int index)
{
	const LlrSweep *sweep = &sweeper->sweeps[index];

	if (sweep->log != sweeper->sweeps[0].log)
		return NULL;
	if (sweep->node == NULL)
		return sweep->log;
	return llr_node_is_pg(sweep->node) ? sweep->node : NULL;
}

/* Connecting is left to the sweeps, which wait for no node. */
static bool
is_free(const LlrNode *node)
{
	return node != NULL && node->holder == NULL &&
		   (!llr_node_is_pg(node) || ((const LlrPgNode *) node)->link.state == LLR_LINK_IDLE);
}

static void
start_query(LlrSweeper *sweeper, LlrNode *node, const char *sql, const LlrPgParams *params)
{
	if (llr_node_is_pg(node))
		llr_pg_start_query((LlrPgNode *) node, sql, params);
	else
		sweeper->caller->ask(node, sql, params);
	llr_waiter_add(sweeper->waiter, node);
}

/* NULL if it failed. */
static PGresult *
take_result(LlrSweeper *sweeper, LlrNode *node)
{
	if (node->reply != LLR_REPLY_YES)
		return NULL;
	if (llr_node_is_pg(node))
		return llr_link_take(&((LlrPgNode *) node)->result);
	return sweeper->caller->answer(node);
}

static PGresult *
ask(LlrSweeper *sweeper, LlrNode *node, const char *sql, int count, const char *const *values)
{
	LlrPgParams params = {.count = count, .values = values};

	llr_waiter_reset(sweeper->waiter);
	start_query(sweeper, node, sql, &params);
	llr_waiter_settle(sweeper->waiter, llr_deadline(ANSWER_MS));
	return take_result(sweeper, node);
}

/* Ask every database, or else those that gave rows last time. */
static void
ask_all(LlrSweeper *sweeper, PGresult **results, const char *sql, bool every)
{
	static const LlrPgParams none = {0};

	llr_waiter_reset(sweeper->waiter);
	for (int i = 0; i < sweeper->count; i++)
	{
		LlrNode *node = database_of(sweeper, i);

		if (!is_free(node) || (!every && PQntuples(results[i]) == 0))
			continue;
		node->holder = results;
		start_query(sweeper, node, sql, &none);
	}
	llr_waiter_settle(sweeper->waiter, llr_deadline(ANSWER_MS));
	for (int i = 0; i < sweeper->count; i++)
	{
		LlrNode *node = database_of(sweeper, i);

		PQclear(llr_link_take(&results[i]));
		if (node == NULL || node->holder != results)
			continue;
		node->holder = NULL;
		results[i] = take_result(sweeper, node);
	}
}

/* ---- A sample ---- */

static LlrParty
read_party(const LlrWait *wait, int first)
{
	uint64_t pid = strtoull(field(wait, first + COLUMN_PID), NULL, 10);
	uint64_t backend = pid == 0 ? 0 : (llr_hash(wait->node->name) + pid) | UINT64_C(1) << 63;
	uint64_t tag = strtoull(field(wait, first + COLUMN_TAG), NULL, 10);

	return (LlrParty){tag != 0 ? tag : backend, backend,
					  strtoll(field(wait, first + COLUMN_AGE), NULL, 10)};
}

/* A prepared branch waits, in effect, for whoever is to decide it. */
static void
find_deciders(LlrSweeper *sweeper, LlrWaitGraph *graph)
{
	LlrBuffer branches = {0};
	bool any = false;

	for (int i = 0; i < graph->count; i++)
	{
		llr_buffer_add_element(&branches, field(&graph->waits[i], COLUMN_BRANCH));
		any |= graph->waits[i].holder.backend == 0;
	}
	llr_buffer_end_array(&branches);
	for (int i = 0; any && !branches.broken && i < sweeper->count; i++)
	{
		PGresult *deciders;

		if (sweeper->sweeps[i].node != NULL || !is_free(sweeper->sweeps[i].log))
			continue;
		deciders = ask(sweeper, sweeper->sweeps[i].log, DECIDERS_SQL, 1,
					   (const char *const[]){branches.data});
		for (int row = 0; row < PQntuples(deciders); row++)
		{
			long place = strtol(PQgetvalue(deciders, row, 0), NULL, 10);

			if (place >= 1 && place <= graph->count)
				graph->waits[place - 1].holder.transaction =
					strtoull(PQgetvalue(deciders, row, 1), NULL, 10);
		}
		PQclear(deciders);
	}
	llr_buffer_free(&branches);
}

/* Running out of memory only leaves waits out, and so finds too few cycles. */
static void
take_sample(LlrSweeper *sweeper, WaitSample *sample)
{
	sample->results = calloc((size_t) sweeper->count, sizeof(PGresult *));
	if (sample->results == NULL)
		return;
	ask_all(sweeper, sample->results, ANY_WAIT_SQL, true);
	ask_all(sweeper, sample->results, WAITS_SQL, false);
	for (int i = 0; i < sweeper->count; i++)
	{
		for (int row = 0; row < PQntuples(sample->results[i]); row++)
		{
			LlrWait *wait = llr_graph_add(&sample->graph);

			if (wait == NULL)
				break;
			*wait = (LlrWait){
				.node = database_of(sweeper, i), .source = sample->results[i], .row = row};
			wait->waiter = read_party(wait, COLUMN_PID);
			wait->holder = read_party(wait, COLUMN_HOLDER);
			wait->fingerprint = llr_hash(field(wait, COLUMN_SINCE)) + 3 * wait->waiter.backend +
								65599 * wait->holder.backend +
								llr_hash(field(wait, COLUMN_BRANCH)) * 7;
		}
	}
	find_deciders(sweeper, &sample->graph);
}

static void
free_sample(const LlrSweeper *sweeper, WaitSample *sample)
{
	for (int i = 0; sample->results != NULL && i < sweeper->count; i++)
		PQclear(sample->results[i]);
	free(sample->results);
	llr_graph_free(&sample->graph);
}

/* ---- The victim ---- */

static void
describe(const LlrWait *first, LlrError *report)
{
	llr_error_set(report, LLR_STATE_DEADLOCK,
				  "canceling process %s on node \"%s\" to break a deadlock",
				  field(first, COLUMN_PID), first->node->name);
	if (first->holder.transaction == first->waiter.transaction)
		llr_buffer_add(&report->detail, LLR_OWN_WAIT_PREFIX);
	for (const LlrWait *wait = first; wait != NULL; wait = wait->next)
	{
		bool prepared = wait->holder.backend == 0;

		llr_buffer_printf(&report->detail,
						  "%sOn node \"%s\", process %s waits for %s; blocked by %s %s.",
						  wait == first ? "" : "\n", wait->node->name, field(wait, COLUMN_PID),
						  field(wait, COLUMN_LOCK), prepared ? "branch" : "process",
						  field(wait, prepared ? COLUMN_BRANCH : COLUMN_HOLDER));
	}
	llr_buffer_make_ascii(&report->detail);
}

/* Returns whether it will be able to learn why, as far as we can tell. */
static bool
notify_logs(LlrSweeper *sweeper, uint64_t victim)
{
	bool will_learn = !llr_tag_is_backend(victim);
	char tag[24];

	snprintf(tag, sizeof(tag), "%" PRId64, (int64_t) victim);
	for (int i = 0; i < sweeper->count; i++)
	{
		PGresult *found;

		if (sweeper->sweeps[i].node != NULL || !is_free(sweeper->sweeps[i].log))
			continue;
		found = ask(sweeper, sweeper->sweeps[i].log, CONDEMN_SQL, 2,
					(const char *const[]){tag, llr_buffer_text(&sweeper->report.detail)});
		will_learn |= PQntuples(found) > 0 && PQgetvalue(found, 0, 0)[0] == 't';
		PQclear(found);
	}
	return will_learn;
}

static void
cancel(LlrSweeper *sweeper, const LlrWait *wait)
{
	LlrNode *node = NULL;
	PGresult *done;

	if (sweeper->caller->as_role != NULL && llr_node_is_pg(wait->node))
		node = sweeper->caller->as_role(sweeper, wait->node, field(wait, COLUMN_ROLE));
	if (node == NULL || node->holder != NULL)
		node = wait->node;
	done = ask(sweeper, node, CANCEL_SQL, 2,
			   (const char *const[]){field(wait, COLUMN_PID), field(wait, COLUMN_SINCE)});
	if (done == NULL)
	{
		llr_error_set(&sweeper->report, node->error.sqlstate,
					  "could not break a deadlock on node \"%s\"", node->name);
		llr_error_cause(&sweeper->report, &node->error);
		llr_error_hint(&sweeper->report, "Connect to it as role \"%s\", or with pg_signal_backend.",
					   field(wait, COLUMN_ROLE));
	}
	if (done == NULL || PQntuples(done) > 0)
		sweeper->caller->report(sweeper, done == NULL, &sweeper->report);
	PQclear(done);
}

/* The backend of another last resource can hear the reason only from its own resolver. */
static void
break_cycles(LlrDetector *detector, LlrSweeper *sweeper, LlrWaitGraph *graph)
{
	bool deferred = false;
	const LlrWait *first;

	while ((first = llr_graph_find_cycle(graph)) != NULL)
	{
		describe(first, &sweeper->report);
		if (notify_logs(sweeper, first->waiter.transaction) || detector->deferrals >= MAX_DEFERRALS)
			cancel(sweeper, first);
		else
			deferred = true;
		llr_graph_ignore(graph, first->waiter.transaction);
	}
	detector->deferrals = deferred ? detector->deferrals + 1 : 0;
}

void
llr_detector_turn(LlrDetector *detector, LlrSweeper *sweeper, int64_t deadline_ms)
{
	int64_t start_ms = detector->due_ms;
	WaitSample first = {0};
	WaitSample second = {0};

	for (int i = 0; i < sweeper->count; i++)
	{
		if (sweeper->sweeps[i].held != NULL)
			start_ms = detector->due_ms + OVERDUE_MS;
	}
	if (llr_now_ms() < start_ms)
	{
		llr_sweeper_turn(sweeper, llr_earlier(deadline_ms, start_ms));
		return;
	}
	take_sample(sweeper, &first);
	if (llr_graph_find_cycle(&first.graph) != NULL)
	{
		take_sample(sweeper, &second);
		llr_graph_confirm(&second.graph, &first.graph);
	}
	break_cycles(detector, sweeper, &second.graph);
	free_sample(sweeper, &first);
	free_sample(sweeper, &second);
	detector->due_ms = llr_deadline(sweeper->interval_ms > SHORTEST_PERIOD_MS ? sweeper->interval_ms
																			  : SHORTEST_PERIOD_MS);
}
