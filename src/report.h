/*
 * report.h
 *	  Passes the shared code's errors, and the nodes' notices, on to the server's own reporting.
 */
#ifndef LLR_REPORT_H
#define LLR_REPORT_H

#include "nodes/pg_node.h"

extern void llr_report(int level, const LlrError *error);
extern void llr_raise(const LlrError *error) pg_attribute_noreturn();

/* A warning that cannot turn into an error, for use after the commit. */
extern void llr_warn_safely(LlrError *warning);

/* Reporting can jump, which libpq must not see.  So notices wait in a queue. */
extern void llr_notice_queue(LlrPgNode *pg, const PGresult *notice);
extern void llr_notices_deliver(void);
extern void llr_notices_discard(void);

#endif
