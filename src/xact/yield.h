/*
 * yield.h
 *	  Lets the next transaction on a hot row vote before our phase two goes out.
 */
#ifndef LLR_YIELD_H
#define LLR_YIELD_H

extern void llr_yield_consider(void);
extern bool llr_yield_is_due(void);
extern void llr_yield(bool committed);

#endif
