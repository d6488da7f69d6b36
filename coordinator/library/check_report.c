/*
 * check_report.c
 *	  Reporting the findings of llr_check().
 */
#include "library/check.h"

void
llr_check_report(LlrCheck *check, LlrLevel level)
{
	if (level == LLR_PROBLEM)
		check->problems++;
	else
		check->warnings++;
	llr_session_report(check->session, level, &check->finding);
}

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

void
llr_check_report_error(LlrCheck *check, const LlrError *error)
{
	llr_error_copy(&check->finding, error);
	if (check->finding.hint.length == 0)
		llr_error_hint(&check->finding, "See to the server, or correct the node's line in \"%s\".",
					   check->session->config.path);
	llr_check_report(check, LLR_PROBLEM);
}

bool
llr_check_note_failure(LlrCheck *check)
{
	if (llr_operation_is_cancelled(check->session))
		return false;
	llr_check_report_error(check, &check->session->error);
	llr_error_clear(&check->session->error);
	return true;
}
