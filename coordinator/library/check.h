/*
 * check.h
 *	  What the files of llr_check() share.  check.c calls check_postgres.c, and both call
 *	  check_report.c.  They refer to a node by its index in the configuration.
 */
#ifndef LLR_CHECK_H
#define LLR_CHECK_H

#include "library/operation.h"

/* The oldest server that can be a last resource, and what llr_init() too says of an older one. */
#define LLR_OLDEST_LOG_VERSION 150000
#define LLR_OLD_LOG_MESSAGE "a last resource needs PostgreSQL 15 or later"
#define LLR_OLD_LOG_HINT "Upgrade it, or choose another last resource."

/* One run of llr_check(). */
typedef struct LlrCheck
{
	LlrSession *session;
	LlrRollCall *answers; /* one for each node */
	LlrError finding;     /* the one being reported */
	int problems;         /* reported so far */
	int warnings;
} LlrCheck;

/* check_report.c */
extern void llr_check_report(LlrCheck *check, LlrLevel level);
extern void llr_check_find(LlrCheck *check, LlrLevel level, int node, const char *remedy,
						   const char *format, ...) LLR_PRINTF(5, 6);
extern void llr_check_report_error(LlrCheck *check, const LlrError *error);
extern bool llr_check_note_failure(LlrCheck *check);

/* check_postgres.c */
extern const char llr_check_server_sql[];
extern void llr_check_server(LlrCheck *check, int node, const PGresult *facts);
extern bool llr_check_log(LlrCheck *check, int log, const PGresult *facts);

#endif
