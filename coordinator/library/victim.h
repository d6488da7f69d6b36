/*
 * victim.h
 *	  Finds out whether a statement was canceled to break a deadlock across nodes.
 */
#ifndef LLR_LIBRARY_VICTIM_H
#define LLR_LIBRARY_VICTIM_H

#include "library/session.h"
#include "postgres/tag.h"

/* If the session's error is such a cancel, reword it, and return it as a result; or else NULL. */
extern PGresult *llr_session_ask_if_victim(LlrSession *session);

/* The same after work on a node, whose result and failure are replaced too. */
extern void llr_session_explain_cancel(LlrSession *session, LlrPgNode *pg);

#endif
