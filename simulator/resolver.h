/*
 * resolver.h
 *	  Resolvers and collectors, which are rivals to each other and to the coordinators.
 */
#ifndef SIMULATOR_RESOLVER_H
#define SIMULATOR_RESOLVER_H

#include "server.h"

extern void resolvers_reset(void);
extern void resolvers_stop(void);

/* Start the one that watches every log anew, and stop the others. */
extern void resolvers_keep_one(void);

/* Kill one and start it anew; or have one sweep now. */
extern void resolver_restart(void);
extern void resolver_hurry(void);

/* Give a server that is not a primary a background worker, until another gets it. */
extern void resolver_attach(Server *server);

#endif
