/*
 * coordinator.h
 *	  A backend as the coordinator of its own transaction's branches.
 */
#ifndef LLR_COORDINATOR_H
#define LLR_COORDINATOR_H

#include "connection/connection.h"

/* Where the transaction stands. */
extern bool llr_coordinator_is_active(void);
extern bool llr_coordinator_has_writers(void);
extern List *llr_coordinator_branches(void);

/* Before a node is used. */
extern void llr_coordinator_settle(void);
extern void llr_coordinator_ready(const char *node);
extern void llr_coordinator_join(LlrConnection *connection);
extern void llr_coordinator_seal(void);

/* For callbacks.c. */
extern void llr_coordinator_end_subtransaction(bool committed, SubTransactionId id);
extern void llr_coordinator_vote(bool early);
extern void llr_coordinator_decided(bool confirmed);
extern void llr_coordinator_finish(bool committed);

#endif
