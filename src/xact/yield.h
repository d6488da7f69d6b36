/*
 * yield.h
 *	  Lets the next transaction on a hot row vote before our phase two goes out.
 */
#ifndef LLR_YIELD_H
#define LLR_YIELD_H

/* Just before the commit, in a transaction whose coordinator permits it. */
extern void llr_yield_consider(void);

/* Whether phase two is to wait for llr_yield(). */
extern bool llr_yield_is_due(void);

/* At the end of every transaction, after its locks are released.  Cannot fail. */
extern void llr_yield(bool committed);

#endif
