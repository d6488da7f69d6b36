/*
 * fdw_layout.c
 *	  Finds the members of postgres_fdw's private structs that llr needs, by their behaviour.
 *
 * A minor release or a fork may add a member to any of those structs, so llr has no copy of their
 * declarations.  Instead, each backend makes postgres_fdw change a member, and compares the bytes
 * of the struct before and after.  A member counts as found only if it alone has changed as it
 * should.  Nothing here writes to those structs, or follows a pointer that it finds in them.
 *
 * fdw_internals.c uses the results, and says what happens when a member is not found.
 */
#include "postgres.h"

#include "access/xact.h"
#include "executor/executor.h"
#include "foreign/foreign.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/resowner.h"

#include "connection/fdw_layout.h"
#include "connection/fdw_library.h"

#define CACHE_NAME "postgres_fdw connections"

/* We search no further than this into a struct.  A scan's state is larger, and an entry smaller. */
#define SEARCHED_BYTES 128

/* No version's memory chunk has a larger header. */
#define CHUNK_HEADER_BYTES 32

/* For find_rise(), when the member may start from any value. */
#define ANY_VALUE (-1)

/* A copy of the beginning of a struct. */
typedef struct Image
{
	int length;
	void *words[SEARCHED_BYTES / sizeof(void *)];
} Image;

LlrFdwLayout llr_fdw_layout = {.connection = LLR_NOT_FOUND,
							   .depth = LLR_NOT_FOUND,
							   .has_statements = LLR_NOT_FOUND,
							   .cursor = LLR_NOT_FOUND,
							   .has_cursor = LLR_NOT_FOUND};

/* How much of a cache entry is known to be there. */
static int entry_length;

/* ---- Comparing ---- */

static Image
image_of(const void *base, int length)
{
	Image image = {.length = Min(length, SEARCHED_BYTES)};

	memcpy(image.words, base, image.length);
	return image;
}

/* How many bytes can be read of an executor state, which postgres_fdw has got from palloc(). */
static int
state_length(const void *state)
{
	if (state == NULL)
		return 0;
	return Max(0, (int) GetMemoryChunkSpace(unconstify(void *, state)) - CHUNK_HEADER_BYTES);
}

static Image
image_of_state(const ForeignScanState *scan)
{
	return scan->fdw_state != NULL ? image_of(scan->fdw_state, state_length(scan->fdw_state))
								   : (Image){0};
}

static int64
value_at(const void *base, int offset, int size)
{
	return size == sizeof(bool) ? llr_member(uint8, base, offset)
								: llr_member(uint32, base, offset);
}

/*
 * Return the offset of the member that has risen by one, starting from "from".  "size" is that of a
 * bool or of an int.  Returns LLR_NOT_FOUND unless there is exactly one such member.
 */
static int
find_rise(const Image *before, const void *after, int size, int64 from)
{
	int found = LLR_NOT_FOUND;

	for (int offset = 0; offset + size <= before->length; offset += size)
	{
		int64 old = value_at(before->words, offset, size);

		if (value_at(after, offset, size) != old + 1 || (from != ANY_VALUE && old != from))
			continue;
		if (found != LLR_NOT_FOUND)
			return LLR_NOT_FOUND;
		found = offset;
	}
	return found;
}

/* ---- The cache ---- */

/*
 * Return the hash tables that have the name of postgres_fdw's cache, and an oid for a key.  There
 * can be several, if a copy of postgres_fdw is loaded under another name.
 *
 * postgres_fdw does not export its cache.  But every hash table has a memory context of its own,
 * whose identifier is the table's name, stored just past the table's header.  A table of our own
 * shows how far past, and how an oid is hashed.
 */
List *
llr_layout_find_caches(void)
{
	static const Oid key[SEARCHED_BYTES / sizeof(Oid)] = {1};
	MemoryContext memory =
		AllocSetContextCreate(CurrentMemoryContext, "llr hash table", ALLOCSET_SMALL_SIZES);
	HASHCTL options = {.keysize = sizeof(Oid), .entrysize = sizeof(Oid), .hcxt = memory};
	HTAB *own = hash_create(CACHE_NAME, 1, &options, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	uintptr_t header = (uintptr_t) memory->firstchild->ident - (uintptr_t) own;
	List *caches = NIL;

	for (MemoryContext each = TopMemoryContext->firstchild; each != NULL; each = each->nextchild)
	{
		HTAB *cache;

		if (header >= GetMemoryChunkSpace(own) || each->ident == NULL ||
			strcmp(each->ident, CACHE_NAME) != 0 ||
			strcmp(each->name, memory->firstchild->name) != 0)
			continue;
		cache = (HTAB *) (unconstify(char *, each->ident) - header);
		if (get_hash_value(cache, key) == get_hash_value(own, key))
			caches = lappend(caches, cache);
	}
	MemoryContextDelete(memory);
	return caches;
}

/*
 * Return how far into a cache entry a scan's state points, or 0 if it does not.  It points at the
 * entry's PgFdwConnState, which follows all the members that we look for.
 */
static int
reach_into(const Image *state, const void *entry)
{
	for (int i = 0; i < state->length / (int) sizeof(void *); i++)
	{
		uintptr_t distance = (uintptr_t) state->words[i] - (uintptr_t) entry;

		if (distance > 0 && distance <= SEARCHED_BYTES)
			return (int) distance;
	}
	return 0;
}

/*
 * Return the offset of the entry's connection, or LLR_NOT_FOUND.  It is the one pointer in the
 * entry that a scan's state has too, and forgets when the scan ends.
 */
static int
find_released(const Image *entry, const Image *begun, const Image *ended)
{
	int found = LLR_NOT_FOUND;

	for (int i = 0; i < begun->length / (int) sizeof(void *); i++)
	{
		if (begun->words[i] == NULL || ended->words[i] != NULL)
			continue;
		for (int j = 0; j < entry->length / (int) sizeof(void *); j++)
		{
			if (entry->words[j] != begun->words[i])
				continue;
			if (found != LLR_NOT_FOUND)
				return LLR_NOT_FOUND;
			found = j * (int) sizeof(void *);
		}
	}
	return found;
}

/* Return the user mapping for which postgres_fdw has this connection open, or InvalidOid. */
Oid
llr_layout_mapping_of(const PGconn *connection)
{
	HASH_SEQ_STATUS scan;
	Oid *entry;

	if (connection == NULL)
		return InvalidOid;
	hash_seq_init(&scan, llr_fdw_layout.cache);
	while ((entry = hash_seq_search(&scan)) != NULL)
	{
		if (llr_member(PGconn *, entry, llr_fdw_layout.connection) == connection)
		{
			hash_seq_term(&scan);
			return *entry;
		}
	}
	return InvalidOid;
}

/*
 * Return the offset of the connection in any kind of executor state, or LLR_NOT_FOUND.  It is the
 * first pointer there that is also the connection of a cache entry.
 */
int
llr_layout_find_connection(const void *state)
{
	int length = state_length(state);

	for (int offset = 0; offset + (int) sizeof(void *) <= length; offset += sizeof(void *))
	{
		if (OidIsValid(llr_layout_mapping_of(llr_member(PGconn *, state, offset))))
			return offset;
	}
	return LLR_NOT_FOUND;
}

/* ---- The first use ---- */

/*
 * Find the cache and the connection in an entry, or raise an error.  Returns the role's entry, and
 * leaves in *begun the state of the dummy scan that has opened its transaction.
 */
static const void *
learn_connection(Relation table, Oid role, Image *begun)
{
	Oid server = GetForeignServerIdByRelId(RelationGetRelid(table));
	Oid mapping = GetUserMapping(role, server)->umid;
	ForeignScanState *scan = llr_fdw_begin_dummy_scan(table, role);
	const char *failure = "Its cache of connections was not found.";
	Image ended;
	ListCell *cell;

	*begun = image_of_state(scan);
	llr_fdw_routine()->EndForeignScan(scan);
	ended = image_of_state(scan);
	FreeExecutorState(scan->ss.ps.state);

	foreach (cell, llr_layout_find_caches())
	{
		const void *entry = hash_search(lfirst(cell), &mapping, HASH_FIND, NULL);
		int length = entry != NULL ? reach_into(begun, entry) : 0;
		Image image;
		int offset;

		failure = "A scan does not point into the cache entry of its user mapping.";
		if (length == 0)
			continue;
		image = image_of(entry, length);
		offset = find_released(&image, begun, &ended);
		if (offset == LLR_NOT_FOUND)
			llr_fdw_refuse(server, "No single member of a cache entry holds a scan's connection.");
		llr_fdw_layout.cache = lfirst(cell);
		llr_fdw_layout.connection = offset;
		entry_length = length;
		return entry;
	}
	llr_fdw_refuse(server, failure);
}

/* Begin a dummy scan in a subtransaction, and copy the entry and the scan's state while in it. */
static void
look_inside_savepoint(Relation table, Oid role, const void *entry, Image *inside, Image *begun)
{
	MemoryContext caller = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;

	BeginInternalSubTransaction(NULL);
	PG_TRY();
	{
		ForeignScanState *scan = llr_fdw_begin_dummy_scan(table, role);

		*inside = image_of(entry, entry_length);
		*begun = image_of_state(scan);
		llr_fdw_end_dummy_scan(scan);
		ReleaseCurrentSubTransaction();
	}
	PG_CATCH();
	{
		ErrorData *error;

		MemoryContextSwitchTo(caller);
		error = CopyErrorData();
		FlushErrorState();
		RollbackAndReleaseCurrentSubTransaction();
		MemoryContextSwitchTo(caller);
		CurrentResourceOwner = owner;
		ReThrowError(error);
	}
	PG_END_TRY();
	MemoryContextSwitchTo(caller);
	CurrentResourceOwner = owner;
}

/*
 * Find the cache, and an entry's connection and depth, or raise an error.  Call this before each
 * use of a table until the depth is found.  It opens the role's remote transaction, and costs two
 * more round trips, to set a savepoint and release it.  The depth is the member that follows those.
 *
 * A subtransaction cannot begin during a parallel query, so the depth must then wait for a later
 * use.
 */
void
llr_layout_learn(Relation table, Oid role)
{
	Image first_scan;
	Image second_scan;
	Image inside;
	Image outside;
	const void *entry = learn_connection(table, role, &first_scan);

	if (IsInParallelMode())
		return;
	look_inside_savepoint(table, role, entry, &inside, &second_scan);
	outside = image_of(entry, entry_length);
	llr_fdw_layout.depth =
		find_rise(&outside, inside.words, sizeof(int), GetCurrentTransactionNestLevel());
	if (llr_fdw_layout.depth == LLR_NOT_FOUND)
		llr_fdw_refuse(GetForeignServerIdByRelId(RelationGetRelid(table)),
					   "No single member of a cache entry follows the depth of savepoints.");
	llr_fdw_layout.cursor = find_rise(&first_scan, second_scan.words, sizeof(unsigned), ANY_VALUE);
}

/* ---- The first modification ---- */

static bool has_seen_modify;
static const void *modified_entry; /* set between the next two functions, that one time */
static Image before_modify;

/*
 * Call this and the next function around the beginning of each modification.  The flag that says
 * that an entry has prepared statements is the one that the backend's first modification sets.
 */
void
llr_layout_before_modify(Relation table, Oid role)
{
	Image unused;

	modified_entry = NULL;
	if (has_seen_modify)
		return;
	modified_entry = learn_connection(table, role, &unused);
	before_modify = image_of(modified_entry, entry_length);
}

void
llr_layout_after_modify(void)
{
	if (modified_entry == NULL)
		return;
	llr_fdw_layout.has_statements = find_rise(&before_modify, modified_entry, sizeof(bool), false);
	modified_entry = NULL;
	has_seen_modify = true;
}

/* ---- The first cursor ---- */

static const ForeignScanState *watched; /* a scan that has not declared its cursor yet, or NULL */
static Image at_declare; /* its state, if the last result was a DECLARE's; or else empty */

static void
stop_watching(void *argument)
{
	watched = NULL;
}

/* Call this when a scan has begun, so that its cursor may show which flag says that it has one. */
void
llr_layout_watch_scan(const ForeignScanState *scan)
{
	MemoryContext memory = scan->ss.ps.state->es_query_cxt;
	MemoryContextCallback *callback;

	if (llr_fdw_layout.has_cursor != LLR_NOT_FOUND)
		return;
	callback = MemoryContextAllocZero(memory, sizeof(*callback));
	callback->func = stop_watching;
	MemoryContextRegisterResetCallback(memory, callback);
	watched = scan;
	at_declare.length = 0;
}

/*
 * Call this for each result that libpq gives postgres_fdw.  It cannot fail.
 *
 * The flag is the one that a scan sets between the result of its DECLARE and the next result.  If
 * the watched state has not changed at all by then, the cursor was another scan's.
 */
void
llr_layout_note_result(PGresult *result)
{
	if (watched == NULL)
		return;
	if (memcmp(at_declare.words, watched->fdw_state, at_declare.length) != 0)
	{
		llr_fdw_layout.has_cursor = find_rise(&at_declare, watched->fdw_state, sizeof(bool), false);
		watched = NULL;
	}
	else if (strcmp(PQcmdStatus(result), "DECLARE CURSOR") == 0)
		at_declare = image_of_state(watched);
	else
		at_declare.length = 0;
}
