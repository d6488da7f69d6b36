/*
 * report.h
 *	  Passes the shared code's errors, and the nodes' notices, on to ereport().
 */
#ifndef LLR_REPORT_H
#define LLR_REPORT_H

#include "postgres/pg_node.h"
#include "support/compat.h"

extern void llr_report(int level, const LlrError *error);
pg_noreturn extern void llr_raise(const LlrError *error);

extern void llr_report_safely(int level, const LlrError *text);
extern void llr_warn_safely(const LlrError *warning);

extern void llr_notice_queue(LlrPgNode *pg, const PGresult *notice);
extern void llr_notices_deliver(void);
extern void llr_notices_discard(void);

#endif
