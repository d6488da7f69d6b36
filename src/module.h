/*
 * module.h
 *	  The module's place among the server's callbacks.
 */
#ifndef LLR_MODULE_H
#define LLR_MODULE_H

/* Run ahead of the transaction callbacks that others have registered so far. */
extern void llr_module_go_first(void);

#endif
