/*
 * client.h
 *	  The simulated kind of node.  It gives the replies that pg_node.c and its files would.
 */
#ifndef SIMULATOR_CLIENT_H
#define SIMULATOR_CLIENT_H

#include "engine/waiter.h"
#include "network.h"

typedef struct Client
{
	LlrNode node;
	int site;
	const char *host; /* for the trace */
	int transaction;
	Server *server; /* to connect to, if not the site's primary */
	bool local;
	Handler notify; /* when it has something to step for */
	void *owner;

	Connection *connection;
	bool begun;   /* its transaction lives and dies with the connection */
	bool escaped; /* the application has committed it */
} Client;

extern void client_init(Client *client, int site, const char *host, Handler notify, void *owner);
extern void client_free(Client *client);

/* Start LLR_ACTION_WORK, and read the answer once the reply is YES. */
extern void client_ask(Client *client, Call *call);
extern const Call *client_answer(const Client *client);

/* What poll() would do, without the sleep.  Returns whether any node is ready. */
extern bool client_poll(LlrWaiter *waiter, struct pollfd *sockets, int count);

extern const char *site_name(int site);

#endif
