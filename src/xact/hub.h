/*
 * hub.h
 *	  Tells a coordinator outside this server whether the transaction has written.
 */
#ifndef LLR_HUB_H
#define LLR_HUB_H

extern void llr_hub_define_setting(void);

#endif
