/*
 * wait_graph.c
 *	  Finds the cycles of lock waits that no single server can see.  It does no I/O: deadlock.c
 *	  supplies the waits, and acts on the cycles.
 *
 * The vertices of the graph are transactions, each of which may have backends on several nodes.  A
 * cycle in which each backend is blocked by the very next one lies within one server.  We leave
 * that to the server's own detector, which may be able to undo it by reordering a wait queue.  The
 * cycles that we look for have a transaction that waits in one backend, and holds a lock through
 * another backend or through a prepared branch.
 */
#include "maintenance/wait_graph.h"

#include <assert.h>
#include <stdlib.h>

/*
 * Append a wait, for the caller to fill in entirely.  Returns NULL if out of memory.  Earlier waits
 * may move.
 */
LlrWait *
llr_graph_add(LlrWaitGraph *graph)
{
	if (graph->count == graph->capacity)
	{
		int capacity = graph->capacity * 2 + 16;
		LlrWait *waits = realloc(graph->waits, (size_t) capacity * sizeof(LlrWait));

		if (waits == NULL)
			return NULL;
		graph->waits = waits;
		graph->capacity = capacity;
	}
	return &graph->waits[graph->count++];
}

void
llr_graph_free(LlrWaitGraph *graph)
{
	free(graph->waits);
	*graph = (LlrWaitGraph){0};
}

static int
compare(uint64_t one, uint64_t other)
{
	return (one > other) - (one < other);
}

static int
by_fingerprint(const void *one, const void *other)
{
	return compare(((const LlrWait *) one)->fingerprint, ((const LlrWait *) other)->fingerprint);
}

static int
by_waiter(const void *one, const void *other)
{
	const LlrParty *left = &((const LlrWait *) one)->waiter;
	const LlrParty *right = &((const LlrWait *) other)->waiter;
	int order = compare(left->transaction, right->transaction);

	return order != 0 ? order : compare(left->backend, right->backend);
}

/* Ignore the waits that were not also in an earlier sample.  This reorders the earlier graph. */
void
llr_graph_confirm(LlrWaitGraph *graph, LlrWaitGraph *earlier)
{
	qsort(earlier->waits, (size_t) earlier->count, sizeof(LlrWait), by_fingerprint);
	for (int i = 0; i < graph->count; i++)
		graph->waits[i].ignored |=
			bsearch(&graph->waits[i], earlier->waits, (size_t) earlier->count, sizeof(LlrWait),
					by_fingerprint) == NULL;
}

/* Ignore the waits of a transaction, so that the next search finds only cycles without it. */
void
llr_graph_ignore(LlrWaitGraph *graph, uint64_t transaction)
{
	for (int i = 0; i < graph->count; i++)
		graph->waits[i].ignored |= graph->waits[i].waiter.transaction == transaction;
}

/* Where a transaction's waits start, or would start, in a graph that is sorted by waiter. */
static int
first_wait_of(const LlrWaitGraph *graph, uint64_t transaction)
{
	int low = 0;
	int high = graph->count;

	while (low < high)
	{
		int middle = low + (high - low) / 2;

		if (graph->waits[middle].waiter.transaction < transaction)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/*
 * Append a transaction's waits to the queue, unless the search has been there already.  If
 * party.backend is not 0, only that backend's waits are queued.  Returns the queue's new end.
 */
static LlrWait **
enqueue(LlrWaitGraph *graph, LlrWait **end, LlrParty party, LlrWait *before)
{
	for (int i = first_wait_of(graph, party.transaction);
		 i < graph->count && graph->waits[i].waiter.transaction == party.transaction &&
		 !graph->waits[i].reached;
		 i++)
	{
		LlrWait *wait = &graph->waits[i];

		wait->reached = true;
		if (wait->ignored || (party.backend != 0 && wait->waiter.backend != party.backend))
			continue;
		wait->before = before;
		wait->next = NULL;
		*end = wait;
		end = &wait->next;
	}
	return end;
}

/*
 * Look for a chain of waits that leads from one backend to a lock which the same transaction holds
 * elsewhere.  Returns the last wait of the chain, from which "before" leads back to the first; or
 * NULL.  The search is breadth-first, so the chain is a shortest one.
 */
static LlrWait *
search_from(LlrWaitGraph *graph, LlrParty start)
{
	LlrWait *first = NULL;
	LlrWait **end;

	for (int i = 0; i < graph->count; i++)
		graph->waits[i].reached = false;
	end = enqueue(graph, &first, start, NULL);
	for (LlrWait *wait = first; wait != NULL; wait = wait->next)
	{
		if (wait->holder.transaction != start.transaction)
			end = enqueue(graph, end, (LlrParty){.transaction = wait->holder.transaction}, wait);
		else if (wait->holder.backend != start.backend)
			return wait;
	}
	return NULL;
}

/*
 * Choose a victim: the youngest transaction that waits in one backend, directly or through others,
 * for a lock that it holds elsewhere.  Returns the victim's own wait, from which "next" leads round
 * the cycle; or NULL if there is no such transaction.  This reorders the graph, and the result
 * lasts until the next search.
 */
LlrWait *
llr_graph_find_cycle(LlrWaitGraph *graph)
{
	const LlrParty *victim = NULL;
	int64_t victim_age_ms = INT64_MAX;
	LlrWait *wait;

	if (graph->count == 0)
		return NULL;
	qsort(graph->waits, (size_t) graph->count, sizeof(LlrWait), by_waiter);
	for (int i = 0; i < graph->count; i++)
	{
		const LlrParty *party = &graph->waits[i].waiter;
		const LlrWait *last;
		int64_t age_ms;

		if (i > 0 && by_waiter(&graph->waits[i - 1], &graph->waits[i]) == 0)
			continue;
		last = search_from(graph, *party);
		if (last == NULL)
			continue;
		age_ms = party->age_ms > last->holder.age_ms ? party->age_ms : last->holder.age_ms;
		if (age_ms < victim_age_ms)
		{
			victim = party;
			victim_age_ms = age_ms;
		}
	}
	if (victim == NULL)
		return NULL;

	/* Later searches have overwritten the links, so find this cycle again, and link it forwards. */
	wait = search_from(graph, *victim);
	assert(wait != NULL);
	for (wait->next = NULL; wait->before != NULL; wait = wait->before)
		wait->before->next = wait;
	return wait;
}
