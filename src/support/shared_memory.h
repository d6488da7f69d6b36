/*
 * shared_memory.h
 *	  Finds room for shared structs, whether or not llr was preloaded.
 */
#ifndef LLR_SHARED_MEMORY_H
#define LLR_SHARED_MEMORY_H

extern void llr_shared_memory_attach(const char *name, Size size, void (*initialize)(void *),
									 void **pointer);

#endif
