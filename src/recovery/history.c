/*
 * history.c
 *	  The log's identity, the runs that issued its gids, and their ownership.
 */
#include "postgres.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "access/htup_details.h"
#include "access/timeline.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "access/xlog_internal.h"
#include "access/xlogrecovery.h"
#include "catalog/pg_class.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "recovery/history.h"
#include "support/settings.h"
#include "support/table.h"

#define UNIX_EPOCH_MS ((int64) (POSTGRES_EPOCH_JDATE - UNIX_EPOCH_JDATE) * SECS_PER_DAY * 1000)

/* The columns of llr.identity, and of llr.runs.  All are bigint or timestamptz. */
enum
{
	LOG_ID,
	LOG_CREATED_AT,
	LOG_COLUMNS
};

enum
{
	RUN_ID,
	RUN_SEQUENCE,
	RUN_BOOT,
	RUN_OWNER,
	RUN_SYSTEM,
	RUN_DATABASE,
	RUN_TIMELINE,
	RUN_STARTED_AT,
	RUN_FIRST_XID,
	RUN_DURABLE_XID,
	RUN_ADOPTED_AT,
	RUN_COLUMNS
};

static TimestampTz
issued_at(const LlrGid *gid)
{
	return ((int64) gid->issued_ms - UNIX_EPOCH_MS) * 1000;
}

/* ---- Who we are ---- */

static uint64
find_place(void)
{
	return llr_hash(psprintf(UINT64_FORMAT "/%u", GetSystemIdentifier(), MyDatabaseId));
}

/* A copy of the files changes these, and a restart in a new container does not. */
static char *
describe_control_file(void)
{
#ifdef STATX_BTIME
	struct statx extended;

	/* File systems that were filled in the same order give out the same inodes. */
	if (statx(AT_FDCWD, XLOG_CONTROL_FILE, 0, STATX_INO | STATX_BTIME, &extended) == 0 &&
		(extended.stx_mask & STATX_BTIME) != 0)
		return psprintf(UINT64_FORMAT "/" INT64_FORMAT ".%u", (uint64) extended.stx_ino,
						(int64) extended.stx_btime.tv_sec, extended.stx_btime.tv_nsec);
#endif
	{
		struct stat status;

		if (stat(XLOG_CONTROL_FILE, &status) != 0)
			ereport(ERROR, errcode_for_file_access(),
					errmsg("could not stat file \"%s\": %m", XLOG_CONTROL_FILE));
		return psprintf(UINT64_FORMAT, (uint64) status.st_ino);
	}
}

static uint64
find_owner(void)
{
	return llr_hash(psprintf(UINT64_FORMAT "/%u/%u/%u/%s", GetSystemIdentifier(), MyDatabaseId,
							 llr_table_oid("runs"), GetWALInsertionTimeLine(),
							 describe_control_file())) |
		   1;
}

/* ---- Reading ---- */

/* Each row becomes an array of int64. */
static List *
read_rows(const char *table, int columns, Snapshot snapshot)
{
	List *rows = NIL;
	LlrScan scan;

	llr_scan_all(&scan, table, snapshot);
	while (llr_scan_next(&scan))
	{
		int64 *row = palloc(columns * sizeof(int64));

		for (int i = 0; i < columns; i++)
			row[i] = DatumGetInt64(scan.values[i]);
		rows = lappend(rows, row);
	}
	llr_scan_end(&scan);
	return rows;
}

static const int64 *
find_row(const List *rows, int64 id)
{
	ListCell *cell;

	foreach (cell, rows)
	{
		if (((const int64 *) lfirst(cell))[0] == id)
			return lfirst(cell);
	}
	return NULL;
}

/* The row with the highest value in a column, or with a sign of -1 the lowest.  NULL if none. */
static const int64 *
extreme_row(const List *rows, int column, int sign)
{
	const int64 *best = NULL;
	ListCell *cell;

	foreach (cell, rows)
	{
		const int64 *row = lfirst(cell);

		if (best == NULL || (sign > 0 ? row[column] > best[column] : row[column] < best[column]))
			best = row;
	}
	return best;
}

/* Whether the copy that had this run made the log, or has adopted it. */
static bool
made_or_adopted_log(const LlrHistory *history, const int64 *run)
{
	const int64 *log = extreme_row(history->logs, LOG_CREATED_AT, -1);

	return run[RUN_ADOPTED_AT] != DT_NOBEGIN ||
		   (log != NULL && llr_log_id_is_from((uint64) log[LOG_ID], find_place()) &&
			extreme_row(history->runs, RUN_SEQUENCE, -1)[RUN_OWNER] == run[RUN_OWNER]);
}

static TimeLineID
parent_timeline(void)
{
	List *timelines = readTimeLineHistory(GetWALInsertionTimeLine());

	return list_length(timelines) > 1 ? ((TimeLineHistoryEntry *) lsecond(timelines))->tli : 0;
}

/*
 * Whether we have just taken over from the owner.  A later timeline alone does not show that: a
 * recovery from the archive has one too, and so has any backup of a promoted standby.
 */
static bool
is_promoted_from_owner(const LlrHistory *history)
{
	const int64 *last = extreme_row(history->runs, RUN_SEQUENCE, 1);

	if (last == NULL || !PromoteIsTriggered() || recoveryTarget != RECOVERY_TARGET_UNSET ||
		PrimaryConnInfo[0] == '\0')
		return false;
	return (uint64) last[RUN_SYSTEM] == GetSystemIdentifier() &&
		   last[RUN_DATABASE] == MyDatabaseId && last[RUN_TIMELINE] == parent_timeline() &&
		   made_or_adopted_log(history, last);
}

void
llr_history_read(LlrHistory *history, Snapshot snapshot, bool standby)
{
	ListCell *cell;

	*history = (LlrHistory){.logs = read_rows("identity", LOG_COLUMNS, snapshot),
							.runs = read_rows("runs", RUN_COLUMNS, snapshot),
							.adopted_at = DT_NOBEGIN};
	if (standby)
		return;
	history->owner = find_owner();
	history->boot = llr_boot();
	if (llr_adopt_on_promotion && is_promoted_from_owner(history))
		history->adopted_at = history->boot.started_at;
	foreach (cell, history->runs)
	{
		const int64 *run = lfirst(cell);

		if ((uint64) run[RUN_OWNER] == history->owner)
			history->adopted_at = Max(history->adopted_at, run[RUN_ADOPTED_AT]);
	}
}

/* ---- Who issued a gid ---- */

bool
llr_history_is_predecessor(const LlrHistory *history, const LlrGid *gid)
{
	const int64 *newest = extreme_row(history->logs, LOG_CREATED_AT, 1);

	return find_row(history->logs, (int64) gid->log_id) == NULL &&
		   llr_log_id_is_from(gid->log_id, find_place()) &&
		   (newest == NULL || issued_at(gid) <= newest[LOG_CREATED_AT]);
}

/* The first life of the server that is known to have come after a run. */
static LlrBoot
next_boot(const LlrHistory *history, const int64 *run)
{
	LlrBoot next = history->boot;
	int64 sequence = PG_INT64_MAX;
	ListCell *cell;

	foreach (cell, history->runs)
	{
		const int64 *other = lfirst(cell);

		if (other[RUN_SEQUENCE] <= run[RUN_SEQUENCE] || other[RUN_SEQUENCE] >= sequence ||
			other[RUN_BOOT] == run[RUN_BOOT] || other[RUN_SYSTEM] != run[RUN_SYSTEM])
			continue;
		sequence = other[RUN_SEQUENCE];
		next = (LlrBoot){other[RUN_BOOT], other[RUN_STARTED_AT], (uint64) other[RUN_FIRST_XID]};
	}
	return next;
}

static LlrIssuer
find_issuer(const LlrHistory *history, const LlrGid *gid, const int64 *run)
{
	bool adopted = issued_at(gid) <= history->adopted_at;
	TimestampTz over_by;

	if (!adopted && (run == NULL || (uint64) run[RUN_OWNER] != history->owner))
		return LLR_ISSUER_OTHER_COPY;
	if (run != NULL && run[RUN_BOOT] == history->boot.id)
		return LLR_ISSUER_CURRENT_RUN;
	if (adopted)
		return LLR_ISSUER_EARLIER_RUN;

	/* A life is dated from its first use of llr, which can be long after the server's start. */
	over_by = next_boot(history, run).started_at;
	if (run[RUN_STARTED_AT] < PgStartTime)
		over_by = Min(over_by, PgStartTime);

	/* A run that we take to be over is still issuing gids, so we are a block-level clone. */
	return issued_at(gid) > over_by ? LLR_ISSUER_OTHER_COPY : LLR_ISSUER_EARLIER_RUN;
}

void
llr_history_explain(const LlrHistory *history, const LlrGid *gid, LlrEvidence *evidence)
{
	const int64 *run = NULL;

	if (find_row(history->logs, (int64) gid->log_id) != NULL)
		run = find_row(history->runs, (int64) gid->run_id);
	else if (!llr_history_is_predecessor(history, gid))
	{
		evidence->issuer = LLR_ISSUER_OTHER_LOG;
		return;
	}
	evidence->issuer = find_issuer(history, gid, run);
	if (run == NULL || (uint64) run[RUN_SYSTEM] != GetSystemIdentifier())
	{
		evidence->xid_state = LLR_XID_UNAVAILABLE;
		return;
	}
	evidence->durable_xid = (uint64) run[RUN_DURABLE_XID];
	if (run[RUN_BOOT] != history->boot.id)
		evidence->reissued_xid = next_boot(history, run).first_xid;
}

/* ---- Issuing ---- */

static void
insert_row(const char *table, const int64 *row, int columns)
{
	Datum values[LLR_MAX_COLUMNS];
	bool nulls[LLR_MAX_COLUMNS] = {0};

	for (int i = 0; i < columns; i++)
		values[i] = Int64GetDatum(row[i]);
	llr_insert_frozen(table, values, nulls);
}

/* On first use and not at CREATE EXTENSION, so that copies of a template get a log each. */
static uint64
establish_log(const LlrHistory *history)
{
	const int64 *oldest = extreme_row(history->logs, LOG_CREATED_AT, -1);
	int64 row[LOG_COLUMNS];
	uint64 random;

	if (oldest != NULL)
		return (uint64) oldest[LOG_ID];
	if (!pg_strong_random(&random, sizeof(random)))
		ereport(ERROR, errmsg("could not generate a random id for the log"));
	row[LOG_ID] = (int64) llr_log_id_make(find_place(), random);
	row[LOG_CREATED_AT] = GetCurrentTimestamp();
	insert_row("identity", row, LOG_COLUMNS);
	return (uint64) row[LOG_ID];
}

static uint64
establish_run(const LlrHistory *history)
{
	const int64 *last = extreme_row(history->runs, RUN_SEQUENCE, 1);
	uint64 id =
		llr_hash(psprintf(INT64_FORMAT "/" UINT64_FORMAT, history->boot.id, history->owner));
	const int64 row[RUN_COLUMNS] = {[RUN_ID] = (int64) (id & LLR_ID_MASK),
									[RUN_SEQUENCE] = last != NULL ? last[RUN_SEQUENCE] + 1 : 1,
									[RUN_BOOT] = history->boot.id,
									[RUN_OWNER] = (int64) history->owner,
									[RUN_SYSTEM] = (int64) GetSystemIdentifier(),
									[RUN_DATABASE] = MyDatabaseId,
									[RUN_TIMELINE] = GetWALInsertionTimeLine(),
									[RUN_STARTED_AT] = history->boot.started_at,
									[RUN_FIRST_XID] = (int64) history->boot.first_xid,
									[RUN_ADOPTED_AT] = history->adopted_at};

	Assert(history->owner != 0 && history->boot.id != 0);
	if (find_row(history->runs, row[RUN_ID]) == NULL)
		insert_row("runs", row, RUN_COLUMNS);
	return (uint64) row[RUN_ID];
}

/* The log and run of our gids.  They hold until one of the tables is altered or emptied. */
static LlrGid
establish(void)
{
	static uint64 known_version;
	static LlrGid known;

	/* No gid is issued, and so no branch prepared, that recovery could not judge. */
	uint64 version = llr_tables_check();
	Oid table;
	LlrHistory history;
	Snapshot snapshot;

	if (version == known_version)
		return known;

	/* Nobody else locks a table as an object, so this excludes only others who are here. */
	table = llr_table_oid("runs");
	LockDatabaseObject(RelationRelationId, table, 1, ExclusiveLock);
	snapshot = RegisterSnapshot(GetLatestSnapshot());
	llr_history_read(&history, snapshot, false);
	UnregisterSnapshot(snapshot);
	known_version = 0;
	known.log_id = establish_log(&history);
	known.run_id = establish_run(&history);
	known_version = version;
	UnlockDatabaseObject(RelationRelationId, table, 1, ExclusiveLock);
	return known;
}

LlrGid
llr_history_issue(void)
{
	LlrGid gid = establish();

	gid.xid = U64FromFullTransactionId(GetTopFullTransactionId());
	gid.issued_ms = (uint64) (GetCurrentTimestamp() / 1000 + UNIX_EPOCH_MS);
	return gid;
}

PG_FUNCTION_INFO_V1(llr_current_run);

Datum
llr_current_run(PG_FUNCTION_ARGS)
{
	if (RecoveryInProgress())
		ereport(ERROR, errcode(ERRCODE_READ_ONLY_SQL_TRANSACTION),
				errmsg("a standby cannot own branches"), errhint("Promote it first."));
	PG_RETURN_INT64((int64) establish().run_id);
}

PG_FUNCTION_INFO_V1(llr_ownership);

Datum
llr_ownership(PG_FUNCTION_ARGS)
{
	LlrHistory history;
	TupleDesc columns;
	Datum values[2];
	bool nulls[2] = {0};

	if (get_call_result_type(fcinfo, NULL, &columns) != TYPEFUNC_COMPOSITE)
		elog(ERROR, "return type must be a row type");
	llr_history_read(&history, GetActiveSnapshot(), RecoveryInProgress());
	values[0] = Int64GetDatum((int64) history.owner);
	values[1] = TimestampTzGetDatum(history.adopted_at);
	PG_RETURN_DATUM(HeapTupleGetDatum(heap_form_tuple(columns, values, nulls)));
}
