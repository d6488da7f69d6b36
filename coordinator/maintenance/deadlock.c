/*
 * deadlock.c
 *	  Finds and breaks deadlocks across nodes.
 *
 * Two transactions that lock rows on two servers in opposite order wait for each other, and neither
 * server sees a cycle.  The background resolver and "llr recover --watch" look for such cycles, on
 * the connections of their sweeper.  Backends that work for one transaction are recognised by their
 * tag, a number that they share (see postgres/tag.h).  A check goes like this:
 *
 *	1. Ask each database whether anybody has waited long for a lock.  Usually nobody has.
 *	2. Ask those that say yes who waits for whom.  For a holder that is a prepared branch, ask the
 *	   logs which transaction is to decide it.  The result is a "wait sample".
 *	3. If wait_graph.c finds a cycle in the sample, take a second one.  The nodes answer at
 *	   different moments, so one sample can show a cycle that never existed.  But the waits that
 *	   are in both samples all existed at once, at the moment between the two.
 *	4. For each cycle among those waits, leave a description with the logs, and then cancel the
 *	   victim's statement.  A cancel request carries no reason, so the victim's coordinator looks
 *	   for that description in order to report a deadlock.
 *
 * A node that fails or is busy is left out.  That can only hide a cycle, which a later check or
 * lock_timeout then breaks.
 */
#include "maintenance/deadlock.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "maintenance/wait_graph.h"
#include "postgres/pg_locks.h"
#include "postgres/pg_node.h"
#include "postgres/tag.h"

/* A check is due once in each interval of the sweeper, but no more often than this. */
#define SHORTEST_PERIOD_MS 500

/* How long a node has to answer one of our queries. */
#define ANSWER_MS 1000

/* How long a check that is due waits for the sweeps to release their nodes. */
#define OVERDUE_MS 250

/* How many checks in a row may leave a victim to another resolver: see break_cycles(). */
#define MAX_DEFERRALS 2

#define LONG_WAIT_SQL "NOT granted AND waitstart < pg_catalog.now() - interval '500 ms'"
#define ANY_WAIT_SQL "SELECT 1 FROM pg_catalog.pg_locks WHERE " LONG_WAIT_SQL " LIMIT 1"
#define AGE_SQL(start) "(EXTRACT(epoch FROM pg_catalog.now() - " start ") * 1000)::bigint"

/* clang-format off */

/*
 * A row for each long wait in this database and each backend or prepared branch that blocks it.
 *
 * A tagged backend that is running a statement, and not itself waiting, is left out as a holder.
 * Its coordinator may have lost the connection and started anew under the same tag, so the waits
 * that bear the tag elsewhere need not be holding this backend up.
 */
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

/* For each branch in $1 whose deciding transaction is running: its place, and the decider's tag. */
#define DECIDERS_SQL \
	"SELECT j.ordinality, " LLR_TAG_SQL("a") " FROM llr.judge(1, $1) WITH ORDINALITY j" \
	" JOIN " LLR_TAGGED_ACTIVITY_SQL " a ON a.backend_xid = j.running"

/*
 * Leave the description $2 for the tag $1.  Returns whether a backend of this server has the tag.
 */
#define CONDEMN_SQL \
	"SELECT EXISTS (SELECT FROM " LLR_TAGGED_ACTIVITY_SQL " a" \
	" WHERE " LLR_TAG_SQL("a") " = $1::bigint)" \
	" FROM llr.condemn($1, $2)"

/* Cancel a backend's statement, but only if it is still in the very wait that we saw. */
#define CANCEL_SQL \
	"SELECT pg_catalog.pg_cancel_backend(pid) FROM pg_catalog.pg_locks" \
	" WHERE pid = $1 AND EXTRACT(epoch FROM waitstart) = $2"

/* clang-format on */

/* The columns of WAITS_SQL.  The first three describe the waiter, and the next three the holder. */
enum
{
	COLUMN_PID,
	COLUMN_TAG,
	COLUMN_AGE,
	COLUMN_HOLDER,
	COLUMN_BRANCH = 2 * COLUMN_HOLDER, /* the holder's name, if it is a prepared branch */
	COLUMN_ROLE,                       /* of the waiter */
	COLUMN_SINCE,                      /* when the wait began */
	COLUMN_LOCK                        /* the lock that is wanted, in words */
};

/* The lock waits of all nodes, and the query results into which they point. */
typedef struct WaitSample
{
	LlrWaitGraph graph;
	PGresult **results; /* one for each sweep; may be NULL */
} WaitSample;

static const char *
field(const LlrWait *wait, int column)
{
	return PQgetvalue(wait->source, wait->row, column);
}

/* ---- Querying the nodes ---- */

/*
 * The PostgreSQL database that a sweep stands for, or NULL.  The sweeps of the first log cover
 * every database once, with the sweep that has no node standing for the log itself.
 */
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

/*
 * Can we query this node now?  We wait for our queries, and all sweeps stand still meanwhile, so we
 * use only connections that are open and idle.  Connecting is left to the sweeps.
 */
static bool
is_free(const LlrNode *node)
{
	return node != NULL && node->holder == NULL &&
		   (!llr_node_is_pg(node) || ((const LlrPgNode *) node)->link.state == LLR_LINK_IDLE);
}

/* A backend's own log is not an LlrPgNode, and only the sweeper's caller can query it. */
static void
start_query(LlrSweeper *sweeper, LlrNode *node, const char *sql, const LlrPgParams *params)
{
	if (llr_node_is_pg(node))
		llr_pg_start_query((LlrPgNode *) node, sql, params);
	else
		sweeper->caller->ask(node, sql, params);
	llr_waiter_add(sweeper->waiter, node);
}

/* Returns NULL if the query failed.  libpq's functions treat that as a result with no rows. */
static PGresult *
take_result(LlrSweeper *sweeper, LlrNode *node)
{
	if (node->reply != LLR_REPLY_YES)
		return NULL;
	if (llr_node_is_pg(node))
		return llr_link_take(&((LlrPgNode *) node)->result);
	return sweeper->caller->answer(node);
}

/* Run a query on one node, and wait for its result, which the caller frees. */
static PGresult *
ask(LlrSweeper *sweeper, LlrNode *node, const char *sql, int count, const char *const *values)
{
	LlrPgParams params = {.count = count, .values = values};

	llr_waiter_reset(sweeper->waiter);
	start_query(sweeper, node, sql, &params);
	llr_waiter_settle(sweeper->waiter, llr_deadline(ANSWER_MS));
	return take_result(sweeper, node);
}

/*
 * Run a query at once on every free database, or, unless "every" is set, only on those whose entry
 * in "results" has rows.  Each entry is replaced with the new result, or with NULL.
 */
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

/* ---- Taking a wait sample ---- */

/*
 * Read the waiter or the holder of a wait, whose columns start at "first".  A backend's number is
 * made from its node and its pid.  The top bit keeps it apart from every tag, so that it can also
 * stand for the transaction of a backend that has no tag.
 */
static LlrParty
read_party(const LlrWait *wait, int first)
{
	uint64_t pid = strtoull(field(wait, first + COLUMN_PID), NULL, 10);
	uint64_t backend = pid == 0 ? 0 : (llr_hash(wait->node->name) + pid) | UINT64_C(1) << 63;
	uint64_t tag = strtoull(field(wait, first + COLUMN_TAG), NULL, 10);

	return (LlrParty){tag != 0 ? tag : backend, backend,
					  strtoll(field(wait, first + COLUMN_AGE), NULL, 10)};
}

/*
 * Assign each prepared branch that blocks somebody to the transaction that is to decide it.  The
 * branch keeps its locks until that transaction ends, so it waits, in effect, for whatever that one
 * waits for.  The array sent to the logs has an element for every wait, so that a place in it is
 * also a place in the graph.
 */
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

/*
 * Fill a zeroed sample.  Running out of memory only leaves waits out, and so cannot make us see a
 * cycle where there is none.
 */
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

/* ---- Breaking cycles ---- */

/* Describe the cycle that starts with the victim's wait.  The detail will reach the victim. */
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

/*
 * Leave the description in sweeper->report with every log that is free.  Returns whether the victim
 * should be able to find it.  A session of the library asks its logs, but a backend looks only in
 * the shared memory of its own server.
 */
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

/*
 * Cancel the statement that is in this wait, as its own role if the caller has such a connection.
 * Nothing is reported if the wait has ended in the meantime.
 */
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

/*
 * Cancel one victim in each cycle of a confirmed graph.
 *
 * The victim may be a backend of a last resource that is not among our logs.  If we canceled it,
 * its client would see a plain cancel and not a deadlock.  So we leave it to that database's own
 * resolver, and step in only if such a cycle is still there after MAX_DEFERRALS checks.
 */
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

/*
 * Use this in place of llr_sweeper_turn(), for a sweeper that keeps running.  It takes a turn of
 * the sweeper, or checks for deadlocks if that is due.  A check can overrun the deadline, by up to
 * ANSWER_MS for each of its queries.
 */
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
