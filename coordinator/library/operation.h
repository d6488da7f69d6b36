/*
 * operation.h
 *	  What the operations share: asking one node or all of them, outside any transaction.
 */
#ifndef LLR_OPERATION_H
#define LLR_OPERATION_H

#include "library/session.h"

/* As llr_session_enter_idle(), and no node is busy afterwards. */
extern bool llr_operation_enter(LlrSession *session);

/* Report work done. */
extern void llr_operation_tell(LlrSession *session, const char *format, ...) LLR_PRINTF(2, 3);

/* Whether the session's error is a cancel request of our own. */
extern bool llr_operation_is_cancelled(const LlrSession *session);

extern bool llr_operation_carry_on(LlrSession *session);

/* ---- One node ---- */

/* Run one statement, with text parameters.  Its rows are in pg->result until the next. */
extern bool llr_operation_ask(LlrSession *session, LlrPgNode *pg, const char *sql, int count,
							  const char *const *values);

/* The same for a statement that waits for other nodes in its turn, and gives up by itself. */
extern bool llr_operation_ask_patiently(LlrSession *session, LlrPgNode *pg, const char *sql,
										int count, const char *const *values);

/* If the session's error means that a log is missing or closed to us, say what to do. */
extern void llr_operation_explain_log(LlrSession *session, const LlrPgNode *log, const char *role);

/* As llr_operation_ask(), with that explanation, for a statement that takes llr_admin. */
extern bool llr_operation_ask_as_admin(LlrSession *session, LlrPgNode *log, const char *sql,
									   int count, const char *const *values);

/* One that fails does not keep the others from their turn.  The last failure is the result. */
typedef bool (*LlrLogWork)(LlrSession *session, LlrPgNode *log, void *argument);
extern bool llr_operation_each_log(LlrSession *session, LlrLogWork work, void *argument);

/* The configured nodes, as an array literal. */
extern void llr_operation_node_names(const LlrSession *session, LlrBuffer *array);

/* ---- All nodes at once ---- */

/* What one node answered. */
typedef struct LlrRollCall
{
	LlrListing listing;
	LlrError error; /* if this is set, the listing is empty */
	char identity[24];
} LlrRollCall;

/* Have every node list its branches.  Returns an answer for each, or NULL with the error set. */
extern LlrRollCall *llr_roll_call(LlrSession *session);
extern void llr_roll_call_free(LlrSession *session, LlrRollCall *answers);

/* Run a statement on the PostgreSQL nodes that answered.  False only if cancelled. */
extern bool llr_roll_call_ask(LlrSession *session, const LlrRollCall *answers, const char *sql,
							  bool only_with_branches);

/* That node's rows, which the caller then owns; NULL if it gave none. */
extern PGresult *llr_roll_call_take(LlrSession *session, int index);

#endif
