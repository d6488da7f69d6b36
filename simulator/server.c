/*
 * server.c
 *	  As much of a PostgreSQL server as the protocol can tell.
 */
#include "server.h"

#include "events.h"
#include "faults.h"
#include "session.h"

Server *servers;
Server *primaries[SITES];

static int copy_count;
static uint64_t run_count;

void
servers_reset(void)
{
	servers = NULL;
	copy_count = 0;
	run_count = 0;
	for (int site = 0; site < SITES; site++)
	{
		Image image = {.identity = (uint64_t) site + 1, .next_xid = 3};

		if (site == 0 || (site < SITES - 1 && chance(40)))
			image.log.id = (uint64_t) site + 1;
		primaries[site] =
			server_create(site, &image, chance(40) ? STANDBY_STREAMING : STANDBY_NONE);
	}
}

Server *
server_create(int site, const Image *image, Standby standby)
{
	Server *server = allocate(sizeof(Server));

	server->next = servers;
	server->site = site;
	server->copy = ++copy_count;
	server->disk = *image;
	server->standby = standby;
	server->replica = *image;
	servers = server;
	server_start(server);
	return server;
}

static void
stream(void *subject)
{
	Server *server = subject;

	if (server->up && server->standby == STANDBY_STREAMING)
		server_replicate(server);
}

/* An id that never reached the disk is handed out again. */
void
server_start(Server *server)
{
	if (server->up || server->retired)
		return;
	server->up = true;
	server->run_id = ++run_count;
	server->first_xid = server->disk.next_xid;
	server->next_xid = server->disk.next_xid;
	TRACE("server %d starts run %d of node %c at xid %d%s%s", server->copy, (int) server->run_id,
		  'a' + server->site, (int) server->first_xid, server->disk.log.id ? ", with a log" : "",
		  server->standby != STANDBY_NONE ? ", with a standby" : "");
	if (server->replica.position < server->disk.position)
		schedule(replication_lag_ms(), stream, server);
	server_serve_others(server);
}

void
server_stop(Server *server)
{
	TRACE("server %d stops", server->copy);
	server->up = false;
	while (server->sessions != NULL)
		session_end(server->sessions);
}

void
server_flush(Server *server, uint64_t xid)
{
	server->disk.position++;
	if (server->disk.next_xid <= xid)
		server->disk.next_xid = xid + 1;
	if (server->standby == STANDBY_STREAMING)
		schedule(replication_lag_ms(), stream, server);
}

void
server_replicate(Server *server)
{
	Session *next;

	if (server->replica.position == server->disk.position)
		return;
	TRACE("the standby of server %d catches up", server->copy);
	server->replica = server->disk;
	for (Session *each = server->sessions; each != NULL; each = next)
	{
		next = each->next;
		session_end_wait(each, true);
	}
}

static void
end_stranger(void *subject)
{
	session_end(subject);
}

void
server_serve_others(Server *server)
{
	for (int count = random_below(4); count > 0 && server->up; count--)
	{
		uint64_t xid = server->next_xid++;

		if (chance(70))
		{
			server->disk.committed[xid] = true;
			server_flush(server, xid);
		}
		else
		{
			Session *session = session_open(server);

			session->xid = xid;
			schedule(random_below(500), end_stranger, session);
		}
	}
}

bool
server_is_using(const Server *server, uint64_t xid)
{
	for (const Session *each = server->sessions; each != NULL; each = each->next)
	{
		if (each->xid == xid)
			return true;
	}
	return false;
}

LlrXidState
server_xid_state(const Server *server, uint64_t xid)
{
	if (xid >= server->next_xid)
		return LLR_XID_FUTURE;
	if (server_is_using(server, xid))
		return LLR_XID_IN_PROGRESS;
	for (int i = 0; i < TRANSACTIONS; i++)
	{
		if (server->disk.work[i].state == WORK_PREPARED && server->disk.work[i].xid == xid)
			return LLR_XID_IN_PROGRESS;
	}
	return server->disk.committed[xid] ? LLR_XID_COMMITTED : LLR_XID_ABORTED;
}

bool
server_has_prepared(const Server *server)
{
	for (int i = 0; i < TRANSACTIONS; i++)
	{
		if (server->disk.work[i].state == WORK_PREPARED)
			return true;
	}
	return false;
}
