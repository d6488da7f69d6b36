/*
 * other_nodes.h
 *	  A session's nodes of other kinds than PostgreSQL.
 */
#ifndef LLR_OTHER_NODES_H
#define LLR_OTHER_NODES_H

#include "kinds/other.h"
#include "library/session.h"

/* The node as one of another kind, or NULL if it is PostgreSQL. */
static inline LlrOther *
llr_as_other(LlrNode *node)
{
	return llr_node_is_pg(node) ? NULL : (LlrOther *) node;
}

/* other_nodes.c */

/* As llr_exec() and its kin, once the node has been found. */
extern PGresult *llr_session_exec_other(LlrSession *session, LlrOther *other,
										const LlrPgWork *work);

/* Give the savepoints to the node, if the application holds its handle. */
extern bool llr_session_update_other(LlrSession *session, LlrOther *other);

/* pin.c */
extern bool llr_session_pin_last_resource(LlrSession *session, const LlrOther *other);

/* Before the commit starts: let go of a pinned last resource that turns out not to be needed. */
extern void llr_session_drop_idle_pin(LlrSession *session);

/* heuristic.c: an LlrOtherCaller's function. */
extern bool llr_session_note_heuristic(LlrOther *other, const char *branch, bool committed,
									   const char *reason, LlrError *error);

#endif
