/*
 * main.c
 *	  The llr command: reads the arguments, opens a session, and hands over to a subcommand.
 *
 * The command is a client of libllr, which does all the work on the nodes.  Since it is linked with
 * the static library, it can also use a few functions that llr.h does not declare.
 *
 * subcommands.c has the table of subcommands.  "run" is in run.c, "dump" in dump.c, and the rest in
 * operations.c.  They print through output.c, and interrupt.c turns signals into cancel requests.
 */
#include "postgres_fe.h"

#include <assert.h>
#include <getopt.h>

#include "command/interrupt.h"
#include "command/output.h"
#include "command/subcommands.h"
#include "command/variables.h"
#include "common/logging.h"

/* The codes of the options that every subcommand takes. */
#define COMMON_OPTIONS "chV"

/* What getopt_long() returns for a word that is not an option. */
#define OPERAND 1

/* The options of all subcommands.  A code is also a short option only if parse() names it. */
static const struct option options[] = {
	{"config", required_argument, NULL, 'c'},
	{"help", no_argument, NULL, 'h'},
	{"version", no_argument, NULL, 'V'},
	{"variable", required_argument, NULL, 'v'},
	{"watch", no_argument, NULL, 'w'},
	{"json", no_argument, NULL, 'j'},
	{"strict", no_argument, NULL, 'S'},
	{"override", no_argument, NULL, 'O'},
	{"reason", required_argument, NULL, 'R'},
	{"record", required_argument, NULL, 'N'},
	{"at", required_argument, NULL, 'T'},
	{"snapshot", no_argument, NULL, 'P'},
	{NULL, 0, NULL, 0},
};

typedef struct CommandLine
{
	const Subcommand *subcommand;
	Arguments arguments;
	const char *given[128]; /* by the option's code: its last value, or "" for a flag */
} CommandLine;

/* Take a word that is not an option: first the subcommand's name, and then its operands. */
static bool
take_word(CommandLine *line, const char *word, LlrError *error)
{
	if (line->subcommand == NULL)
		line->subcommand = subcommand_find(word, error);
	else if (line->subcommand->action != NULL && line->arguments.action == NULL)
		line->arguments.action = word;
	else if (line->subcommand->operand != NULL && line->arguments.operand == NULL)
		line->arguments.operand = word;
	else
		llr_error_set(error, LLR_STATE_BAD_ARGUMENT, "too many arguments for \"%s\"",
					  line->subcommand->name);
	return !llr_error_is_set(error);
}

/* Take an option that getopt_long() has found in "word", or report what it found wrong. */
static bool
take_option(CommandLine *line, int code, const char *word, LlrError *error)
{
	Arguments *arguments = &line->arguments;

	if (code == '?' || code == ':')
	{
		/* Quote the word only up to any "=", since the value may be a secret. */
		llr_error_set(error, LLR_STATE_BAD_ARGUMENT,
					  code == ':' ? "option \"%.*s\" needs a value" : "invalid option \"%.*s\"",
					  (int) strcspn(word, "="), word);
		return false;
	}
	line->given[code] = optarg != NULL ? optarg : "";
	if (code != 'v')
		return true;
	arguments->variables[arguments->variable_count++] = optarg;
	return variable_check(optarg, error);
}

/*
 * Read the whole command line.  An option may come before the subcommand's name, so whether the two
 * go together is left to check_usage().
 */
static bool
parse(CommandLine *line, int count, char **words, LlrError *error)
{
	Arguments *arguments = &line->arguments;

	arguments->variables = calloc((size_t) count + 1, sizeof(char *));
	if (arguments->variables == NULL)
	{
		llr_error_out_of_memory(error);
		return false;
	}
	for (;;)
	{
		/*
		 * The leading "-" has getopt_long() return the operands too, in order.  So options may come
		 * before or after the subcommand, even with POSIXLY_CORRECT set.
		 */
		const char *word = words[optind];
		int code = getopt_long(count, words, "-:c:hVv:w", options, NULL);

		if (code == -1)
			break;
		if (code == OPERAND ? !take_word(line, word, error) : !take_option(line, code, word, error))
			return false;
	}

	/* Whatever follows "--" is an operand. */
	while (optind < count)
		if (!take_word(line, words[optind++], error))
			return false;
	arguments->config_path = line->given['c'];
	arguments->reason = line->given['R'];
	arguments->record = line->given['N'];
	arguments->at = line->given['T'];
	arguments->json = line->given['j'] != NULL;
	arguments->override = line->given['O'] != NULL;
	arguments->strict = line->given['S'] != NULL;
	arguments->watch = line->given['w'] != NULL;
	arguments->snapshot = line->given['P'] != NULL;
	return true;
}

/*
 * Check that there is a subcommand, that it takes the options given, and that it has its operands.
 */
static bool
check_usage(const CommandLine *line, LlrError *error)
{
	const Subcommand *subcommand = line->subcommand;

	if (subcommand == NULL)
	{
		llr_error_set(error, LLR_STATE_BAD_ARGUMENT, "no command was given");
		return false;
	}
	for (const struct option *option = options; option->name != NULL; option++)
	{
		if (line->given[option->val] == NULL || strchr(COMMON_OPTIONS, option->val) != NULL ||
			(subcommand->options != NULL && strchr(subcommand->options, option->val) != NULL))
			continue;
		llr_error_set(error, LLR_STATE_BAD_ARGUMENT, "\"%s\" does not take the option --%s",
					  subcommand->name, option->name);
		return false;
	}
	if (subcommand->operand != NULL && line->arguments.operand == NULL)
	{
		llr_error_set(error, LLR_STATE_BAD_ARGUMENT, "\"%s\" needs %s%sa %s", subcommand->name,
					  subcommand->action != NULL ? subcommand->action : "",
					  subcommand->action != NULL ? " and " : "", subcommand->operand);
		return false;
	}
	return true;
}

static ExitStatus
print_help_or_version(const CommandLine *line)
{
	LlrBuffer text = {0};
	bool written;

	if (line->given['h'] != NULL)
		subcommand_help(line->subcommand, &text);
	else
		llr_buffer_printf(&text, "llr %s\n", llr_version());
	output_add(llr_buffer_text(&text), text.length);
	written = output_finish();
	llr_buffer_free(&text);
	return written ? STATUS_SUCCESS : STATUS_FAILURE;
}

/* Open a session, which reads the configuration, and run the subcommand in it. */
static ExitStatus
perform(const CommandLine *line)
{
	LlrSession *session = llr_open(line->arguments.config_path);
	ExitStatus status = STATUS_USAGE;

	assert(line->subcommand != NULL);
	if (session == NULL)
	{
		output_message("ERROR", "out of memory");
		return STATUS_FAILURE;
	}
	if (llr_ok(session))
	{
		llr_set_reporter(session, output_report, NULL);
		interrupt_catch(session);
		if (!line->subcommand->any_encoding)
			setenv("PGCLIENTENCODING", "UTF8", 1);
		if (line->subcommand->call != NULL)
			status = command_conclude(session, line->subcommand->call(session));
		else
			status = line->subcommand->perform(session, &line->arguments);

		/* Keep the handler, so that a late signal cannot change the exit status. */
		interrupt_catch(NULL);
	}
	else
		output_message("ERROR", llr_error_message(session));
	llr_close(session);
	return status;
}

int
main(int argc, char **argv)
{
	CommandLine line = {0};
	LlrError error = {0};
	ExitStatus status = STATUS_USAGE;
	bool parsed;

	if (!output_start())
		return STATUS_FAILURE;

	/* psql's lexer logs a warning of its own about a variable that refers to itself. */
	pg_logging_init(argv[0]);
	parsed = parse(&line, argc, argv, &error);
	if (parsed && (line.given['h'] != NULL || line.given['V'] != NULL))
		status = print_help_or_version(&line);
	else if (parsed && check_usage(&line, &error))
		status = perform(&line);
	else
	{
		if (line.subcommand != NULL)
			llr_error_hint(&error, "Try \"llr %s --help\".", line.subcommand->name);
		else
			llr_error_hint(&error, "Try \"llr --help\".");
		output_error(&error);
	}
	free(line.arguments.variables);
	llr_error_free(&error);
	return (int) status;
}
