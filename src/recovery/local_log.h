/*
 * local_log.h
 *	  Lets the shared code query this database's log as if it were a node.
 */
#ifndef LLR_LOCAL_LOG_H
#define LLR_LOCAL_LOG_H

#include "postgres/pg_link.h"

typedef struct LlrLocalLog
{
	LlrNode node;     /* first, so that the node can be cast to this struct */
	PGresult *answer; /* to the last query, until somebody takes it */
} LlrLocalLog;

extern void llr_local_log_init(LlrLocalLog *log);
extern void llr_local_log_free(LlrLocalLog *log);
extern void llr_local_log_ask(LlrNode *node, const char *sql, const LlrPgParams *params);
extern PGresult *llr_local_log_answer(LlrNode *node);

#endif
