/*
 * session.h
 *	  A server's end of a connection, which carries out one call at a time.
 */
#ifndef SIMULATOR_SESSION_H
#define SIMULATOR_SESSION_H

#include "call.h"

typedef struct Connection Connection;

struct Session
{
	Session *next;
	Server *server;
	Connection *connection; /* NULL if nobody listens */
	bool alive;
	bool busy;    /* a call is on its way here, or under way */
	bool hung_up; /* it ends as soon as it is not busy */
	Call call;

	/* Its transaction. */
	bool open;
	uint64_t xid;
	LlrGid gid;
	Record record;

	bool waiting;          /* for the standby */
	LlrReply if_cancelled; /* the reply then */
};

/* It is dead from the start if the server is down. */
extern Session *session_open(Server *server);

/* Carry out session->call, and answer through the network. */
extern void session_execute(Session *session);

/* End the wait for the standby, if there is one. */
extern void session_end_wait(Session *session, bool replicated);

extern void session_hang_up(Session *session);
extern void session_end(Session *session);

#endif
