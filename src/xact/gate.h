/*
 * gate.h
 *	  The gate that every decision passes, and that a snapshot across nodes closes.
 */
#ifndef LLR_XACT_GATE_H
#define LLR_XACT_GATE_H

extern void llr_gate_pass(void);
extern void llr_gate_release(void);
extern void llr_gate_keep_deadline(int64 *deadline_ms);

#endif
