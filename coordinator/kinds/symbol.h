/*
 * symbol.h
 *	  What can be learnt about a symbol that the configuration names, before it is trusted.
 *
 * dlsym() gives an address and no type.  With a wrong symbol we would read past its end, or call
 * something that is no function, and crash the application.
 */
#ifndef LLR_SYMBOL_H
#define LLR_SYMBOL_H

#include "engine/node.h"

extern void *llr_symbol_load(LlrNode *node, const char *library, const char *symbol);

/* Whether it is a variable of at least this size. */
extern bool llr_symbol_is_data(const void *symbol, size_t size);

/* Whether each of these addresses lies in the code of a loaded program or library. */
extern bool llr_symbol_is_code(uintptr_t address);

/* The same for a pointer of any type. */
#define LLR_IS_CODE(pointer) llr_symbol_is_code((uintptr_t) (pointer))

#endif
