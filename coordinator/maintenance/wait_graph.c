/*
 * wait_graph.c
 *	  Finds the cycles that no single server can see.
 *
 * A cycle in which each backend is blocked by the next is its own server's business, and that may
 * undo it by reordering a queue.  Ours have a transaction that holds in one place and waits in
 * another.
 */
#include "maintenance/wait_graph.h"

#include <assert.h>
#include <stdlib.h>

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

void
llr_graph_confirm(LlrWaitGraph *graph, LlrWaitGraph *earlier)
{
	qsort(earlier->waits, (size_t) earlier->count, sizeof(LlrWait), by_fingerprint);
	for (int i = 0; i < graph->count; i++)
		graph->waits[i].ignored |=
			bsearch(&graph->waits[i], earlier->waits, (size_t) earlier->count, sizeof(LlrWait),
					by_fingerprint) == NULL;
}

void
llr_graph_ignore(LlrWaitGraph *graph, uint64_t transaction)
{
	for (int i = 0; i < graph->count; i++)
		graph->waits[i].ignored |= graph->waits[i].waiter.transaction == transaction;
}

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

/* Queue a transaction's waits, in one backend or else (0) in all.  Returns the queue's new end. */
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

/* Breadth first, so that the cycle which is reported is a shortest one. */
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
	wait = search_from(graph, *victim);
	assert(wait != NULL);
	for (wait->next = NULL; wait->before != NULL; wait = wait->before)
		wait->before->next = wait;
	return wait;
}
