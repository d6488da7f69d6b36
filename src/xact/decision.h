/*
 * decision.h
 *	  The local transaction as the last resource: its gid, its branches and its record.
 */
#ifndef LLR_DECISION_H
#define LLR_DECISION_H

/*
 * The gid, for the application.  From then on the transaction cannot be prepared, and its commit
 * writes a record, by which the gid can be looked up even if there are no branches.
 */
extern const char *llr_decision_gid(void);

/* The gid for a coordinator outside, which may yet prepare this transaction.  NULL if drained. */
extern const char *llr_decision_offer(void);

/* The gid if one has been issued, or else "".  Cannot fail. */
extern const char *llr_decision_peek(void);

/* Make the record mandatory.  Rolling back the current subtransaction then dooms the whole. */
extern void llr_decision_bind(void);

/* libllr is to send the COMMIT.  The leader is the node to commit first, or "". */
extern void llr_decision_hand_to_library(bool may_yield);

/* Whether the transaction's commit is the decision for branches, and passes the gate. */
extern bool llr_decision_is_bound(void);

/* Phase two is waited for, and no node had work after the first local write: see yield.c. */
extern void llr_decision_permit_yield(void);

/* Whether libllr is coordinating it. */
extern bool llr_decision_is_by_library(void);

/* Raise an error in a parallel worker, whose leader would commit without what it did. */
extern void llr_decision_refuse_worker(void);

extern const char *llr_decision_make_durable(void);

/* For the transaction callbacks, in the order of their calls. */
extern void llr_decision_end_subtransaction(bool committed);
extern void llr_decision_refuse_prepare(void);
extern void llr_decision_refuse_doomed(void);
extern void llr_decision_write(bool used_node);
extern bool llr_decision_confirm(void); /* whether the commit may be acted on */
extern void llr_decision_reset(void);

#endif
