/*
 * coordinator.h
 *	  A backend as coordinator.  Its own transaction is the last resource.
 */
#ifndef LLR_COORDINATOR_H
#define LLR_COORDINATOR_H

#include "connection/connection.h"

/*
 * Raise an error unless a node (NULL for a foreign table) can be given work now.  Then see an
 * earlier commit to its end, if it was not waited for.
 */
extern void llr_coordinator_ready(const char *node);

/* Only see that commit to its end. */
extern void llr_coordinator_settle(void);

/* The connections that have a branch open.  None once they take no more work. */
extern List *llr_coordinator_branches(void);

/* Make the connection part of the transaction, if it is not. */
extern void llr_coordinator_join(LlrConnection *connection);

/* Let no more connections join: they would not share the snapshot of the others. */
extern void llr_coordinator_seal(void);

/* Whether the transaction has used a node; and whether one is known to have written. */
extern bool llr_coordinator_is_active(void);
extern bool llr_coordinator_has_writers(void);

/* For the transaction callbacks, in the order of their calls.  Only the first two can fail. */
extern void llr_coordinator_vote(bool early);
extern void llr_coordinator_end_subtransaction(bool committed, SubTransactionId id);
extern void llr_coordinator_decided(bool confirmed);
extern void llr_coordinator_finish(bool committed);

#endif
