/*
 * symbol.h
 *	  Finding a symbol in a shared library, and checking what it is.  See symbol.c.
 */
#ifndef LLR_SYMBOL_H
#define LLR_SYMBOL_H

#include "engine/node.h"

extern void *llr_symbol_load(LlrNode *node, const char *library, const char *symbol);
extern bool llr_symbol_find(const char *library, const char *symbol, void *pointer);
extern bool llr_symbol_is_data(const void *symbol, size_t size);
extern bool llr_symbol_is_code(uintptr_t address);

/* llr_symbol_is_code() for a value of any pointer or integer type. */
#define LLR_IS_CODE(pointer) llr_symbol_is_code((uintptr_t) (pointer))

#endif
