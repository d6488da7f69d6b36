/*
 * coordinator.h
 *	  An application and its coordinator, which is the library or a backend of the first site.
 *
 * The real drivers block, so each coordinator runs inside an event, and lets other events run while
 * it sleeps.  One that starts meanwhile overtakes it, as if the first had been suspended.
 */
#ifndef SIMULATOR_COORDINATOR_H
#define SIMULATOR_COORDINATOR_H

#include <stdbool.h>

/* Schedule the transactions of a run. */
extern void coordinators_reset(void);
extern bool coordinators_are_done(void);

/* These strike the one that is running, and return whether they could. */
extern bool coordinator_kill(void);
extern bool coordinator_cancel(void);

#endif
