/*
 * callbacks.h
 *	  llr's place among the server's transaction callbacks.  callbacks.c walks through a commit and
 *	  an abort, and is the place to start reading this folder.
 */
#ifndef LLR_CALLBACKS_H
#define LLR_CALLBACKS_H

extern void llr_callbacks_install(void);
extern void llr_callbacks_go_first(void);

#endif
