/*
 * callbacks.h
 *	  llr's place among the server's transaction callbacks.
 */
#ifndef LLR_CALLBACKS_H
#define LLR_CALLBACKS_H

extern void llr_callbacks_install(void);
extern void llr_callbacks_go_first(void);

#endif
