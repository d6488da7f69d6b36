/*
 * drain.h
 *	  Whether this last resource takes new distributed commits.
 */
#ifndef LLR_DRAIN_H
#define LLR_DRAIN_H

extern bool llr_drain_admit(void);
extern void llr_drain_end_transaction(void);

#endif
