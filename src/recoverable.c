/*
 * recoverable.c
 *	  Refuses a branch that recovery could not finish.
 */
#include "postgres.h"

#include "recoverable.h"
#include "registry.h"

void
llr_require_recoverable(LlrConnection *connection)
{
	llr_registry_require_committed(connection->server, connection->pg.node.name);
}
