/*
 * symbol.c
 *	  Loads the libraries that nodes need, and checks the symbols found in them.
 *
 * libllr links against no client library but libpq.  A kind loads its own when a node is first
 * used, so that a missing library fails that node alone.
 *
 * The configuration file can name any symbol, and dlsym() gives an address with no type.  With a
 * wrong symbol we would read past its end, or call something that is not a function, and crash the
 * application.  So resource.c and xa_switch.c first ask the dynamic loader what the address is.
 * That catches mistakes; it is no defence against a hostile library.
 */
#include "kinds/symbol.h"

#include <dlfcn.h>
#include <link.h>
#include <string.h>

/*
 * Load a library, and return the address of a symbol in it; or set the node's error, and return
 * NULL.
 *
 * A client library may leave threads and exit handlers behind, so it must never be unloaded.
 * RTLD_NODELETE sees to that, and keeps the address valid after dlclose().
 */
void *
llr_symbol_load(LlrNode *node, const char *library, const char *symbol)
{
	void *handle = dlopen(library, RTLD_LAZY | RTLD_LOCAL | RTLD_NODELETE);
	void *found = handle != NULL ? dlsym(handle, symbol) : NULL;

	if (found == NULL)
	{
		const char *reason = dlerror();

		llr_error_set(&node->error, LLR_STATE_NOT_SUPPORTED,
					  "could not load the library for node \"%s\"", node->name);
		llr_error_detail(&node->error, "%s.", reason != NULL ? reason : "The symbol is null");
	}
	if (handle != NULL)
		dlclose(handle);
	return found;
}

/*
 * Look for a symbol in a library that is loaded already, and in those that it needs.  "pointer" is
 * the address of a pointer of any type, in which the symbol's address is stored.
 */
bool
llr_symbol_find(const char *library, const char *symbol, void *pointer)
{
	void *handle = dlopen(library, RTLD_LAZY | RTLD_NOLOAD);
	void *found = handle != NULL ? dlsym(handle, symbol) : NULL;

	memcpy(pointer, (const void *) &found, sizeof(found));
	if (handle != NULL)
		dlclose(handle);
	return found != NULL;
}

/* Callback of dl_iterate_phdr(): is the address in an executable segment of this object? */
static int
has_code_at(struct dl_phdr_info *object, size_t size, void *argument)
{
	uintptr_t offset = *(const uintptr_t *) argument - object->dlpi_addr;

	(void) size;
	for (int i = 0; i < object->dlpi_phnum; i++)
	{
		const ElfW(Phdr) *segment = &object->dlpi_phdr[i];

		if (segment->p_type == PT_LOAD && (segment->p_flags & PF_X) != 0 &&
			offset >= segment->p_vaddr && offset - segment->p_vaddr < segment->p_memsz)
			return 1;
	}
	return 0;
}

/* Whether the address lies in the code of the program, or of a library that is loaded. */
bool
llr_symbol_is_code(uintptr_t address)
{
	return dl_iterate_phdr(has_code_at, &address) != 0;
}

/*
 * Whether the symbol is a variable of at least this size.  Only glibc tells the type and size of a
 * symbol; elsewhere we can do no more than rule out a function.
 */
bool
llr_symbol_is_data(const void *symbol, size_t size)
{
#ifdef __GLIBC__
	void *found = NULL;
	const ElfW(Sym) * entry;
	Dl_info information;

	if (dladdr1(symbol, &information, &found, RTLD_DL_SYMENT) == 0 || found == NULL)
		return false;
	entry = found;
	return ELF64_ST_TYPE(entry->st_info) == STT_OBJECT && entry->st_size >= size;
#else
	(void) size;
	return !LLR_IS_CODE(symbol);
#endif
}
