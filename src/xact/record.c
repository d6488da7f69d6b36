/*
 * record.c
 *	  The transaction's row in llr.log.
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
	int number;
	int64 identity;
	int64 xid;
	bool by_name; /* made by llr.branch(), which gives the same answer twice */
} Branch;

static struct
{
	List *branches;
	int last_number;
	char *leader;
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

int
llr_record_add_branch(const char *node, int64 identity, int64 xid, bool by_name)
{
	if (current.last_number + 1 >= LLR_FIRST_CLIENT_BRANCH)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("a transaction cannot have more than %d branches", current.last_number));
	add_branch(node, ++current.last_number, identity, xid, by_name);
	return current.last_number;
}

/* Returns 0 if llr.branch() has named none on the node. */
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

void
llr_record_set_leader(const char *leader)
{
	if (leader[0] != '\0')
		current.leader = MemoryContextStrdup(TopTransactionContext, leader);
}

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

void
llr_record_reset(void)
{
	memset(&current, 0, sizeof(current));
}
