/*
 * operation.h
 *	  Helpers for the operations: the calls of llr.h that administer the nodes, outside a
 *	  transaction.
 */
#ifndef LLR_OPERATION_H
#define LLR_OPERATION_H

#include "library/session.h"

/* A step of an operation, for llr_operation_each_log() to run on each last resource. */
typedef bool (*LlrLogWork)(LlrSession *session, LlrPgNode *log, void *argument);

/* One node's answer to a roll call, in which all nodes are asked for their prepared branches. */
typedef struct LlrRollCall
{
	LlrListing listing;
	LlrError error;    /* why it gave no listing, which is then empty */
	char identity[24]; /* of the database that answered, as a bigint parameter for SQL */
} LlrRollCall;

extern bool llr_operation_enter(LlrSession *session);
extern void llr_operation_tell(LlrSession *session, const char *format, ...) LLR_PRINTF(2, 3);
extern bool llr_operation_is_cancelled(const LlrSession *session);
extern bool llr_operation_carry_on(LlrSession *session);

/* One node at a time */
extern bool llr_operation_ask(LlrSession *session, LlrPgNode *pg, const char *sql, int count,
							  const char *const *values);
extern bool llr_operation_ask_patiently(LlrSession *session, LlrPgNode *pg, const char *sql,
										int count, const char *const *values);
extern void llr_operation_explain_log(LlrSession *session, const LlrPgNode *log, const char *role);
extern bool llr_operation_ask_as_admin(LlrSession *session, LlrPgNode *log, const char *sql,
									   int count, const char *const *values);
extern bool llr_operation_each_log(LlrSession *session, LlrLogWork work, void *argument);
extern void llr_operation_node_names(const LlrSession *session, LlrBuffer *array);

/* All nodes at once */
extern LlrRollCall *llr_roll_call(LlrSession *session);
extern void llr_roll_call_free(LlrSession *session, LlrRollCall *answers);
extern bool llr_roll_call_ask(LlrSession *session, const LlrRollCall *answers, const char *sql,
							  bool only_with_branches);
extern PGresult *llr_roll_call_take(LlrSession *session, int index);

#endif
