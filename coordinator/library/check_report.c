/*
 * check_report.c
 *	  Counts the findings of llr_check(), and gives them to the application's reporter.
 *
 * Every finding has a remedy, which is reported as its hint.
 */
#include "library/check.h"

/* Report the finding that the caller has put in check->finding. */
void
llr_check_report(LlrCheck *check, LlrLevel level)
{
	if (level == LLR_PROBLEM)
		check->problems++;
	else
		check->warnings++;
	llr_session_report(check->session, level, &check->finding);
}

/* Report a finding about a node.  The node's name is put in front of the formatted message. */
void
llr_check_find(LlrCheck *check, LlrLevel level, int node, const char *remedy, const char *format,
			   ...)
{
	va_list arguments;

	llr_error_set(&check->finding, LLR_STATE_WARNING,
				  "node \"%s\": ", llr_node_name(check->session, node));
	va_start(arguments, format);
	llr_buffer_vprintf(&check->finding.message, format, arguments);
	va_end(arguments);
	llr_error_hint(&check->finding, "%s", remedy);
	llr_check_report(check, level);
}

/* Report an error as a problem, with a general remedy if it has no hint of its own. */
void
llr_check_report_error(LlrCheck *check, const LlrError *error)
{
	llr_error_copy(&check->finding, error);
	if (check->finding.hint.length == 0)
		llr_error_hint(&check->finding, "See to the server, or correct the node's line in \"%s\".",
					   check->session->config.path);
	llr_check_report(check, LLR_PROBLEM);
}

/*
 * After one of the check's own queries has failed, report the session's error as a problem, and
 * clear it.  Returns whether the check can go on, which it cannot after a cancel.
 */
bool
llr_check_note_failure(LlrCheck *check)
{
	if (llr_operation_is_cancelled(check->session))
		return false;
	llr_check_report_error(check, &check->session->error);
	llr_error_clear(&check->session->error);
	return true;
}
