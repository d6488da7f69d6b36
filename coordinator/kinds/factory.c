/*
 * factory.c
 *	  Makes a node of the kind that its address names.  This is where a kind is made known.
 *
 * A store that can be used through blocking calls needs no change to llr at all: write an
 * LlrResourceKind (see llr_resource.h).  Add a kind here only if its nodes must work without
 * blocking, obey time-outs and cancel requests, or take SQL.  The steps are:
 *
 *	1. Put its files in this folder, where mk/client.mk finds them.  A subfolder, or a client
 *	   library's headers, need a few lines there, as mariadb/ has.
 *	2. Define a struct that begins with an LlrOther, and an LlrOtherKind with every function
 *	   filled in.  other.h says what each function, action and reply must guarantee.
 *	   resource_node.c is a short example that blocks, and mariadb/node.c one that does not.
 *	3. Give it a value of LlrKind in llr_resource.h.  In address.c, give it a prefix, and a parser
 *	   in llr_address_parse(), which otherwise reads key=value pairs.  A URI's scheme must also be
 *	   let through in library/config_value.c.
 *	4. Declare its LlrOtherKind in other.h, and enter it in kinds[] below.
 *	5. If it takes SQL, let llr_exec() use it in library/other_nodes.c, and teach "llr run" to
 *	   split its statements, as command/targets.c, script.c and mariadb_lexer.c do for MariaDB.
 *	6. Add tests beside t/120_mariadb.pl, a section to docs/other-databases.md, and its packages
 *	   to scripts/packages.sh and debian/control.in.
 *
 * The protocol, the engine and recovery need no change, and llr_resource() gives the application
 * the new kind's handle.  "git grep -il mariadb" shows all that a full kind touches.
 */
#include "kinds/other.h"

#include <stdlib.h>

/* An XA switch is used through an LlrResourceKind, so those two share their functions. */
static const LlrOtherKind *const kinds[] = {[LLR_KIND_MARIADB] = &llr_mariadb_kind,
											[LLR_KIND_XA] = &llr_resource_kind,
											[LLR_KIND_RESOURCE] = &llr_resource_kind};

/*
 * Make a node from an address that is not PostgreSQL's; or set the error, and return NULL.
 *
 * Nothing is loaded or connected yet.  The name is not copied.  The caller must fill in "caller",
 * "owner" and the time-outs before it uses the node.
 */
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

/*
 * Close and free a node.  Accepts NULL.  With "forked", in a child of fork(), the parent's
 * connection is left as it is.
 */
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
