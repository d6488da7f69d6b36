/*
 * gate.h
 *	  The gate that every decision passes, and that a snapshot closes.
 */
#ifndef LLR_XACT_GATE_H
#define LLR_XACT_GATE_H

/* Before a record is written.  Waits while somebody is taking a snapshot. */
extern void llr_gate_pass(void);

/* Open it, if this backend has closed it: at any end, since errors stop the timer on it. */
extern void llr_gate_release(void);

/*
 * For llr.snapshot(), which gives up by itself and so need not be terminated.  Until this is called
 * with NULL, closing the gate brings the deadline forward to the end of the time allowed.
 */
extern void llr_gate_keep_deadline(int64 *deadline_ms);

#endif
