/*
 * symbol.c
 *	  Asks the dynamic loader what an address is.
 */
#include "kinds/symbol.h"

#include <dlfcn.h>
#include <link.h>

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

bool
llr_symbol_is_code(uintptr_t address)
{
	return dl_iterate_phdr(has_code_at, &address) != 0;
}

/* Only glibc tells a symbol's type and size.  Elsewhere we can just rule a function out. */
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

/* A client library may leave threads and exit handlers behind, so it is never unloaded. */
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
