/*
 * history.c
 *	  Issues gids, and later tells who issued one: which log, which run, and which copy.
 *
 * A missing record proves a rollback only to the database that would have written the record; see
 * fence.c.  But a database can be restarted, copied, restored or promoted, and each time it finds
 * branches on its nodes that were prepared before.  Three notions tell it which of them it may
 * judge.
 *
 * - A "log" is one installation of the extension, with all the copies that are made of it.  Its id
 *   is in llr.identity and in each gid.  The branches of other logs are left alone.
 * - An "owner" is one copy of the log.  It is known by a hash of things that copying changes and a
 *   restart does not, so a standby, a backup or a restored dump does not pass for the original.
 * - A "run" is one owner's part in one life of the server, from a start, a crash or a promotion to
 *   the next.  Within a run, no transaction id is given out twice.  Each run has a row in llr.runs,
 *   which names its owner, and each gid names its run.
 *
 * So a gid leads to a run, and the run to an owner.  If we are that owner, every record that was
 * ever committed for the gid was committed here, and its absence means something.  If we are not,
 * the owner may have committed the transaction after our copy was made, or may be about to, and we
 * must not roll its branches back.
 *
 * When the original is gone for good, somebody has to take over its branches.  llr.adopt() declares
 * that this copy is the only one and lacks no decision, and from then on every gid issued before
 * that moment counts as ours.  llr.adopt_on_promotion does the same for a promoted standby.
 *
 * The rows of llr.identity and llr.runs are on disk before the first gid that names them is issued,
 * and they stay even if the transaction that added them aborts.  Otherwise the branches of that
 * very transaction would seem to belong to another log or another copy, and nobody would roll them
 * back.
 *
 * xact/decision.c gets its gids here, and fence.c asks about them.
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

/*
 * The columns of llr.identity and of llr.runs.  All are bigint or timestamptz, so a row is held in
 * memory as an array of int64.
 *
 * llr.identity normally has one row.  If it has more, as after a dump is restored into a database
 * that has already used llr, all of them count as this log, and new gids carry the oldest.
 */
enum
{
	LOG_ID,
	LOG_CREATED_AT,
	LOG_COLUMNS
};

enum
{
	RUN_ID,
	RUN_SEQUENCE, /* grows with each run that is added */
	RUN_BOOT,     /* LlrBoot.id */
	RUN_OWNER,    /* see find_owner() */
	RUN_SYSTEM,   /* the system identifier */
	RUN_DATABASE,
	RUN_TIMELINE,
	RUN_STARTED_AT,  /* LlrBoot.started_at */
	RUN_FIRST_XID,   /* LlrBoot.first_xid */
	RUN_DURABLE_XID, /* the highest id collected, which must have reached disk */
	RUN_ADOPTED_AT,  /* when its owner last adopted, or -infinity */
	RUN_COLUMNS
};

static TimestampTz
issued_at(const LlrGid *gid)
{
	return ((int64) gid->issued_ms - UNIX_EPOCH_MS) * 1000;
}

/* ---- Which copy this is ---- */

/*
 * A hash of this server and database.  Part of it goes into the id of a log that is made here, so
 * that a gid shows where its log was made even after that log has been dropped.
 */
static uint64
find_place(void)
{
	return llr_hash(psprintf(UINT64_FORMAT "/%u", GetSystemIdentifier(), MyDatabaseId));
}

/*
 * The inode of pg_control, with its time of creation where the system reports one.  Copying the
 * data directory changes these, and restarting in a new container does not.
 */
static char *
describe_control_file(void)
{
#ifdef STATX_BTIME
	struct statx extended;

	/* File systems that are filled in the same order give out the same inodes, so add the time. */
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

/*
 * Identify this copy of the log.  Each part catches some way of making a copy: a dump or pg_upgrade
 * changes the system identifier or the database, CREATE DATABASE the database, a new CREATE
 * EXTENSION the table's oid, a promotion or archive recovery the timeline, and a copy of the files
 * the control file.  A block-level clone changes none of them; see find_issuer().
 *
 * The result is never 0, which stands for a standby.
 */
static uint64
find_owner(void)
{
	return llr_hash(psprintf(UINT64_FORMAT "/%u/%u/%u/%s", GetSystemIdentifier(), MyDatabaseId,
							 llr_table_oid("runs"), GetWALInsertionTimeLine(),
							 describe_control_file())) |
		   1;
}

/* ---- Reading ---- */

/* Read a whole table into a list, with an array of int64 for each row. */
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

/* The row whose first column has the id, or NULL. */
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

/*
 * The row with the highest value in a column if "sign" is 1, or with the lowest if it is -1.
 * Returns NULL if there are no rows.
 */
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

/*
 * Whether the copy that had this run either made the log or has adopted it.  Any other copy can
 * have runs of its own, but may lack decisions of the original, and so may that copy's standbys.
 */
static bool
made_or_adopted_log(const LlrHistory *history, const int64 *run)
{
	const int64 *log = extreme_row(history->logs, LOG_CREATED_AT, -1);

	return run[RUN_ADOPTED_AT] != DT_NOBEGIN ||
		   (log != NULL && llr_log_id_is_from((uint64) log[LOG_ID], find_place()) &&
			extreme_row(history->runs, RUN_SEQUENCE, -1)[RUN_OWNER] == run[RUN_OWNER]);
}

/* The timeline from which the current one branched off, or 0 if there is none. */
static TimeLineID
parent_timeline(void)
{
	List *timelines = readTimeLineHistory(GetWALInsertionTimeLine());

	return list_length(timelines) > 1 ? ((TimeLineHistoryEntry *) lsecond(timelines))->tli : 0;
}

/*
 * Whether this server was promoted, in its present life, from a streaming standby of the copy that
 * made or adopted the log.  Only then may llr.adopt_on_promotion adopt.
 *
 * A later timeline alone does not show that: a recovery from the archive has one too, and so has
 * any backup of a promoted standby, and both may lack decisions.  So we require a promotion that
 * was asked for, with primary_conninfo set and no recovery target, and that the latest run was on
 * the very timeline that we have left.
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

/*
 * Read llr.identity and llr.runs, and work out which copy we are and what we have adopted.
 *
 * "standby" is what RecoveryInProgress() returned before the snapshot was taken.  A standby owns
 * nothing.  If we asked here instead, a promotion after the snapshot would give an owner's
 * authority to a view that may lack the old primary's last records.
 */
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

/*
 * Whether a gid seems to come from a log that was in this database before the extension was dropped
 * and created again: its log is not ours, but was made in the same place, and the gid is no younger
 * than our log.  Nobody else will look after such a branch, so it is reported and not ignored.
 */
bool
llr_history_is_predecessor(const LlrHistory *history, const LlrGid *gid)
{
	const int64 *newest = extreme_row(history->logs, LOG_CREATED_AT, 1);

	return find_row(history->logs, (int64) gid->log_id) == NULL &&
		   llr_log_id_is_from(gid->log_id, find_place()) &&
		   (newest == NULL || issued_at(gid) <= newest[LOG_CREATED_AT]);
}

/*
 * The first life of the server that is known to have come after a run: that of a later row of
 * llr.runs, or else the present one.
 */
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

/*
 * Classify a gid of this log, or of its predecessor.  "run" is the gid's row of llr.runs, or NULL
 * if we have none: the run began after our copy was made, or its row was left behind, as it is by
 * pg_dump.
 */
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

	/*
	 * The run is one of our own, and was over by the time that the next life of the server began.
	 * A life is dated from its first use of llr, which can be much later than that, so use the
	 * postmaster's start where it gives a closer bound.
	 */
	over_by = next_boot(history, run).started_at;
	if (run[RUN_STARTED_AT] < PgStartTime)
		over_by = Min(over_by, PgStartTime);

	/*
	 * If the gid was issued later still, the run is going on somewhere else.  Then we are a
	 * block-level clone, which looks like the original after a crash in every other way.
	 */
	return issued_at(gid) > over_by ? LLR_ISSUER_OTHER_COPY : LLR_ISSUER_EARLIER_RUN;
}

/*
 * Fill in who issued a gid, and what is known of its run.
 *
 * The caller has already set evidence->xid_state from this server's commit log.  That is replaced
 * by LLR_XID_UNAVAILABLE if the run is unknown or was on another system, since the id then has
 * nothing to do with our commit log.  Otherwise we supply the bounds within which the id can be
 * believed after a crash.
 */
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

/* Add a row that is on disk when this returns, and that stays if the transaction aborts. */
static void
insert_row(const char *table, const int64 *row, int columns)
{
	Datum values[LLR_MAX_COLUMNS];
	bool nulls[LLR_MAX_COLUMNS] = {0};

	for (int i = 0; i < columns; i++)
		values[i] = Int64GetDatum(row[i]);
	llr_insert_frozen(table, values, nulls);
}

/*
 * Return the log's id, making one if there is none.  The caller holds the lock of establish().
 *
 * The id is made on first use and not by CREATE EXTENSION, so that the databases made from a
 * template get a log each.
 */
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

/*
 * Return the id of the current run, adding its row if there is none.  The caller holds the lock of
 * establish().
 *
 * Every backend computes the same id, from the server's life and the owner.  The new row carries
 * the time of adoption on, which makes an adoption on promotion outlast the next restart.
 */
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

/*
 * Return a gid in which only the log and the run are set, having made sure that both are on disk.
 * The answer is cached until one of llr's tables is altered or truncated.  Must not be called on a
 * standby.
 */
static LlrGid
establish(void)
{
	static uint64 known_version;
	static LlrGid known;

	/* Check first, so that no gid is issued, and no branch prepared, that recovery cannot judge. */
	uint64 version = llr_tables_check();
	Oid table;
	LlrHistory history;
	Snapshot snapshot;

	if (version == known_version)
		return known;

	/*
	 * Two backends must not both find a row missing and add it.  Nothing else locks a table as an
	 * object, so this lock excludes only other callers of this function.  It need not be held until
	 * we commit, since the new rows are visible at once.
	 */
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

/*
 * Make a gid for the current transaction, which gets a transaction id if it has none.  The gid's
 * log and run are on disk when this returns.  May raise an error.
 */
LlrGid
llr_history_issue(void)
{
	LlrGid gid = establish();

	gid.xid = U64FromFullTransactionId(GetTopFullTransactionId());
	gid.issued_ms = (uint64) (GetCurrentTimestamp() / 1000 + UNIX_EPOCH_MS);
	return gid;
}

PG_FUNCTION_INFO_V1(llr_current_run);

/* llr.current_run(): the id of the current run, whose row is added if need be. */
Datum
llr_current_run(PG_FUNCTION_ARGS)
{
	if (RecoveryInProgress())
		ereport(ERROR, errcode(ERRCODE_READ_ONLY_SQL_TRANSACTION),
				errmsg("a standby cannot own branches"), errhint("Promote it first."));
	PG_RETURN_INT64((int64) establish().run_id);
}

PG_FUNCTION_INFO_V1(llr_ownership);

/* llr.ownership(): which copy this is, and up to what time it has adopted the gids of others. */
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
