/*
 * table_shape.c
 *	  Checks that llr's own tables are still fit for their job.
 *
 * They are ordinary tables, which an administrator or a tool may alter.  We find columns by name,
 * so added columns, indexes and constraints do no harm.  Whatever could hide a row, or make us
 * misread one, is refused, because a record that seems to be missing means "rolled back".
 * docs/own-tables.md has the rules as users see them.
 *
 * There are two levels of check.  llr_shape_open() makes sure that a reader will see all the rows
 * as they were meant.  llr_tables_check() also makes sure that what is written will be kept.  A
 * failure of only the second stops new gids and the collection of records, and lets recovery go on
 * finishing the branches that are already prepared.
 *
 * The results are cached until the relation cache entry of one of the tables is invalidated.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "catalog/dependency.h"
#include "catalog/namespace.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_trigger.h"
#include "catalog/pg_type.h"
#include "commands/extension.h"
#include "commands/trigger.h"
#include "parser/parse_relation.h"
#include "storage/lmgr.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "support/compat.h"
#include "support/table_shape.h"

#define MAY_BE_NULL true
#define NOT_NULL false

/*
 * The tables, as the extension's script creates them.  llr_tables_check() locks them in this order.
 * llr.log comes first, as it does for DROP EXTENSION, or the two could deadlock.
 */
static LlrShape shapes[] = {
	{"log",
	 {{"gid", TEXTOID, NOT_NULL},
	  {"decided_at", TIMESTAMPTZOID, NOT_NULL},
	  {"nodes", TEXTARRAYOID, NOT_NULL},
	  {"numbers", INT4ARRAYOID, NOT_NULL},
	  {"identities", INT8ARRAYOID, NOT_NULL},
	  {"xids", INT8ARRAYOID, NOT_NULL},
	  {"leader", TEXTOID, MAY_BE_NULL}},
	 .key_columns = 1,
	 .inserted_by_c = true},
	{"identity",
	 {{"log_id", INT8OID, NOT_NULL}, {"created_at", TIMESTAMPTZOID, NOT_NULL}},
	 .inserted_by_c = true},
	{"runs",
	 {{"run_id", INT8OID, NOT_NULL},
	  {"sequence", INT8OID, NOT_NULL},
	  {"boot_id", INT8OID, NOT_NULL},
	  {"owner", INT8OID, NOT_NULL},
	  {"system_id", INT8OID, NOT_NULL},
	  {"database_id", INT8OID, NOT_NULL},
	  {"timeline", INT8OID, NOT_NULL},
	  {"started_at", TIMESTAMPTZOID, NOT_NULL},
	  {"first_xid", INT8OID, NOT_NULL},
	  {"durable_xid", INT8OID, NOT_NULL},
	  {"adopted_at", TIMESTAMPTZOID, NOT_NULL}},
	 .inserted_by_c = true},
	{"horizons",
	 {{"run_id", INT8OID, NOT_NULL},
	  {"identity", INT8OID, NOT_NULL},
	  {"xid", INT8OID, NOT_NULL},
	  {"spared", INT8ARRAYOID, NOT_NULL}},
	 .key_columns = 2,
	 .needs_key = true},
	{"node_state",
	 {{"name", TEXTOID, NOT_NULL},
	  {"identity", INT8OID, MAY_BE_NULL},
	  {"seen_identity", INT8OID, MAY_BE_NULL},
	  {"problem", TEXTOID, MAY_BE_NULL},
	  {"since", TIMESTAMPTZOID, MAY_BE_NULL},
	  {"leaving", BOOLOID, NOT_NULL}},
	 .key_columns = 1,
	 .needs_key = true},
	{"endings",
	 {{"branch", TEXTOID, NOT_NULL},
	  {"node", TEXTOID, MAY_BE_NULL},
	  {"action", TEXTOID, NOT_NULL},
	  {"decision", TEXTOID, NOT_NULL},
	  {"forced_by", TEXTOID, MAY_BE_NULL},
	  {"noted_at", TIMESTAMPTZOID, NOT_NULL},
	  {"reason", TEXTOID, MAY_BE_NULL}},
	 .inserted_by_c = true},
	{"drained", {{"since", TIMESTAMPTZOID, NOT_NULL}}, .key_columns = 1, .trigger = "changed"},
};

/* Grows whenever one of the tables may have been altered.  A checked_at of 0 never matches it. */
static uint64 changes = 1;

/* Relcache callback.  InvalidOid stands for all tables. */
static void
note_change(Datum argument, Oid table)
{
	for (LlrShape *shape = shapes; shape < shapes + lengthof(shapes); shape++)
		changes += !OidIsValid(table) || table == shape->oid;
}

pg_noreturn static void
refuse(const LlrShape *shape, const char *detail, const char *hint)
{
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("table \"llr.%s\" has been altered in a way that llr cannot use", shape->name),
			errdetail_internal("%s", detail), errhint("%s", hint));
}

/* ---- For reading ---- */

/* The oid of a table in the schema llr, or an error.  The table is neither locked nor checked. */
Oid
llr_table_oid(const char *name)
{
	Oid table = get_relname_relid(name, get_namespace_oid("llr", true));

	if (!OidIsValid(table))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
				errmsg("table \"llr.%s\" does not exist", name),
				errdetail("The extension has been dropped, or the table renamed."));
	return table;
}

/*
 * Refuse a table that is not the extension's own, or whose rows a scan of its heap might not find.
 */
static void
check_storage(const LlrShape *shape, Relation table)
{
	const char *restore = "Put the extension's own table back, with its rows.";
	Form_pg_class form = table->rd_rel;
	Oid extension = getExtensionOfObject(RelationRelationId, RelationGetRelid(table));

	if (form->relkind != RELKIND_RELATION || form->relispartition)
		refuse(shape, "It is not a plain table.", restore);
	if (!OidIsValid(extension) || extension != get_extension_oid("llr", true))
		refuse(shape, "It does not belong to the extension.", restore);
	if (form->relpersistence != RELPERSISTENCE_PERMANENT)
		refuse(shape, "It is unlogged, so a crash would empty it.",
			   psprintf("Run ALTER TABLE llr.%s SET LOGGED.", shape->name));
	if (table->rd_tableam != GetHeapamTableAmRoutine())
		refuse(shape, "Its access method is not heap.",
			   psprintf("Run ALTER TABLE llr.%s SET ACCESS METHOD heap.", shape->name));
	if (form->relhassubclass && find_inheritance_children(RelationGetRelid(table), NoLock) != NIL)
		refuse(shape, "Another table inherits from it, and llr would not see the rows there.",
			   "Detach that table with ALTER TABLE ... NO INHERIT.");
}

/* Return the attribute number of one of the shape's columns, or refuse the table. */
static AttrNumber
find_column(const LlrShape *shape, Relation table, int number)
{
	const LlrColumn *column = &shape->columns[number];
	int attnum = attnameAttNum(table, column->name, false);
	Form_pg_attribute found;

	if (attnum == InvalidAttrNumber)
		refuse(shape, psprintf("It has no column \"%s\".", column->name),
			   "Put the column back, with its values.");
	found = TupleDescAttr(RelationGetDescr(table), attnum - 1);
	if (found->atttypid != column->type || found->attgenerated != '\0')
		refuse(shape,
			   psprintf("Column \"%s\" is not a plain column of type %s.", column->name,
						format_type_be(column->type)),
			   "Change the column back.");

	/* We search the index in "C" order, and would miss rows if it were sorted in another. */
	if (number < shape->key_columns && column->type == TEXTOID &&
		found->attcollation != C_COLLATION_OID)
		refuse(shape, psprintf("The collation of column \"%s\" is not \"C\".", column->name),
			   "Change the column back.");
	return (AttrNumber) attnum;
}

/* The index of the primary key, if that is still on the shape's key columns; else InvalidOid. */
static Oid
find_key_index(const LlrShape *shape, Relation table)
{
	Oid oid = llr_primary_key_index(table);
	Relation index;
	bool matches;

	if (!OidIsValid(oid))
		return InvalidOid;
	index = index_open(oid, AccessShareLock);
	matches = index->rd_index->indnkeyatts == shape->key_columns;
	for (int i = 0; matches && i < shape->key_columns; i++)
		matches = index->rd_index->indkey.values[i] == shape->attnums[i];
	index_close(index, AccessShareLock);
	return matches ? oid : InvalidOid;
}

/* Refuse a table that cannot be read reliably, or else fill in what the shape caches about it. */
static void
check_for_reading(LlrShape *shape, Relation table)
{
	TupleDesc columns = RelationGetDescr(table);
	int count = 0;

	Assert(CheckRelationLockedByMe(table, AccessShareLock, true));
	check_storage(shape, table);
	for (; shape->columns[count].name != NULL; count++)
		shape->attnums[count] = find_column(shape, table, count);
	shape->key_index = find_key_index(shape, table);
	shape->is_bare = columns->natts == count && table->rd_rel->relchecks == 0 &&
					 list_length(RelationGetIndexList(table)) == OidIsValid(shape->key_index);
}

/*
 * Open and lock a table whose rows can be trusted and understood, or raise an error.  *shape is set
 * to its description, in static memory.
 */
Relation
llr_shape_open(const char *name, LOCKMODE mode, const LlrShape **shape)
{
	static bool watching;
	LlrShape *found = shapes;
	Relation table;

	while (strcmp(found->name, name) != 0)
	{
		if (++found == shapes + lengthof(shapes))
			elog(ERROR, "the columns of table \"llr.%s\" are not known", name);
	}
	if (!watching)
		CacheRegisterRelcacheCallback(note_change, (Datum) 0);
	watching = true;

	/*
	 * Taking the lock brings in the invalidations for all that was done to the table before.  More
	 * may arrive during the check, so it counts only for the value that "changes" had at its start.
	 */
	table = table_open(llr_table_oid(name), mode);
	if (found->oid != RelationGetRelid(table) || found->checked_at != changes)
	{
		uint64 before = changes;

		found->oid = RelationGetRelid(table);
		found->checked_at = 0;
		check_for_reading(found, table);
		found->checked_at = before;
	}
	*shape = found;
	return table;
}

/* ---- For writing ---- */

/*
 * Refuse a table with an enabled trigger that could alter llr's writes or that they would bypass,
 * or whose own trigger does not fire.
 */
static void
check_triggers(const LlrShape *shape, const TriggerDesc *triggers)
{
	bool has_own_trigger = shape->trigger == NULL;

	for (int i = 0; triggers != NULL && i < triggers->numtriggers; i++)
	{
		const Trigger *trigger = &triggers->triggers[i];
		const char *culprit;

		if (trigger->tgenabled == TRIGGER_DISABLED)
			continue;
		culprit = trigger->tgisinternal && OidIsValid(trigger->tgconstraint)
					  ? psprintf("Constraint \"%s\"", get_constraint_name(trigger->tgconstraint))
					  : psprintf("Trigger \"%s\"", trigger->tgname);
		if (TRIGGER_FOR_BEFORE(trigger->tgtype) && TRIGGER_FOR_ROW(trigger->tgtype))
			refuse(shape, psprintf("%s could change or skip the rows that llr writes.", culprit),
				   "Drop it.");
		if (TRIGGER_FOR_INSERT(trigger->tgtype) && shape->inserted_by_c)
			refuse(shape, psprintf("%s would not fire for the rows that llr adds.", culprit),
				   "Drop it.");
		has_own_trigger = has_own_trigger || (trigger->tgenabled != TRIGGER_FIRES_ON_REPLICA &&
											  strcmp(trigger->tgname, shape->trigger) == 0);
	}
	if (!has_own_trigger)
		refuse(shape, psprintf("Its trigger \"%s\" does not fire.", shape->trigger),
			   psprintf("Run ALTER TABLE llr.%s ENABLE ALWAYS TRIGGER %s.", shape->name,
						shape->trigger));
}

/*
 * Refuse a table on which llr's writes, from C or from its SQL functions, might not do what they
 * say.
 */
static void
check_for_writing(const LlrShape *shape, Relation table)
{
	Form_pg_class form = table->rd_rel;

	if (table->rd_rules != NULL)
		refuse(shape, "It has a rule, which could change what llr's statements do.",
			   "Drop the rule.");
	if (form->relrowsecurity && form->relforcerowsecurity &&
		!has_bypassrls_privilege(form->relowner))
		refuse(shape, "Row-level security could hide its rows from its owner.",
			   psprintf("Run ALTER TABLE llr.%s NO FORCE ROW LEVEL SECURITY.", shape->name));
	if (shape->needs_key && !OidIsValid(shape->key_index))
		refuse(shape, "Its primary key has been dropped or changed.", "Put the primary key back.");
	check_triggers(shape, table->trigdesc);
}

/*
 * Raise an error unless all the tables can be read, and will keep what is written to them.
 *
 * This is cheap unless one of them may have been altered or truncated since the last call.  In that
 * case the result, which is never 0, differs from the last one, so a caller can use it to tell when
 * to drop what it has cached of their rows.
 */
uint64
llr_tables_check(void)
{
	static uint64 checked_at;
	uint64 before = changes;

	if (checked_at == changes)
		return checked_at;
	for (LlrShape *each = shapes; each < shapes + lengthof(shapes); each++)
	{
		const LlrShape *shape;
		Relation table = llr_shape_open(each->name, AccessShareLock, &shape);

		check_for_writing(shape, table);
		table_close(table, AccessShareLock);
	}
	checked_at = before;
	return checked_at;
}
