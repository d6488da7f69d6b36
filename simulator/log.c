/*
 * log.c
 *	  The extension's side.  This is a model of it, and states the rules that it has to keep.
 */
#include "log.h"

#include <stddef.h>

#include "checker.h"
#include "events.h"

static int
find_run(const Log *log, uint64_t run_id)
{
	for (int i = 0; i < log->run_count; i++)
	{
		if (log->runs[i].id == run_id)
			return i;
	}
	return -1;
}

static bool
is_same_transaction(const LlrGid *one, const LlrGid *other)
{
	return one->log_id == other->log_id && one->run_id == other->run_id && one->xid == other->xid;
}

/* The standby must have the row too: promoted without it, it could never adopt the run. */
bool
log_issue_gid(Server *server, int transaction, uint64_t xid, LlrGid *gid)
{
	Log *log = &server->disk.log;

	if (find_run(log, server->run_id) < 0)
	{
		if (server->standby == STANDBY_PROMOTED)
			return false;
		log->runs[log->run_count++] = (Run){.id = server->run_id,
											.owner = server->copy,
											.identity = server->disk.identity,
											.first_xid = server->first_xid};
		server_flush(server, 0);
		if (server->standby == STANDBY_STREAMING)
			server_replicate(server);
	}
	*gid = (LlrGid){log->id, server->run_id, xid, (uint64_t) transaction, 0};
	return true;
}

/* ---- Evidence ---- */

LlrXidState
log_xid_state(const Server *server, const LlrGid *name)
{
	const Log *log = &server->disk.log;
	int run = find_run(log, name->run_id);

	if (run < 0 || log->runs[run].identity != server->disk.identity)
		return LLR_XID_UNAVAILABLE;
	return server_xid_state(server, name->xid);
}

static bool
is_visible(const Server *server, const Record *record)
{
	return record->present &&
		   (record->gid.run_id != server->run_id || !server_is_using(server, record->gid.xid));
}

static LlrIssuer
issuer(const Server *server, const LlrGid *name, int run)
{
	if (name->log_id != server->disk.log.id)
		return LLR_ISSUER_OTHER_LOG;
	if (run < 0 || server->disk.log.runs[run].owner != server->copy)
		return LLR_ISSUER_OTHER_COPY;
	return name->run_id == server->run_id ? LLR_ISSUER_CURRENT_RUN : LLR_ISSUER_EARLIER_RUN;
}

/* A name does not say which node has the branch, so for llr.outcome() every horizon counts. */
static bool
is_behind_horizon(const Log *log, const Run *run, const LlrGid *name, int site)
{
	bool behind = false;

	for (int each = 0; each < SITES; each++)
	{
		const LlrGid *spared = &log->spared[transaction_of(name)][each];

		if (site != NO_SITE && each != site)
			continue;
		if (is_same_transaction(spared, name) && spared->branch == name->branch)
			return false;
		behind = behind || name->xid <= run->horizons[each];
	}
	return behind;
}

static bool
standby_lacks(const Server *server, const LlrGid *name)
{
	return server->standby != STANDBY_NONE &&
		   server->replica.work[transaction_of(name)].state != WORK_COMMITTED;
}

LlrVerdict
log_judge(const Server *server, const LlrGid *name, LlrXidState state, int site)
{
	const Log *log = &server->disk.log;
	const Record *record = &log->records[transaction_of(name)];
	int run = find_run(log, name->run_id);
	LlrEvidence evidence = {
		.issuer = issuer(server, name, run),
		.xid_state = state,
		.xid = name->xid,
		.is_branch = name->branch > 0,
		.recorded = is_visible(server, record) && is_same_transaction(&record->gid, name),
		.awaits_replication =
			server->replica.position < server->disk.position && standby_lacks(server, name)};

	if (run >= 0)
	{
		evidence.durable_xid = log->runs[run].durable_xid;
		evidence.reissued_xid = run + 1 < log->run_count ? log->runs[run + 1].first_xid : 0;
		evidence.behind_horizon = is_behind_horizon(log, &log->runs[run], name, site);
	}
	if (site != NO_SITE && state == LLR_XID_COMMITTED && run >= 0 &&
		server->disk.work[transaction_of(name)].xid != name->xid)
		tally("transaction ids of gids reused");
	return llr_judge(&evidence);
}

/* ---- Collection, with no retention at all ---- */

/* Not one that a failover can still take back: its branches would roll back, and look lost. */
void
log_read_due(const Server *server, int site, Rows *due)
{
	for (int i = 0; i < TRANSACTIONS; i++)
	{
		const Record *record = &server->disk.log.records[i];
		const RecordedBranch *branch = &record->branches[site];
		Row *row = &due->rows[due->count];

		if (!is_visible(server, record) || branch->number == 0 ||
			standby_lacks(server, &record->gid))
			continue;
		*row = (Row){.name = record->gid, .identity = branch->identity, .xid = branch->xid};
		row->name.branch = branch->number;
		due->count++;
	}
}

static void
drop_if_empty(Log *log, Record *record)
{
	Run *run = &log->runs[find_run(log, record->gid.run_id)];

	for (int site = 0; site < SITES; site++)
	{
		if (record->branches[site].number != 0)
			return;
	}
	record->present = false;
	if (run->durable_xid < record->gid.xid)
		run->durable_xid = record->gid.xid;
}

/*
 * Spare only those that the horizon passes now.  The listing may be old, and a rival may since have
 * collected a branch that is on it.
 */
static void
move_horizon(Log *log, const LlrGid *to, int site, const Rows *listed)
{
	uint64_t *horizon = &log->runs[find_run(log, to->run_id)].horizons[site];

	if (to->xid <= *horizon)
		return;
	for (int i = 0; i < listed->count; i++)
	{
		const LlrGid *name = &listed->rows[i].name;

		if (name->run_id == to->run_id && name->xid > *horizon && name->xid < to->xid)
			log->spared[transaction_of(name)][site] = *name;
	}
	*horizon = to->xid;
}

void
log_forget(Server *server, int site, const Rows *finished, const Rows *listed)
{
	Log *log = &server->disk.log;

	for (int i = 0; i < finished->count; i++)
	{
		const LlrGid *name = &finished->rows[i].name;
		Record *record = &log->records[transaction_of(name)];

		if (!is_visible(server, record) || !is_same_transaction(&record->gid, name))
			continue;
		check_forgetting(transaction_of(name), site);
		record->branches[site].number = 0;
		move_horizon(log, name, site, listed);

		/* To be spared means that the record, if there is one, is still here. */
		log->spared[transaction_of(name)][site] = (LlrGid){0};
		drop_if_empty(log, record);
		server_flush(server, 0);
	}
}

void
log_forget_empty(Server *server)
{
	for (int i = 0; i < TRANSACTIONS; i++)
	{
		Record *record = &server->disk.log.records[i];

		if (!is_visible(server, record))
			continue;
		drop_if_empty(&server->disk.log, record);
		if (!record->present)
			server_flush(server, 0);
	}
}

/* ---- Ownership ---- */

void
log_adopt(Server *server)
{
	for (int i = 0; i < server->disk.log.run_count; i++)
		server->disk.log.runs[i].owner = server->copy;
	server_flush(server, 0);
}

bool
log_is_adopted(const Server *server)
{
	for (int i = 0; i < server->disk.log.run_count; i++)
	{
		if (server->disk.log.runs[i].owner != server->copy)
			return false;
	}
	return true;
}
