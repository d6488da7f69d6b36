/*
 * snapshot.h
 *	  The gate that every decision passes, and llr.snapshot().
 */
#ifndef LLR_SNAPSHOT_H
#define LLR_SNAPSHOT_H

/* Before a record is written.  Waits while somebody is taking a snapshot. */
extern void llr_pass_gate(void);

#endif
