/*
 * decision.h
 *	  The local transaction as the last resource: its gid, and what its commit promises.
 */
#ifndef LLR_DECISION_H
#define LLR_DECISION_H

/* The gid. */
extern void llr_decision_refuse_worker(void);
extern const char *llr_decision_make_durable(void);
extern const char *llr_decision_gid(void);
extern const char *llr_decision_offer(void);
extern const char *llr_decision_peek(void);

/* Deciding for branches. */
extern void llr_decision_bind(void);
extern bool llr_decision_is_bound(void);
extern void llr_decision_permit_yield(void);
extern bool llr_decision_is_by_library(void);
extern void llr_decision_hand_to_library(bool may_yield);

/* For callbacks.c. */
extern void llr_decision_end_subtransaction(bool committed);
extern void llr_decision_refuse_prepare(void);
extern void llr_decision_refuse_doomed(void);
extern void llr_decision_write(bool used_node);
extern bool llr_decision_confirm(void);
extern void llr_decision_reset(void);

#endif
