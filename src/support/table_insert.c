/*
 * table_insert.c
 *	  Adds rows to llr's own tables, without SQL.
 *
 * The record of a transaction is inserted in the middle of its commit, whatever the privileges of
 * its role.  Some other rows must stay even if the transaction aborts, which no INSERT can do.
 *
 * The rows go through the executor's routines, so whatever indexes, constraints and columns an
 * administrator has added to a table are kept up.  Triggers are not fired, and table_shape.c
 * refuses a table that has one for INSERT.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/table.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "executor/nodeModifyTable.h"
#include "miscadmin.h"
#include "rewrite/rewriteHandler.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "support/compat.h"
#include "support/settings.h"
#include "support/table_shape.h"

/*
 * The memory that we give InitResultRelInfo(), which clears as much as the server's ResultRelInfo
 * takes.  That can be more than ours, as it is in 15.9, 16.5 and 17.1.
 */
#define TARGET_SIZE 1024
StaticAssertDecl(2 * sizeof(ResultRelInfo) <= TARGET_SIZE, "ResultRelInfo needs room to grow");

/* The insertion of one row, from begin_insertion() to end_insertion(). */
typedef struct Insertion
{
	Relation table;
	const LlrShape *shape;
	bool is_bare; /* copied, since the owner's code may have the shape checked again */
	EState *executor;
	ResultRelInfo *target;
	TupleTableSlot *row;

	/* The caller's state, to be restored.  Only the memory context is changed for a bare table. */
	MemoryContext memory;
	Oid user;
	int security;
	int settings_level;
	bool read_only;
} Insertion;

/*
 * Give a column that is not llr's the value that an INSERT would: its default, or else a null,
 * which its domain must allow.  Generated columns are computed later.
 */
static void
fill_added_column(const Insertion *insertion, int index)
{
	TupleTableSlot *row = insertion->row;
	Form_pg_attribute column = TupleDescAttr(row->tts_tupleDescriptor, index);
	Expr *value;

	row->tts_isnull[index] = true;
	if (column->attisdropped || column->attgenerated != '\0')
		return;
	value = (Expr *) build_column_default(insertion->table, index + 1);
	if (value != NULL)
		row->tts_values[index] =
			ExecEvalExpr(ExecPrepareExpr(value, insertion->executor),
						 GetPerTupleExprContext(insertion->executor), &row->tts_isnull[index]);
	else if (get_typtype(column->atttypid) == TYPTYPE_DOMAIN)
		domain_check((Datum) 0, true, column->atttypid, NULL, NULL);
}

/* Build the row from llr's values and the defaults, and check the table's constraints on it. */
static void
fill_row(const Insertion *insertion, const Datum *values, const bool *nulls)
{
	TupleTableSlot *row = insertion->row;
	TupleDesc columns = row->tts_tupleDescriptor;
	bool *filled = palloc0(columns->natts * sizeof(bool));

	for (int i = 0; insertion->shape->columns[i].name != NULL; i++)
	{
		int index = insertion->shape->attnums[i] - 1;

		row->tts_values[index] = values[i];
		row->tts_isnull[index] = nulls[i];
		filled[index] = true;
	}
	for (int index = 0; index < columns->natts; index++)
	{
		if (!filled[index])
			fill_added_column(insertion, index);
	}
	ExecStoreVirtualTuple(row);
	if (columns->constr == NULL)
		return;
	if (columns->constr->has_generated_stored)
		ExecComputeStoredGenerated(insertion->target, insertion->executor, row, CMD_INSERT);
	ExecConstraints(insertion->target, row, insertion->executor);
}

/*
 * Open a table and build the row, ready to be stored.  All of llr's tables are checked first, and
 * any of them that is unfit raises an error.
 */
static void
begin_insertion(Insertion *insertion, const char *table, const Datum *values, const bool *nulls)
{
	insertion->table = llr_shape_open(table, RowExclusiveLock, &insertion->shape);
	Assert(insertion->shape->inserted_by_c);
	(void) llr_tables_check();
	insertion->is_bare = insertion->shape->is_bare;

	/*
	 * The expressions of indexes, constraints and defaults are the table owner's code.  They run as
	 * they would for REINDEX: as the owner, and with no way for the caller's search_path to put
	 * other code in their place.  After an error, the abort undoes all this by itself.
	 */
	if (!insertion->is_bare)
	{
		GetUserIdAndSecContext(&insertion->user, &insertion->security);
		SetUserIdAndSecContext(insertion->table->rd_rel->relowner,
							   insertion->security | SECURITY_RESTRICTED_OPERATION);
		insertion->settings_level = NewGUCNestLevel();
		llr_set_for_now("search_path", "pg_catalog, pg_temp");

		/* A read-only transaction can have a gid, and a default may call nextval() for its row. */
		insertion->read_only = XactReadOnly;
		XactReadOnly = false;

		/* Functions need a snapshot, and a commit has none. */
		PushActiveSnapshot(GetTransactionSnapshot());
	}

	insertion->executor = CreateExecutorState();
	insertion->memory = MemoryContextSwitchTo(insertion->executor->es_query_cxt);
	insertion->target = palloc0(TARGET_SIZE);
	InitResultRelInfo(insertion->target, insertion->table, 0, NULL, 0);
	ExecOpenIndices(insertion->target, false);
	insertion->row = MakeSingleTupleTableSlot(RelationGetDescr(insertion->table), &TTSOpsVirtual);
	fill_row(insertion, values, nulls);
}

static void
index_row(const Insertion *insertion)
{
	if (insertion->target->ri_NumIndices > 0)
		llr_insert_index_entries(insertion->target, insertion->row, insertion->executor);
}

/* Undo begin_insertion().  "released" is the lock to release now, or NoLock to keep it. */
static void
end_insertion(const Insertion *insertion, LOCKMODE released)
{
	ExecDropSingleTupleTableSlot(insertion->row);
	ExecCloseIndices(insertion->target);
	ExecResetTupleTable(insertion->executor->es_tupleTable, false);
	MemoryContextSwitchTo(insertion->memory);
	FreeExecutorState(insertion->executor);
	if (!insertion->is_bare)
	{
		PopActiveSnapshot();
		XactReadOnly = insertion->read_only;
		AtEOXact_GUC(false, insertion->settings_level);
		SetUserIdAndSecContext(insertion->user, insertion->security);
	}
	table_close(insertion->table, released);
}

/*
 * Add a record to llr.log, as part of the current transaction.  This is done at the top level, just
 * before the commit, so that no rollback to a savepoint can take the record back.  May raise an
 * error.
 */
void
llr_insert_record(Datum *values, bool *nulls)
{
	Insertion insertion;

	Assert(!IsSubTransaction());
	begin_insertion(&insertion, "log", values, nulls);
	simple_table_tuple_insert(insertion.table, insertion.row);
	index_row(&insertion);
	end_insertion(&insertion, NoLock);
}

/*
 * Add a row that is on disk when this returns, and that stays if the transaction aborts.  The row
 * is written frozen, which makes it visible to every snapshot at once, whatever becomes of the
 * transaction that wrote it.  This does not wait for standbys.
 */
void
llr_insert_frozen(const char *table, Datum *values, bool *nulls)
{
	Insertion insertion;

	begin_insertion(&insertion, table, values, nulls);

	/*
	 * No abort takes a frozen row back, so an index that refused it would lack its entry for ever.
	 * We first offer the indexes a row that can be taken back, in the way that ON CONFLICT does.
	 */
	if (insertion.target->ri_NumIndices > 0)
	{
		TransactionId xid = GetCurrentTransactionId();
		uint32 token = SpeculativeInsertionLockAcquire(xid);

		table_tuple_insert_speculative(insertion.table, insertion.row, GetCurrentCommandId(true), 0,
									   NULL, token);
		index_row(&insertion);
		table_tuple_complete_speculative(insertion.table, insertion.row, token, false);
		SpeculativeInsertionLockRelease(xid);
	}

	/* For the same reason, a cancel request must not come between the row and its index entries. */
	HOLD_INTERRUPTS();
	table_tuple_insert(insertion.table, insertion.row, GetCurrentCommandId(true),
					   TABLE_INSERT_FROZEN, NULL);
	index_row(&insertion);
	RESUME_INTERRUPTS();
	XLogFlush(XactLastRecEnd);
	end_insertion(&insertion, RowExclusiveLock);
}
