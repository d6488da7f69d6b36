/*
 * stand_in.c
 *	  Takes the place of postgres_fdw in one session, with structs that the test lays out.
 *
 * It does just enough for llr.exec() and for COPY into a table of one column: it keeps a connection
 * for each user mapping, with a transaction and savepoints that follow the local ones.  It plans no
 * queries.  These settings are read at its first use:
 *
 *	stand_in.entry	The members of a cache entry, by their names in "members" below.
 *	stand_in.state	The members of the state of a scan or an insertion.
 *	stand_in.cache	The name of the cache.
 *	stand_in.fault	"no rollback" releases a savepoint that aborts, "no begin" sends BEGIN only
 *					once, and "no state" leaves the state of an insertion empty.
 *
 * The members "bool", "int" and "pointer" stand for those that llr does not know.  Each has a fixed
 * value in an entry, and a change to one is an error at the next use.
 */
#include "postgres.h"

#include "access/xact.h"
#include "commands/defrem.h"
#include "foreign/fdwapi.h"
#include "foreign/foreign.h"
#include "funcapi.h"
#include "libpq-fe.h"
#include "miscadmin.h"
#include "storage/fd.h"
#include "utils/guc.h"
#include "utils/hsearch.h"
#include "utils/rel.h"

PG_MODULE_MAGIC;

#define MOST_MEMBERS 64
#define MOST_OPTIONS 16

/* As large as postgres_fdw's state of a scan, unless the members need more. */
#define LEAST_STATE_BYTES 144

typedef enum Kind
{
	KEY,
	CONNECTION,
	DEPTH,
	PREPARED, /* set by an insertion */
	SHARED,   /* in a state, this points at the entry's member of the same name */
	USES,     /* counts them */
	BOOL,
	INT,
	POINTER
} Kind;

static const struct
{
	const char *name;
	Kind kind;
	int size;
} members[] = {{"key", KEY, sizeof(Oid)},
			   {"long_key", KEY, sizeof(int64)},
			   {"connection", CONNECTION, sizeof(void *)},
			   {"depth", DEPTH, sizeof(int)},
			   {"short_depth", DEPTH, sizeof(int16)},
			   {"prepared", PREPARED, sizeof(bool)},
			   {"shared", SHARED, sizeof(void *)},
			   {"uses", USES, sizeof(int)},
			   {"bool", BOOL, sizeof(bool)},
			   {"int", INT, sizeof(int)},
			   {"pointer", POINTER, sizeof(void *)}};

typedef struct Member
{
	Kind kind;
	int size;
	int offset;
} Member;

typedef struct Layout
{
	Member members[MOST_MEMBERS];
	int count;
	int size;
} Layout;

static Layout entry_layout;
static Layout state_layout;
static HTAB *cache;

/* ---- Members ---- */

static const char *
setting(const char *name)
{
	const char *value = GetConfigOption(psprintf("stand_in.%s", name), true, false);

	return value != NULL ? value : "";
}

static Layout
read_layout(const char *name)
{
	Layout layout = {0};
	char *rest = pstrdup(setting(name));
	const char *word;

	while ((word = strsep(&rest, " ")) != NULL && layout.count < MOST_MEMBERS)
	{
		for (size_t i = 0; i < lengthof(members); i++)
		{
			int offset = (int) TYPEALIGN(members[i].size, layout.size);

			if (strcmp(members[i].name, word) != 0)
				continue;
			layout.members[layout.count++] = (Member){members[i].kind, members[i].size, offset};
			layout.size = offset + members[i].size;
		}
	}
	return layout;
}

static intptr_t
read_member(const Member *member, const char *base)
{
	const void *at = base + member->offset;

	return member->size == sizeof(bool)    ? *(const bool *) at
		   : member->size == sizeof(int16) ? *(const int16 *) at
		   : member->size == sizeof(int)   ? *(const int *) at
										   : *(const intptr_t *) at;
}

/* Return the first member of that kind. */
static const Member *
find(const Layout *layout, Kind kind)
{
	for (int i = 0; i < layout->count; i++)
	{
		if (layout->members[i].kind == kind)
			return &layout->members[i];
	}
	return NULL;
}

static intptr_t
get(const char *entry, Kind kind)
{
	const Member *member = find(&entry_layout, kind);

	return member != NULL ? read_member(member, entry) : 0;
}

/* Set every member of that kind. */
static void
set(const Layout *layout, char *base, Kind kind, intptr_t value)
{
	for (int i = 0; i < layout->count; i++)
	{
		const Member *member = &layout->members[i];
		void *at = base + member->offset;

		if (member->kind != kind)
			continue;
		if (member->size == sizeof(bool))
			*(bool *) at = value != 0;
		else if (member->size == sizeof(int16))
			*(int16 *) at = (int16) value;
		else if (member->size == sizeof(int))
			*(int *) at = (int) value;
		else
			*(intptr_t *) at = value;
	}
}

/* ---- Connections ---- */

static PGconn *
connection_of(const char *entry)
{
	return *(PGconn *const *) (entry + find(&entry_layout, CONNECTION)->offset);
}

static void
run(const char *entry, const char *sql)
{
	PGresult *result = PQexec(connection_of(entry), sql);
	bool failed = PQresultStatus(result) != PGRES_COMMAND_OK;

	PQclear(result);
	if (failed)
		elog(ERROR, "the stand-in's %s failed: %s", sql, PQerrorMessage(connection_of(entry)));
}

/* End each remote transaction or savepoint of the current level. */
static void
end_level(const char *sql)
{
	int level = GetCurrentTransactionNestLevel();
	HASH_SEQ_STATUS scan;
	char *entry;

	hash_seq_init(&scan, cache);
	while ((entry = hash_seq_search(&scan)) != NULL)
	{
		if (connection_of(entry) == NULL || get(entry, DEPTH) < level)
			continue;
		set(&entry_layout, entry, DEPTH, level - 1);
		run(entry, sql);
		if (level == 1)
			set(&entry_layout, entry, PREPARED, false);
	}
}

static void
on_transaction(XactEvent event, void *argument)
{
	if (event == XACT_EVENT_PRE_COMMIT)
		end_level("COMMIT");
	else if (event == XACT_EVENT_ABORT)
		end_level("ROLLBACK");
}

static void
on_subtransaction(SubXactEvent event, SubTransactionId id, SubTransactionId parent, void *argument)
{
	if (event == SUBXACT_EVENT_ABORT_SUB && strcmp(setting("fault"), "no rollback") != 0)
		end_level("ROLLBACK TO s; RELEASE s");
	else if (event == SUBXACT_EVENT_ABORT_SUB || event == SUBXACT_EVENT_PRE_COMMIT_SUB)
		end_level("RELEASE s");
}

static void
create_cache(void)
{
	HASHCTL options;

	entry_layout = read_layout("entry");
	state_layout = read_layout("state");
	options = (HASHCTL){.keysize = entry_layout.members[0].size, .entrysize = entry_layout.size};
	cache = hash_create(setting("cache"), 1, &options, HASH_ELEM | HASH_BLOBS);
	RegisterXactCallback(on_transaction, NULL);
	RegisterSubXactCallback(on_subtransaction, NULL);
}

/* The fixed value of an unknown member.  Nothing can be read where the pointer points. */
static intptr_t
fixed_value(Kind kind)
{
	return kind == POINTER ? MAXIMUM_ALIGNOF : 1;
}

static void
open_connection(char *entry, Oid server)
{
	const char *keywords[MOST_OPTIONS] = {0};
	const char *values[MOST_OPTIONS] = {0};
	ListCell *cell;

	foreach (cell, GetForeignServer(server)->options)
	{
		keywords[foreach_current_index(cell)] = lfirst_node(DefElem, cell)->defname;
		values[foreach_current_index(cell)] = defGetString(lfirst(cell));
	}
	for (Kind kind = DEPTH; kind <= POINTER; kind++)
		set(&entry_layout, entry, kind, kind >= BOOL ? fixed_value(kind) : 0);
	ReserveExternalFD();
	set(&entry_layout, entry, CONNECTION, (intptr_t) PQconnectdbParams(keywords, values, false));
}

/* Return the current user's entry for a table, with its remote transaction at the local depth. */
static char *
use_entry(Relation table)
{
	Oid server = GetForeignServerIdByRelId(RelationGetRelid(table));
	Oid key[2] = {GetUserMapping(GetUserId(), server)->umid};
	char *entry;
	bool found;

	if (cache == NULL)
		create_cache();
	entry = hash_search(cache, key, HASH_ENTER, &found);
	if (!found)
		memset(entry + entry_layout.members[0].size, 0,
			   entry_layout.size - entry_layout.members[0].size);
	if (connection_of(entry) == NULL)
		open_connection(entry, server);
	for (int i = 0; i < entry_layout.count; i++)
	{
		const Member *member = &entry_layout.members[i];

		if (member->kind >= BOOL && read_member(member, entry) != fixed_value(member->kind))
			elog(ERROR, "member %d of the stand-in's entry was overwritten", i);
	}
	set(&entry_layout, entry, USES, get(entry, USES) + 1);
	for (intptr_t depth = get(entry, DEPTH); depth < GetCurrentTransactionNestLevel(); depth++)
	{
		if (depth > 0 || !found || strcmp(setting("fault"), "no begin") != 0)
			run(entry, depth > 0 ? "SAVEPOINT s" : "BEGIN");
		set(&entry_layout, entry, DEPTH, depth + 1);
	}
	return entry;
}

/* ---- The wrapper ---- */

static void *
make_state(const char *entry)
{
	char *state = palloc0(Max(state_layout.size, LEAST_STATE_BYTES));

	set(&state_layout, state, CONNECTION, (intptr_t) connection_of(entry));
	set(&state_layout, state, SHARED, (intptr_t) (entry + find(&entry_layout, SHARED)->offset));
	set(&state_layout, state, POINTER, fixed_value(POINTER));
	return state;
}

static void
begin_scan(ForeignScanState *scan, int flags)
{
	scan->fdw_state = make_state(use_entry(scan->ss.ss_currentRelation));
}

static void
end_scan(ForeignScanState *scan)
{
	set(&state_layout, scan->fdw_state, CONNECTION, 0);
}

static void
begin_insert(ModifyTableState *modify, ResultRelInfo *target)
{
	char *entry = use_entry(target->ri_RelationDesc);

	set(&entry_layout, entry, PREPARED, true);
	target->ri_FdwState =
		strcmp(setting("fault"), "no state") != 0 ? make_state(entry) : palloc0(1);
}

static TupleTableSlot *
insert(EState *executor, ResultRelInfo *target, TupleTableSlot *row, TupleTableSlot *planned)
{
	bool is_null;
	int id = DatumGetInt32(slot_getattr(row, 1, &is_null));

	run(use_entry(target->ri_RelationDesc), psprintf("INSERT INTO public.item VALUES (%d)", id));
	return row;
}

PG_FUNCTION_INFO_V1(postgres_fdw_handler);

Datum
postgres_fdw_handler(PG_FUNCTION_ARGS)
{
	FdwRoutine *routine = makeNode(FdwRoutine);

	routine->BeginForeignScan = begin_scan;
	routine->EndForeignScan = end_scan;
	routine->BeginForeignInsert = begin_insert;
	routine->ExecForeignInsert = insert;
	PG_RETURN_POINTER(routine);
}

PG_FUNCTION_INFO_V1(postgres_fdw_get_connections);

/* One row of nulls for each open connection. */
Datum
postgres_fdw_get_connections(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *rows = (ReturnSetInfo *) fcinfo->resultinfo;
	Datum values[2] = {0};
	bool nulls[2] = {true, true};
	HASH_SEQ_STATUS scan;
	const char *entry;

	if (cache == NULL)
		PG_RETURN_VOID();
	rows->setResult = tuplestore_begin_heap(false, false, work_mem);
	hash_seq_init(&scan, cache);
	while ((entry = hash_seq_search(&scan)) != NULL)
	{
		if (connection_of(entry) != NULL)
			tuplestore_putvalues(rows->setResult, rows->expectedDesc, values, nulls);
	}
	PG_RETURN_VOID();
}
