/*
 * victim.h
 *	  How the victim of a deadlock across nodes learns why its statement was canceled.
 */
#ifndef LLR_VICTIM_H
#define LLR_VICTIM_H

/* When the module is loaded. */
extern void llr_victim_install(void);

/* The tag of the coordinator whose branch this backend runs, or 0 if it is nobody's. */
extern uint64 llr_inherited_tag(void);

/* What this backend's connections to nodes are tagged with. */
extern uint64 llr_own_tag(void);

/* Raise the deadlock error, if the resolver has just chosen this backend's transaction. */
extern void llr_raise_if_victim(void);

#endif
