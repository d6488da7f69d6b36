/*
 * operations.c
 *	  The subcommands other than run and dump.  Each makes one call of the library, and turns the
 *	  result into output and an exit status.
 *
 * While the library works, its reports of progress are printed by output_report().
 */
#include <string.h>

#include "command/command.h"
#include "command/output.h"
#include "command/status.h"

/*
 * Turn the result of a call of the library into an exit status, and print its error if it failed.
 * The work stands even if its report could not be written, so that is only a warning.
 */
ExitStatus
command_conclude(LlrSession *session, bool succeeded)
{
	if (llr_error_is_set(output_failure()))
		output_message("WARNING", llr_error_summary(output_failure()));
	if (succeeded)
		return STATUS_SUCCESS;
	output_message("ERROR", llr_error_message(session));
	return STATUS_FAILURE;
}

ExitStatus
command_recover(LlrSession *session, const Arguments *arguments)
{
	return command_conclude(session, arguments->watch ? llr_watch(session) : llr_recover(session));
}

ExitStatus
command_check(LlrSession *session, const Arguments *arguments)
{
	return command_conclude(session, llr_check(session, arguments->strict));
}

ExitStatus
command_retire(LlrSession *session, const Arguments *arguments)
{
	return command_conclude(session, llr_retire(session, arguments->operand));
}

/* As command_conclude(), but a malformed operand and a lost reply have statuses of their own. */
static ExitStatus
conclude_by_sqlstate(LlrSession *session, bool succeeded)
{
	ExitStatus status = command_conclude(session, succeeded);

	if (strcmp(llr_sqlstate(session), LLR_STATE_BAD_ARGUMENT) == 0)
		return STATUS_USAGE;
	return strcmp(llr_sqlstate(session), LLR_STATE_OUTCOME_UNKNOWN) == 0 ? STATUS_UNKNOWN : status;
}

ExitStatus
command_forget(LlrSession *session, const Arguments *arguments)
{
	return conclude_by_sqlstate(session, llr_forget(session, arguments->operand));
}

ExitStatus
command_restore_point(LlrSession *session, const Arguments *arguments)
{
	bool made = llr_restore_point(session, arguments->operand);

	if (made)
		output_report(NULL, LLR_INFO, "Every server has the restore point.");
	return conclude_by_sqlstate(session, made);
}

static ExitStatus
refuse(const char *message)
{
	output_message("ERROR", message);
	return STATUS_USAGE;
}

/* With --record, nothing is done to the branch: an earlier act is only noted in llr.heuristics. */
ExitStatus
command_force(LlrSession *session, const Arguments *arguments)
{
	bool commit = strcmp(arguments->action, "commit") == 0;

	if (!commit && strcmp(arguments->action, "rollback") != 0)
		return refuse("\"force\" takes \"commit\" or \"rollback\", and then the branch");
	if (arguments->record != NULL)
		return conclude_by_sqlstate(session, llr_record_force(session, arguments->operand, commit,
															  arguments->reason, arguments->record,
															  arguments->at));
	if (arguments->at != NULL)
		return refuse("option --at needs --record");
	return conclude_by_sqlstate(session, llr_force(session, arguments->operand, commit,
												   arguments->reason, arguments->override));
}

/*
 * Gather the status, and print it in one of its forms.  The whole text is made before any of it is
 * written, so that running out of memory cannot leave a part that a reader would take for the
 * whole.
 */
static ExitStatus
show(LlrSession *session, void (*render)(const LlrStatus *, LlrBuffer *))
{
	LlrStatus status = {0};
	LlrBuffer text = {0};
	bool shown = llr_status_gather(session, &status);

	if (shown)
		render(&status, &text);
	if (!shown || text.broken)
		output_message("ERROR", shown ? "out of memory" : llr_error_message(session));
	else
		output_add(llr_buffer_text(&text), text.length);
	shown = shown && !text.broken && output_finish();
	llr_buffer_free(&text);
	llr_status_free(session, &status);
	return shown ? STATUS_SUCCESS : STATUS_FAILURE;
}

ExitStatus
command_status(LlrSession *session, const Arguments *arguments)
{
	return show(session, arguments->json ? status_as_json : status_as_text);
}

ExitStatus
command_metrics(LlrSession *session, const Arguments *arguments)
{
	(void) arguments;
	return show(session, status_as_metrics);
}

/* The library answers "unknown" to a malformed gid too, and only the SQLSTATE tells that apart. */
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
