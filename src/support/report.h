/*
 * report.h
 *	  Passes the shared code's errors, and the nodes' notices, on to the server's own reporting.
 */
#ifndef LLR_REPORT_H
#define LLR_REPORT_H

#include "postgres/pg_node.h"

/* A character that the client's encoding lacks becomes a question mark. */
extern void llr_report(int level, const LlrError *error);
extern void llr_raise(const LlrError *error) pg_attribute_noreturn();

/*
 * For use after the commit and during an abort: a report below ERROR that cannot turn into an
 * error, and that processes no interrupt.  It has no CONTEXT of this server's.
 */
extern void llr_report_safely(int level, const LlrError *text);
extern void llr_warn_safely(const LlrError *warning);

/* Reporting can jump, which libpq must not see.  So notices wait in a queue. */
extern void llr_notice_queue(LlrPgNode *pg, const PGresult *notice);
extern void llr_notices_deliver(void);
extern void llr_notices_discard(void);

#endif
