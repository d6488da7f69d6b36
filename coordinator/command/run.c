/*
 * run.c
 *	  llr run: runs a script as one transaction.
 *
 * script.c splits the script into statements and backslash commands.  The command \node chooses the
 * "targets", the nodes to which the following statements go (see targets.c).  Each statement runs
 * on one target after another, except for COPY, which copy.c runs on all at once.  Rows are printed
 * as they arrive.
 *
 * The first failure of any kind, even in writing the output, rolls everything back.  The exit
 * status says whether the transaction committed or rolled back, or that this is unknown, and the
 * first two must never be wrong.
 */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/spelling.h"
#include "command/command.h"
#include "command/copy.h"
#include "command/early.h"
#include "command/interrupt.h"
#include "command/output.h"
#include "kinds/other.h"

#define BLANKS " \t\f\v"

typedef struct Run
{
	LlrSession *session;
	LlrTextFile file;
	Variables variables;
	Targets targets;
	Script *script;
	bool near_end; /* the next statement may be the occasion for an early prepare: see early.c */
	LlrError error;
} Run;

/* ---- The script ---- */

/*
 * The LlrTextWaiter of the script.  It checks for an interrupt even when input is ready, so that a
 * script which never keeps us waiting can be stopped too.
 */
static bool
wait_for_script(void *argument, int descriptor, LlrError *error)
{
	(void) argument;
	return interrupt_check(error) && interrupt_wait(descriptor, POLLIN, error);
}

static bool
open_script(Run *run, const char *path)
{
	bool standard = strcmp(path, "-") == 0;
	struct stat status;

	run->file.name = standard ? "<stdin>" : path;
	run->file.sqlstate = LLR_STATE_SYSTEM;
	run->file.waiter = wait_for_script;

	/* Opening a FIFO would wait for a writer.  Leave that wait to wait_for_script(). */
	run->file.descriptor = standard ? STDIN_FILENO : open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	if (run->file.descriptor >= 0 && fstat(run->file.descriptor, &status) == 0)
	{
		if (!S_ISDIR(status.st_mode))
			return true;
		errno = EISDIR;
	}
	llr_error_set(&run->error, LLR_STATE_SYSTEM, "could not open script \"%s\": %s", run->file.name,
				  strerror(errno));
	return false;
}

/* ---- Statements ---- */

/* The LlrRowReceiver for the script's statements.  It prints a row as "psql -At" does. */
static void
print_row(void *argument, const PGresult *row)
{
	Run *run = argument;

	for (int column = 0; column < PQnfields(row); column++)
	{
		if (column > 0)
			output_add("|", 1);
		output_add(PQgetvalue(row, 0, column), (size_t) PQgetlength(row, 0, column));
	}

	/*
	 * If the output has failed, cancel the statement, whose rows may be endless.  A receiver of
	 * rows may not call the library otherwise, but llr_cancel() is safe anywhere.
	 */
	if (!output_add("\n", 1))
		llr_cancel(run->session);
}

static bool
run_on_target(Run *run, const Target *target)
{
	PGresult *result =
		llr_exec_rows(run->session, target->name, script_text(run->script), print_row, run);
	ExecStatusType status = PQresultStatus(result);

	PQclear(result);
	if (!output_flush())
		return output_failed(&run->error);
	return status == PGRES_COMMAND_OK || status == PGRES_TUPLES_OK || status == PGRES_EMPTY_QUERY ||
		   target_failed(&run->targets, target, &run->error);
}

/* Run the script's current statement on every target. */
static bool
run_statement(Run *run)
{
	if (!targets_check(&run->targets, run->script, &run->error))
		return false;
	if (run->near_end &&
		!early_prepare(run->session, run->targets.nodes[0].name, script_text(run->script)))
	{
		llr_error_set(&run->error, llr_sqlstate(run->session), "%s",
					  llr_error_message(run->session));
		return false;
	}
	if (script_is_copy(run->script))
	{
		if (!copy_run(&run->targets, run->script, &run->error))
			return false;
	}
	else
	{
		for (int i = 0; i < run->targets.count; i++)
			if (!run_on_target(run, &run->targets.nodes[i]))
				return false;
	}
	targets_follow_encoding(&run->targets);
	return output_flush() || output_failed(&run->error);
}

/* ---- Backslash commands ---- */

/* Drop a "--" comment from a backslash command, and any semicolon that habit has put at its end. */
static void
trim_command(char *text)
{
	size_t length = 0;

	while (text[length] != '\0' &&
		   (strchr(BLANKS ";", text[length]) == NULL || strncmp(text + length + 1, "--", 2) != 0))
		length++;
	while (length > 0 && strchr(BLANKS ";", text[length - 1]) != NULL)
		length--;
	text[length] = '\0';
}

/* Obey the script's current backslash command. */
static bool
run_command(Run *run)
{
	char *rest = script_text(run->script);
	char nothing[] = "";
	LlrGuess guess = {0};

	trim_command(rest);
	guess.word = strsep(&rest, BLANKS);
	if (llr_same_word(guess.word, "node"))
		return targets_choose(&run->targets, rest != NULL ? rest : nothing, &run->variables,
							  &run->error);

	/*
	 * pg_dump writes these to keep psql from running backslash commands.  Ignore them, so that its
	 * output can be run.
	 */
	if (strcmp(guess.word, "restrict") == 0 || strcmp(guess.word, "unrestrict") == 0)
		return true;
	llr_error_set(&run->error, LLR_STATE_NOT_SUPPORTED, "the command \\%s is not supported",
				  guess.word);
	llr_guess_consider(&guess, "node");
	if (guess.nearest != NULL)
		llr_error_hint(&run->error, "Did you mean \\node?");
	else
		llr_error_hint(&run->error, "A script has SQL and \\node, and none of psql's commands. For "
									"\\set use -v, and for \\copy use COPY with stdin or stdout.");
	return false;
}

/* Run the script to its end, or to the first failure, which is then in run->error. */
static bool
run_script(Run *run)
{
	for (;;)
	{
		ScriptItem item = script_next(run->script, &run->error);

		if (item == SCRIPT_END || item == SCRIPT_FAILED)
			return item == SCRIPT_END;
		if (item == SCRIPT_COMMAND ? !run_command(run) : !run_statement(run))
			return false;
		run->near_end =
			item == SCRIPT_COMMAND && run->targets.count == 1 && early_is_near_end(&run->file);
	}
}

/* ---- The outcome ---- */

static ExitStatus
report_rollback(const char *message, const char *sqlstate)
{
	output_message("ERROR", message);
	fprintf(stderr, "The transaction was rolled back (SQLSTATE %s).\n", sqlstate);
	return STATUS_FAILURE;
}

/* Roll back after a failure, and report that failure with its place in the script. */
static ExitStatus
roll_back(Run *run)
{
	LlrBuffer parts = {0};
	LlrBuffer message = {0};
	ExitStatus status;

	llr_rollback(run->session);
	if (script_line(run->script) > 0)
		llr_buffer_printf(&message, "%s:%ld: ", run->file.name, script_line(run->script));
	llr_buffer_add(&message, llr_error_format(&run->error, &parts));
	if (strcmp(llr_sqlstate(run->session), LLR_STATE_OUTCOME_UNKNOWN) != 0)
		status = report_rollback(llr_buffer_text(&message), run->error.sqlstate);
	else
	{
		/* Something has happened that the rollback could not undo, so do not claim one. */
		output_message("ERROR", llr_buffer_text(&message));
		output_message("ERROR", llr_error_message(run->session));
		status = STATUS_UNKNOWN;
	}
	llr_buffer_free(&parts);
	llr_buffer_free(&message);
	return status;
}

/* Print a word on standard error, quoted so that it can be pasted into a shell. */
static void
print_shell_word(const char *word)
{
	fputc('\'', stderr);
	for (; *word != '\0'; word++)
	{
		if (*word == '\'')
			fputs("'\\'", stderr);
		fputc(*word, stderr);
	}
	fputc('\'', stderr);
}

/* Report that the outcome is unknown, with the command that looks it up if anybody can answer. */
static ExitStatus
report_unknown(LlrSession *session, const char *config_path)
{
	output_message("ERROR", llr_error_message(session));
	if (!llr_id_can_be_looked_up(llr_gid(session)))
		return STATUS_UNKNOWN;
	fprintf(stderr,
			"The outcome of transaction %s is unknown. Before running it again, ask:\n"
			"    llr outcome %s",
			llr_gid(session), llr_gid(session));
	if (config_path != NULL)
	{
		fputs(" --config ", stderr);
		print_shell_word(config_path);
	}
	fputc('\n', stderr);
	return STATUS_UNKNOWN;
}

/*
 * Commit, and report the outcome.  Standard output has been flushed, so nothing but the commit
 * itself can fail from here on.  A branch that is left prepared does not change the outcome.
 */
static ExitStatus
commit(LlrSession *session, const char *config_path)
{
	LlrOutcome outcome = llr_commit(session);

	if (outcome == LLR_ROLLED_BACK)
		return report_rollback(llr_error_message(session), llr_sqlstate(session));
	if (outcome != LLR_COMMITTED)
		return report_unknown(session, config_path);
	if (llr_unfinished(session) > 0)
	{
		output_message("WARNING", llr_error_message(session));
		fprintf(stderr,
				"The transaction is committed. \"llr recover\" finishes what is prepared.\n");
	}
	return STATUS_SUCCESS;
}

static ExitStatus
run_transaction(Run *run, const Arguments *arguments)
{
	ExitStatus status;

	if (!(arguments->snapshot ? llr_begin_snapshot : llr_begin)(run->session))
		return report_rollback(llr_error_message(run->session), llr_sqlstate(run->session));
	interrupt_set_deadline(llr_time_left_ms(run->session));
	run->script = script_open(&run->file, &run->variables, targets_dialect, &run->targets);

	/*
	 * Ctrl-C also ends a program that is piping the script to us, and we then see the end of the
	 * file.  Check for a signal once more, or we would commit half a script.
	 */
	if (run_script(run) && interrupt_check(&run->error))
		status = commit(run->session, arguments->config_path);
	else
		status = roll_back(run);
	script_close(run->script);
	return status;
}

/* A failure before the transaction begins, as in opening the script, counts as bad usage. */
ExitStatus
command_run(LlrSession *session, const Arguments *arguments)
{
	Run run = {.session = session, .variables = {arguments->variables, arguments->variable_count}};
	ExitStatus status = STATUS_USAGE;

	if (open_script(&run, arguments->operand) &&
		targets_start(&run.targets, session, &run.file, &run.error))
		status = run_transaction(&run, arguments);
	else
		output_error(&run.error);
	if (run.file.descriptor > STDERR_FILENO)
		close(run.file.descriptor);
	llr_error_free(&run.error);
	return status;
}
