/*
 * local_log.h
 *	  This database's log, in the shape of a node, so that the sweeper can put its questions.
 */
#ifndef LLR_LOCAL_LOG_H
#define LLR_LOCAL_LOG_H

#include "postgres/pg_link.h"

typedef struct LlrLocalLog
{
	LlrNode node;
	PGresult *answer;
} LlrLocalLog;

extern void llr_local_log_init(LlrLocalLog *log);
extern void llr_local_log_free(LlrLocalLog *log);

/*
 * As LlrSweepCaller has them.  Within a transaction, an error jumps out.  Outside, each question is
 * a transaction, and an error is its reply.
 */
extern void llr_local_log_ask(LlrNode *node, const char *sql, const LlrPgParams *params);
extern PGresult *llr_local_log_answer(LlrNode *node);

#endif
