/*
 * decision.h
 *	  The local transaction as the last resource: its gid, its branches and its record.
 */
#ifndef LLR_DECISION_H
#define LLR_DECISION_H

/* The gid, issued on first use.  From then on the transaction cannot be prepared. */
extern const char *llr_decision_gid(void);

/* The gid for a coordinator outside, which may yet prepare this transaction.  NULL if drained. */
extern const char *llr_decision_offer(void);

/* The gid if one has been issued, or else "".  Cannot fail. */
extern const char *llr_decision_peek(void);

/* Make the record mandatory.  Rolling back the current subtransaction then dooms the whole. */
extern void llr_decision_bind(void);

/* Put a branch in the record, and return its number.  An identity or xid may be 0 for unknown. */
extern int llr_decision_add_branch(const char *node, int64 identity, int64 xid);

/* Whether the transaction is to write a record. */
extern bool llr_decision_is_bound(void);

/* Phase two is waited for, and no node had work after the first local write: see yield.c. */
extern void llr_decision_permit_yield(void);

/* Whether libllr is coordinating it. */
extern bool llr_decision_is_librarys(void);

/* Raise an error in a parallel worker, whose leader would commit without what it did. */
extern void llr_decision_refuse_worker(void);

/* Raise an error unless the application has opened a transaction block that may write. */
extern void llr_require_block(const char *function);

/* For the transaction callbacks, in the order of their calls. */
extern void llr_decision_end_subtransaction(bool committed);
extern void llr_decision_refuse_prepare(void);
extern void llr_decision_refuse_doomed(void);
extern void llr_decision_write(void);
extern bool llr_decision_confirm(void); /* whether the commit may be acted on */
extern void llr_decision_reset(void);

#endif
