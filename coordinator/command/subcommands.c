/*
 * subcommands.c
 *	  The table of subcommands, from which main.c parses the arguments and prints the help.
 *
 * The man page and the shell completion are made from that help, and t/083_manual.pl checks them
 * against this table and that of the options in main.c.  CONTRIBUTING.md has the steps for a new
 * subcommand.
 */
#include "command/subcommands.h"

#include <string.h>

#include "base/spelling.h"

static const Subcommand subcommands[] = {
	{.name = "init",
	 .call = llr_init,
	 .synopsis = "init",
	 .summary = "Create the extension and register the nodes",
	 .help = "It acts on each last resource, and is safe to repeat. It ends with \"llr check\",\n"
			 "whose findings do not change its exit status.\n"},
	{.name = "check",
	 .perform = command_check,
	 .options = "S",
	 .synopsis = "check [--strict]",
	 .summary = "Test every node and setting",
	 .help = "A problem is in the way of commits or of recovery now; a warning is a risk. Each\n"
			 "comes with its remedy.\n"
			 "\n"
			 "  --strict  fail on warnings too\n"
			 "\n"
			 "Exit status: 0 if there is no problem.\n"},
	{.name = "run",
	 .perform = command_run,
	 .options = "vP",
	 .operand = "FILE",
	 .any_encoding = true,
	 .synopsis = "run [OPTION]... FILE",
	 .summary = "Run a script as one transaction",
	 .help = "FILE is \"-\" for standard input. In the script, the line \"\\node NAME\" chooses\n"
			 "where the following statements go; \"\\node a, b\" and \"\\node *\" choose several.\n"
			 "\n"
			 "  -v, --variable=NAME=VALUE  define :NAME, :'NAME' and :\"NAME\", as in psql\n"
			 "      --snapshot             only read, and see no other transaction by halves\n"
			 "\n"
			 "Exit status: 0 committed, 1 rolled back, 2 bad usage or configuration, 3 unknown.\n"},
	{.name = "status",
	 .perform = command_status,
	 .options = "j",
	 .synopsis = "status [--json]",
	 .summary = "Show what is in doubt, whom it blocks, and the fix",
	 .help = "It changes nothing, and shows what it can with any node down.\n"
			 "\n"
			 "  --json  print everything as one JSON object\n"},
	{.name = "metrics",
	 .perform = command_metrics,
	 .synopsis = "metrics",
	 .summary = "Print the status for Prometheus",
	 .help = "A node that is down is a metric, and no failure.\n"},
	{.name = "recover",
	 .perform = command_recover,
	 .options = "w",
	 .any_encoding = true,
	 .synopsis = "recover [--watch]",
	 .summary = "Finish the branches that are in doubt",
	 .help = "It also deletes the records that are no longer needed.\n"
			 "\n"
			 "  -w, --watch  keep at it until SIGINT or SIGTERM\n"
			 "\n"
			 "Exit status: 0 only if every node answered and nothing is left in doubt.\n"},
	{.name = "outcome",
	 .perform = command_outcome,
	 .operand = "GID",
	 .synopsis = "outcome GID",
	 .summary = "Say what became of a transaction",
	 .help = "It prints \"committed\", \"rolled back\", \"in progress\" or \"unknown\".\n"
			 "GID may also be the name of a branch.\n"
			 "\n"
			 "Exit status: 3 for \"unknown\", 0 for the other answers, 2 if GID is malformed.\n"},
	{.name = "force",
	 .perform = command_force,
	 .options = "ORNT",
	 .action = "\"commit\" or \"rollback\"",
	 .operand = "BRANCH",
	 .synopsis = "force commit|rollback BRANCH",
	 .summary = "End a branch by hand",
	 .help = "The act is kept in llr.heuristics. With the last resource down it still works, and\n"
			 "prints the command that records it afterwards.\n"
			 "\n"
			 "  --reason=TEXT  why, for the record\n"
			 "  --override     go against a known decision, or end a branch of another log\n"
			 "  --record=NODE  only record that this was done on NODE\n"
			 "  --at=TIME      when, with --record\n"
			 "\n"
			 "Exit status: 0 done, 1 refused or failed, 3 if the node's answer was lost.\n"},
	{.name = "forget",
	 .perform = command_forget,
	 .operand = "BRANCH",
	 .synopsis = "forget BRANCH",
	 .summary = "Take a branch out of llr.heuristics",
	 .help = "If its outcome is mixed, mend the data first.\n"},
	{.name = "retire",
	 .perform = command_retire,
	 .operand = "NODE",
	 .synopsis = "retire NODE",
	 .summary = "Give up a database that is gone for good",
	 .help = "Its records are no longer kept. Those of a database that answers under that name\n"
			 "are spared. The node stays registered until llr.drop_node().\n"},
	{.name = "drain",
	 .call = llr_drain,
	 .synopsis = "drain",
	 .summary = "Stop new distributed commits, and finish the old",
	 .help = "They stay stopped until \"llr resume\", through restarts too. Transactions that\n"
			 "write on one node go on.\n"
			 "\n"
			 "Exit status: 0 once nothing is left in doubt.\n"},
	{.name = "resume",
	 .call = llr_resume,
	 .synopsis = "resume",
	 .summary = "Take distributed commits again",
	 .help = "It undoes \"llr drain\", and is safe to repeat.\n"},
	{.name = "dump",
	 .perform = command_dump,
	 .operand = "DIR",
	 .synopsis = "dump DIR",
	 .summary = "Dump every node from one snapshot",
	 .help = "It runs pg_dump, and writes DIR/NODE.dump for pg_restore. It overwrites no dump.\n"},
	{.name = "restore-point",
	 .perform = command_restore_point,
	 .operand = "NAME",
	 .synopsis = "restore-point NAME",
	 .summary = "Mark one consistent moment on every server",
	 .help = "Recover every server to NAME, and then run \"llr adopt\" and \"llr recover\".\n"
			 "Use each name once.\n"},
	{.name = "adopt",
	 .call = llr_adopt,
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

/* Look a subcommand up by name.  If there is none, return NULL, with an error that suggests one. */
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

/* Append the help for one subcommand, or for NULL the list of them all. */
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
