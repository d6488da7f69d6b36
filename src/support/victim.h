/*
 * victim.h
 *	  How the victim of a deadlock across nodes learns why its statement was canceled.
 */
#ifndef LLR_VICTIM_H
#define LLR_VICTIM_H

extern void llr_victim_install(void);
extern uint64 llr_inherited_tag(void);
extern uint64 llr_own_tag(void);
extern void llr_raise_if_victim(void);

#endif
