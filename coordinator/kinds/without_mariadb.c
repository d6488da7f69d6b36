/*
 * without_mariadb.c
 *	  The MariaDB kind in a build that lacks Connector/C's headers.
 *
 * mk/client.mk compiles this in place of mariadb/.  A configuration may still have a MariaDB node,
 * so that its other nodes stay usable and can be recovered, but every use of that node fails.
 *
 * Such a node replies NO at once, so it is never busy and never has a branch.  That is why the
 * table can leave out the functions for waiting, savepoints and the handle.
 */
#include "kinds/other.h"

static void
refuse(LlrNode *node, LlrAction action)
{
	(void) action;
	llr_error_set(&node->error, LLR_STATE_NOT_SUPPORTED,
				  "node \"%s\" needs MariaDB support, which this build of llr lacks", node->name);
	llr_error_hint(&node->error, "Install libmariadb-dev, and build llr again.");
	llr_node_reply(node, LLR_REPLY_NO);
}

static void
start_open(LlrOther *other, bool set_up)
{
	(void) set_up;
	refuse(&other->node, LLR_ACTION_WORK);
}

static void
start_work(LlrOther *other, const LlrOtherWork *work)
{
	(void) work;
	refuse(&other->node, LLR_ACTION_WORK);
}

static void
release(LlrOther *other, bool forked)
{
	(void) other;
	(void) forked;
}

const LlrOtherKind llr_mariadb_kind = {.node = {.start = refuse},
									   .size = sizeof(LlrOther),
									   .start_open = start_open,
									   .start_work = start_work,
									   .release = release};
