/*
 * session.c
 *	  A server's end of a connection.
 */
#include "session.h"

#include "checker.h"
#include "events.h"
#include "faults.h"
#include "log.h"
#include "network.h"

Session *
session_open(Server *server)
{
	Session *session = allocate(sizeof(Session));

	session->server = server;
	session->alive = server->up;
	if (session->alive)
	{
		session->next = server->sessions;
		server->sessions = session;
	}
	return session;
}

void
session_end(Session *session)
{
	Session **link = &session->server->sessions;

	if (!session->alive)
		return;
	while (*link != session)
		link = &(*link)->next;
	*link = session->next;
	session->alive = false;
	session->waiting = false;
	if (session->connection != NULL)
		network_cut(session->connection);
}

/* A server does not notice that its client has gone until it has finished the call. */
void
session_hang_up(Session *session)
{
	session->hung_up = true;
	if (!session->busy)
		session_end(session);
}

static void
answer(Session *session, LlrReply reply)
{
	session->busy = false;
	session->call.reply = reply;
	if (session->connection != NULL)
		network_answer(session->connection);
	if (session->hung_up)
		session_end(session);
}

static void
end_transaction(Session *session, LlrReply reply)
{
	session->open = false;
	session->xid = 0;
	session->record.present = false;
	answer(session, reply);
}

/* What is on disk shows once the wait is over, whether or not the standby has it. */
static void
force(Session *session, LlrReply if_cancelled)
{
	server_flush(session->server, session->xid);
	session->waiting = true;
	session->if_cancelled = if_cancelled;
	if (session->server->standby == STANDBY_NONE)
		session_end_wait(session, true);
}

void
session_end_wait(Session *session, bool replicated)
{
	if (!session->waiting)
		return;
	session->waiting = false;
	if (!replicated)
		tally("replication waits cancelled");
	end_transaction(session, replicated ? LLR_REPLY_YES : session->if_cancelled);
}

/* ---- Up to the decision ---- */

static void
probe(Session *session)
{
	Server *server = session->server;

	session->call.direct = (LlrDirectId){server->disk.identity, server->run_id, session->xid};
	session->call.has_gid = session->xid != 0 && server->disk.log.id != 0;
	session->call.name = session->gid;
	answer(session, session->open ? LLR_REPLY_YES : LLR_REPLY_NO);
}

static bool
take_xid(Session *session)
{
	Server *server = session->server;

	if (session->xid != 0)
		return true;
	session->xid = server->next_xid++;
	return server->disk.log.id == 0 ||
		   log_issue_gid(server, session->call.transaction, session->xid, &session->gid);
}

static void
work(Session *session, bool writes)
{
	session->open = true;
	if (writes && !take_xid(session))
		end_transaction(session, LLR_REPLY_NO);
	else
		probe(session);
}

static void
enlist(Session *session)
{
	if (refuses())
	{
		answer(session, LLR_REPLY_MISSING);
		return;
	}
	session->record = session->call.record;
	work(session, true);
}

static void
prepare(Session *session)
{
	session->server->disk.work[session->call.transaction] =
		(Work){WORK_PREPARED, session->xid, session->call.name, now_ms};
	force(session, LLR_REPLY_LOST);
}

static void
commit(Session *session)
{
	Image *disk = &session->server->disk;
	int transaction = session->call.transaction;

	/* A reader may have sent a NOTIFY, which nothing can take back. */
	if (session->xid == 0)
	{
		claim(transaction, true, ATOMICITY, "the commit of a reader");
		end_transaction(session, LLR_REPLY_YES);
		return;
	}
	if (session->call.record.present)
		session->record = session->call.record;
	if (session->record.present)
	{
		session->record.gid = session->gid;
		session->record.decided_ms = now_ms;
		disk->log.records[transaction] = session->record;
	}
	disk->work[transaction] = (Work){.state = WORK_COMMITTED, .xid = session->xid};
	disk->committed[session->xid] = true;
	force(session, LLR_REPLY_LOST);
}

static void
roll_back(Session *session)
{
	end_transaction(session, LLR_REPLY_YES);
}

/* ---- Prepared branches ---- */

static bool
is_listed(const Server *server, const Work *work)
{
	return work->branch.branch != 0 &&
		   (work->state == WORK_PREPARED || server_is_using(server, work->xid));
}

static void
finish(Session *session)
{
	Server *server = session->server;
	const LlrGid *name = &session->call.name;
	Work *work = &server->disk.work[transaction_of(name)];
	bool commits = session->call.action == LLR_ACTION_COMMIT_PREPARED;

	if (!is_listed(server, work) || work->branch.branch != name->branch ||
		work->branch.run_id != name->run_id || work->branch.xid != name->xid)
		answer(session, LLR_REPLY_MISSING);
	else if (server_is_using(server, work->xid))
		answer(session, LLR_REPLY_BUSY);
	else
	{
		claim(transaction_of(name), commits, ATOMICITY, "the end of a prepared branch");
		work->state = commits ? WORK_COMMITTED : WORK_ABSENT;
		server->disk.committed[work->xid] = commits;
		session->xid = work->xid;
		force(session, LLR_REPLY_YES);
	}
}

static void
confirm(Session *session)
{
	const LlrDirectId *id = &session->call.direct;

	if (id->identity != session->server->disk.identity)
		answer(session, LLR_REPLY_MISSING);
	else if (server_xid_state(session->server, id->xid) == LLR_XID_COMMITTED)
		answer(session, LLR_REPLY_YES);
	else
		answer(session, LLR_REPLY_NO);
}

static void
list(Session *session)
{
	const Server *server = session->server;
	Call *call = &session->call;

	for (int i = 0; i < call->subjects.count; i++)
		call->subjects.rows[i].xid_state = server_xid_state(server, call->subjects.rows[i].xid);
	for (int i = 0; i < TRANSACTIONS; i++)
	{
		const Work *work = &server->disk.work[i];

		if (is_listed(server, work))
			call->listed.rows[call->listed.count++] =
				(Row){.name = work->branch, .age_ms = now_ms - work->prepared_ms};
	}
	call->direct.identity = server->disk.identity;
	call->has_standbys = server->standby != STANDBY_NONE;
	answer(session, LLR_REPLY_YES);
}

static void
barrier(Session *session)
{
	force(session, LLR_REPLY_BUSY);
}

/* ---- Questions to the log ---- */

static void
give_verdicts(void *subject)
{
	static const LlrReply outcomes[] = {[LLR_REMEDY_COMMIT] = LLR_REPLY_YES,
										[LLR_REMEDY_ROLLBACK] = LLR_REPLY_NO,
										[LLR_REMEDY_WAIT] = LLR_REPLY_BUSY,
										[LLR_REMEDY_HOLD] = LLR_REPLY_MISSING,
										[LLR_REMEDY_IGNORE] = LLR_REPLY_MISSING};
	Session *session = subject;
	Call *call = &session->call;

	if (!session->alive)
		return;
	for (int i = 0; i < call->subjects.count; i++)
	{
		Row *row = &call->subjects.rows[i];
		const Record *record = &session->server->disk.log.records[transaction_of(&row->name)];

		row->verdict = log_judge(session->server, &row->name, row->xid_state, call->site);
		row->leader = row->verdict == LLR_VERDICT_RECORDED ? record->leader : NO_SITE;
		row->age_ms = now_ms - record->decided_ms;
		tally(llr_verdict_reason(row->verdict));
		TRACE("server %d judges transaction %d: %s", session->server->copy,
			  transaction_of(&row->name), llr_verdict_reason(row->verdict));
	}
	answer(session, call->action == LLR_ACTION_INQUIRE
						? outcomes[llr_verdict_remedy(call->subjects.rows[0].verdict)]
						: LLR_REPLY_YES);
}

/* Anything can happen between the look at the commit log and the snapshot. */
static void
judge(Session *session)
{
	Rows *subjects = &session->call.subjects;

	for (int i = 0; i < subjects->count; i++)
		subjects->rows[i].xid_state = log_xid_state(session->server, &subjects->rows[i].name);
	schedule(latency_ms(), give_verdicts, session);
}

static void
inquire_directly(Session *session)
{
	const LlrDirectId *id = &session->call.direct;
	LlrXidState state = server_xid_state(session->server, id->xid);

	if (id->xid == 0 || id->incarnation != session->server->run_id)
		answer(session, LLR_REPLY_MISSING);
	else if (state == LLR_XID_COMMITTED)
		barrier(session);
	else
		answer(session, state == LLR_XID_IN_PROGRESS ? LLR_REPLY_BUSY : LLR_REPLY_NO);
}

static void
inquire(Session *session)
{
	if (session->call.subjects.count > 0)
		judge(session);
	else
		inquire_directly(session);
}

static void
query(Session *session)
{
	Server *server = session->server;
	Call *call = &session->call;

	switch (call->query)
	{
		case QUERY_READ:
		case QUERY_WRITE:
			work(session, call->query == QUERY_WRITE);
			return;
		case QUERY_JUDGE:
			judge(session);
			return;
		case QUERY_DUE:
			log_read_due(server, call->site, &call->subjects);
			break;
		case QUERY_FORGET:
			check_losses(call->lost_count);
			log_forget(server, call->site, &call->subjects, &call->listed);
			break;
		case QUERY_EMPTY:
			log_forget_empty(server);
			break;
		case QUERY_REPORT:
			break;
	}
	answer(session, LLR_REPLY_YES);
}

void
session_execute(Session *session)
{
	static const struct
	{
		void (*execute)(Session *session);
		bool needs_transaction;
		bool can_fail;
	} actions[] = {
		[LLR_ACTION_WORK] = {query, false, true},
		[LLR_ACTION_PROBE] = {probe, true, true},
		[LLR_ACTION_ENLIST] = {enlist, false, true},
		[LLR_ACTION_PREPARE] = {prepare, true, true},
		[LLR_ACTION_DECIDE] = {commit, true, true},
		[LLR_ACTION_INQUIRE] = {inquire, false, false},
		[LLR_ACTION_COMMIT] = {commit, true, true},
		[LLR_ACTION_ROLLBACK] = {roll_back, false, false},
		[LLR_ACTION_COMMIT_PREPARED] = {finish, false, true},
		[LLR_ACTION_ROLLBACK_PREPARED] = {finish, false, true},
		[LLR_ACTION_CONFIRM] = {confirm, false, false},
		[LLR_ACTION_LIST] = {list, false, true},
		[LLR_ACTION_BARRIER] = {barrier, false, true},
	};
	LlrAction action = session->call.action;

	if (actions[action].execute == NULL)
		fail("simulator", "there is no model of action %d", (int) action);
	if ((actions[action].needs_transaction && !session->open) ||
		(actions[action].can_fail && refuses()))
		end_transaction(session, LLR_REPLY_NO);
	else
		actions[action].execute(session);
}
