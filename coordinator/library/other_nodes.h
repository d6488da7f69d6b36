/*
 * other_nodes.h
 *	  The parts of a session that serve nodes of other kinds than PostgreSQL: MariaDB, XA switches,
 *	  and the resources of llr_resource.h.  session.h shows where these files stand among the rest.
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

/* pin.c */
extern bool llr_session_pin_last_resource(LlrSession *session, const LlrOther *other);
extern void llr_session_drop_idle_pin(LlrSession *session);

/* other_nodes.c */
extern PGresult *llr_session_exec_other(LlrSession *session, LlrOther *other,
										const LlrPgWork *work);
extern bool llr_session_update_other(LlrSession *session, LlrOther *other);

/* heuristic.c */
extern bool llr_session_note_heuristic(LlrOther *other, const char *branch, bool committed,
									   const char *reason, LlrError *error);

#endif
