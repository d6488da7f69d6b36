/*
 * network.h
 *	  Connections, on which a call or its answer can be late, lost or repeated.
 */
#ifndef SIMULATOR_NETWORK_H
#define SIMULATOR_NETWORK_H

#include "events.h"
#include "session.h"

struct Connection
{
	Session *session;
	const char *client; /* for the trace */
	bool local;         /* a backend's own transaction, with no network in between */
	Handler notify;     /* called when "answered" or "broken" is set */
	void *owner;

	bool cut;      /* nothing more will reach the client */
	bool broken;   /* and it has noticed */
	bool answered; /* the answer is in session->call */
};

extern Connection *network_connect(Server *server, const char *client, bool local);
extern void network_send(Connection *connection, const Call *call);
extern void network_answer(Connection *connection);
extern void network_cancel(Connection *connection);

/* Each end notices in its own time.  A call that is on its way still arrives. */
extern void network_cut(Connection *connection);

#endif
