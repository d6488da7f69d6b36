/*
 * subcommands.c
 *	  The table of subcommands, which drives the parsing of arguments and the help.
 */
#include "command/subcommands.h"

#include <string.h>

#include "common/spelling.h"

static const Subcommand subcommands[] = {
	{.name = "init",
	 .perform = command_init,
	 .options = "",
	 .synopsis = "init",
	 .summary = "Create the extension and register the nodes",
	 .help = "It acts on each last resource, and is safe to repeat.\n"},
	{.name = "run",
	 .perform = command_run,
	 .options = "v",
	 .operand = "FILE",
	 .synopsis = "run [-v NAME=VALUE]... FILE",
	 .summary = "Run a script as one transaction",
	 .help = "FILE is \"-\" for standard input. In the script, the line \"\\node NAME\" chooses\n"
			 "where the following statements go; \"\\node a, b\" and \"\\node *\" choose several.\n"
			 "\n"
			 "  -v, --variable=NAME=VALUE  define :NAME, :'NAME' and :\"NAME\", as in psql\n"
			 "\n"
			 "Exit status: 0 committed, 1 rolled back, 2 bad usage or configuration, 3 unknown.\n"},
	{.name = "recover",
	 .perform = command_recover,
	 .options = "w",
	 .synopsis = "recover [--watch]",
	 .summary = "Finish the branches that are in doubt",
	 .help = "It also deletes the records that are no longer needed.\n"
			 "\n"
			 "  -w, --watch  keep at it until SIGINT or SIGTERM\n"
			 "\n"
			 "Exit status: 0 only if every node answered and nothing is left in doubt.\n"},
	{.name = "outcome",
	 .perform = command_outcome,
	 .options = "",
	 .operand = "GID",
	 .synopsis = "outcome GID",
	 .summary = "Say what became of a transaction",
	 .help = "It prints \"committed\", \"rolled back\", \"in progress\" or \"unknown\".\n"
			 "GID may also be the name of a branch.\n"
			 "\n"
			 "Exit status: 3 for \"unknown\", 0 for the other answers, 2 if GID is malformed.\n"},
	{.name = "adopt",
	 .perform = command_adopt,
	 .options = "",
	 .synopsis = "adopt",
	 .summary = "Take over the log after a failover or a restore",
	 .help = "It lets each last resource roll back the branches that another copy of it issued.\n"
			 "Make sure first that the other copy is gone for good.\n"},
};

static const char common_options[] =
	"Common options:\n"
	"  -c, --config=FILE  the configuration (default: $LLR_CONFIG, or else ./llr.conf)\n"
	"  -h, --help         show this help, or that of a command\n"
	"  -V, --version      show the version\n";

const Subcommand *
subcommand_find(const char *name, LlrError *error)
{
	LlrGuess guess = {.word = name};

	for (int i = 0; i < LLR_LENGTH(subcommands); i++)
	{
		if (strcmp(name, subcommands[i].name) == 0)
			return &subcommands[i];
		llr_guess_consider(&guess, subcommands[i].name);
	}
	llr_error_set(error, LLR_STATE_BAD_ARGUMENT, "unknown command \"%s\"", name);
	if (guess.nearest != NULL)
		llr_error_hint(error, "Did you mean \"%s\"?", guess.nearest);
	return NULL;
}

void
subcommand_help(const Subcommand *subcommand, LlrBuffer *text)
{
	if (subcommand != NULL)
	{
		llr_buffer_printf(text, "Usage: llr %s\n\n%s.\n%s\n%s", subcommand->synopsis,
						  subcommand->summary, subcommand->help, common_options);
		return;
	}
	llr_buffer_add(text, "llr makes one transaction atomic across several PostgreSQL databases.\n\n"
						 "Usage: llr [OPTION]... COMMAND\n\nCommands:\n");
	for (int i = 0; i < LLR_LENGTH(subcommands); i++)
		llr_buffer_printf(text, "  %-28s %s\n", subcommands[i].synopsis, subcommands[i].summary);
	llr_buffer_printf(text, "\n%s", common_options);
}
