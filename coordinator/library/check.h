/*
 * check.h
 *	  What the files of llr_check() share.
 */
#ifndef LLR_CHECK_H
#define LLR_CHECK_H

#include "library/operation.h"

typedef struct LlrCheck
{
	LlrSession *session;
	LlrRollCall *answers;
	LlrError finding;
	int problems;
	int warnings;
} LlrCheck;

/* check_report.c */
extern void llr_check_report(LlrCheck *check, LlrLevel level);
extern void llr_check_report_error(LlrCheck *check, const LlrError *error);

/* Report a finding about a node, whose name goes in front.  The remedy comes first. */
extern void llr_check_find(LlrCheck *check, LlrLevel level, int node, const char *remedy,
						   const char *format, ...) LLR_PRINTF(5, 6);

/* Report the session's error as a problem, and clear it.  False if it is a cancel request. */
extern bool llr_check_note_failure(LlrCheck *check);

/* check_postgres.c.  These take the index of a node that answered, and fail only if cancelled. */
extern const char llr_check_server_sql[];
extern void llr_check_server(LlrCheck *check, int node, const PGresult *facts);
extern bool llr_check_log(LlrCheck *check, int log, const PGresult *facts);

#endif
