/*
 * factory.c
 *	  Makes a node of the kind that its address names.
 */
#include "kinds/other.h"

#include <stdlib.h>

static const LlrOtherKind *const kinds[] = {[LLR_KIND_MARIADB] = &llr_mariadb_kind,
											[LLR_KIND_XA] = &llr_resource_kind,
											[LLR_KIND_RESOURCE] = &llr_resource_kind};

LlrOther *
llr_other_create(const char *name, const char *address, LlrError *error)
{
	LlrKind kind = llr_address_kind(address);
	LlrOther *other = calloc(1, kinds[kind]->size);

	if (other == NULL)
	{
		llr_error_out_of_memory(error);
		return NULL;
	}
	other->kind = kind;
	other->node.kind = &kinds[kind]->node;
	other->node.name = name;
	other->node.part.rank = LLR_NO_RANK;
	if (llr_address_parse(address, &other->address, error))
		return other;
	llr_other_free(other, false);
	return NULL;
}

void
llr_other_free(LlrOther *other, bool forked)
{
	if (other == NULL)
		return;
	llr_other_kind(other)->release(other, forked);
	PQclear(other->result);
	llr_address_free(&other->address);
	llr_error_free(&other->unfit);
	llr_error_free(&other->node.error);
	free(other);
}
