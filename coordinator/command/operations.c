/*
 * operations.c
 *	  The subcommands that are one call of the library: init, recover, outcome and adopt.
 */
#include <string.h>

#include "command/command.h"
#include "command/output.h"

/* The work stands even if its report could not be written, so that does not change the status. */
static ExitStatus
conclude(LlrSession *session, bool succeeded)
{
	if (llr_error_is_set(output_failure()))
		output_message("WARNING", llr_error_summary(output_failure()));
	if (succeeded)
		return STATUS_SUCCESS;
	output_message("ERROR", llr_error_message(session));
	return STATUS_FAILURE;
}

ExitStatus
command_init(LlrSession *session, const Arguments *arguments)
{
	(void) arguments;
	return conclude(session, llr_init(session));
}

ExitStatus
command_recover(LlrSession *session, const Arguments *arguments)
{
	return conclude(session, arguments->watch ? llr_watch(session) : llr_recover(session));
}

ExitStatus
command_adopt(LlrSession *session, const Arguments *arguments)
{
	(void) arguments;
	return conclude(session, llr_adopt(session));
}

ExitStatus
command_outcome(LlrSession *session, const Arguments *arguments)
{
	static const char *const words[] = {[LLR_ANSWER_COMMITTED] = "committed",
										[LLR_ANSWER_ROLLED_BACK] = "rolled back",
										[LLR_ANSWER_UNKNOWN] = "unknown",
										[LLR_ANSWER_IN_PROGRESS] = "in progress"};
	LlrAnswer answer = llr_lookup(session, arguments->operand);

	if (answer == LLR_ANSWER_UNKNOWN)
	{
		bool malformed = strcmp(llr_sqlstate(session), LLR_STATE_BAD_ARGUMENT) == 0;

		output_message(malformed ? "ERROR" : "WARNING", llr_error_message(session));
		if (malformed)
			return STATUS_USAGE;
	}
	output_line(words[answer]);
	if (!output_finish())
		return STATUS_FAILURE;
	return answer == LLR_ANSWER_UNKNOWN ? STATUS_UNKNOWN : STATUS_SUCCESS;
}
