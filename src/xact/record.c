/*
 * record.c
 *	  Collects the transaction's branches, and inserts its row into llr.log.
 *
 * The record names each branch's node and number, by which a resolver knows what must be finished
 * before the record may go.  Branches come from this backend's own vote, from llr.branch() and from
 * llr.enlist().  Whoever adds one must have called llr_decision_bind(), so that decision.c inserts
 * the record at the commit.
 *
 * The list is not undone with a subtransaction.  Rolling back past the binding dooms the whole
 * transaction instead.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "protocol/gid.h"
#include "support/table.h"
#include "xact/record.h"

typedef struct Branch
{
	char *node;
	int number;     /* ends the branch's name */
	int64 identity; /* of the database that has the branch, or 0 if unknown */
	int64 xid;      /* of the branch's own transaction there, or 0 if unknown */
	bool by_name;   /* made by llr.branch(), which names one branch on each node */
} Branch;

/* All zeroes between transactions.  The pointers are into TopTransactionContext. */
static struct
{
	List *branches;
	int last_number; /* the highest that we have given out */
	char *leader;    /* the node whose branch must commit first, or NULL */
} current;

static void
add_branch(const char *node, int number, int64 identity, int64 xid, bool by_name)
{
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	Branch *kept = palloc(sizeof(Branch));

	*kept = (Branch){pstrdup(node), number, identity, xid, by_name};
	current.branches = lappend(current.branches, kept);
	MemoryContextSwitchTo(caller);
}

/*
 * Add a branch, and return the number that it gets.  Ours count up from 1, and stay below
 * LLR_FIRST_CLIENT_BRANCH, from which libllr counts.
 */
int
llr_record_add_branch(const char *node, int64 identity, int64 xid, bool by_name)
{
	if (current.last_number + 1 >= LLR_FIRST_CLIENT_BRANCH)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("a transaction cannot have more than %d branches", current.last_number));
	add_branch(node, ++current.last_number, identity, xid, by_name);
	return current.last_number;
}

/* Return the number of the branch that llr.branch() has named on a node, or 0 if there is none. */
int
llr_record_find_named(const char *node)
{
	ListCell *cell;

	foreach (cell, current.branches)
	{
		const Branch *branch = lfirst(cell);

		if (branch->by_name && strcmp(branch->node, node) == 0)
			return branch->number;
	}
	return 0;
}

/* Add a branch that libllr has numbered.  Any application can pass the number, so it is checked. */
void
llr_record_add_numbered(const char *node, int number, int64 identity, int64 xid)
{
	bool good = number >= LLR_FIRST_CLIENT_BRANCH && number <= LLR_MAX_BRANCH;
	ListCell *cell;

	foreach (cell, current.branches)
		good = good && ((const Branch *) lfirst(cell))->number != number;
	if (!good)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("branch number %d is out of range or in use", number));
	add_branch(node, number, identity, xid, false);
}

/* Name the node whose branch must commit before the others.  "" names none. */
void
llr_record_set_leader(const char *leader)
{
	if (leader[0] != '\0')
		current.leader = MemoryContextStrdup(TopTransactionContext, leader);
}

/* Insert the record, as part of the current transaction. */
void
llr_record_insert(const char *gid)
{
	int count = list_length(current.branches);
	Datum *nodes = palloc((size_t) count * 4 * sizeof(Datum));
	Datum *numbers = nodes + count;
	Datum *identities = numbers + count;
	Datum *xids = identities + count;
	Datum values[LLR_LOG_COLUMNS];
	bool nulls[LLR_LOG_COLUMNS] = {[LLR_LOG_LEADER] = current.leader == NULL};

	for (int i = 0; i < count; i++)
	{
		const Branch *branch = list_nth(current.branches, i);

		nodes[i] = CStringGetTextDatum(branch->node);
		numbers[i] = Int32GetDatum(branch->number);
		identities[i] = Int64GetDatum(branch->identity);
		xids[i] = Int64GetDatum(branch->xid);
	}
	values[LLR_LOG_GID] = CStringGetTextDatum(gid);
	values[LLR_LOG_DECIDED_AT] = TimestampTzGetDatum(GetCurrentTimestamp());
	values[LLR_LOG_NODES] = llr_array_of(nodes, count, TEXTOID);
	values[LLR_LOG_NUMBERS] = llr_array_of(numbers, count, INT4OID);
	values[LLR_LOG_IDENTITIES] = llr_array_of(identities, count, INT8OID);
	values[LLR_LOG_XIDS] = llr_array_of(xids, count, INT8OID);
	values[LLR_LOG_LEADER] = current.leader != NULL ? CStringGetTextDatum(current.leader) : 0;
	llr_insert_record(values, nulls);
}

/* Forget the branches, at the end of the transaction. */
void
llr_record_reset(void)
{
	memset(&current, 0, sizeof(current));
}
