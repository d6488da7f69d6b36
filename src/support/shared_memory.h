/*
 * shared_memory.h
 *	  Shared memory that needs no preloading, and no room in the server's own.
 */
#ifndef LLR_SHARED_MEMORY_H
#define LLR_SHARED_MEMORY_H

/*
 * Sets *pointer to the memory of that name, which is the same for every process until the server's
 * shared memory is made anew.  The first caller's "initialize" fills it in.  The pointer must be a
 * static variable: if the memory is unmapped as the process exits, it becomes NULL again.
 */
extern void llr_shared_memory_attach(const char *name, Size size, void (*initialize)(void *),
									 void **pointer);

#endif
