/*
 * snapshot.h
 *	  The gate that every decision passes, and llr.snapshot().
 */
#ifndef LLR_SNAPSHOT_H
#define LLR_SNAPSHOT_H

/* Before a record is written.  Waits while somebody is taking a snapshot. */
extern void llr_pass_gate(void);

/* Open it, if this backend has closed it: at any end, since errors stop the timer on it. */
extern void llr_gate_release(void);

#endif
