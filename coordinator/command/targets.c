/*
 * targets.c
 *	  The "targets" of a script: the nodes that the last \node chose, to which its statements go.
 *
 * A statement is lexed once and sent to every target as the same bytes, so all of them must read it
 * as we did.  This file puts the targets in the script's encoding, tells script.c which dialect to
 * lex, and refuses a statement that two targets might read differently.
 *
 * For each statement, script.c calls targets_dialect() before lexing it.  run.c then calls
 * targets_check() before running it, and targets_follow_encoding() afterwards.
 */
#include "postgres_fe.h"

#include "command/targets.h"

#include <assert.h>

#include "base/spelling.h"
#include "command/mariadb_lexer.h"
#include "library/other_nodes.h"

#define BLANKS " \t\f\v"

/* ---- Choosing ---- */

static void
add_target(Targets *targets, int index)
{
	const char *name = llr_node_name(targets->session, index);

	/* Naming a node twice must not run its statements twice. */
	for (int i = 0; i < targets->count; i++)
		if (strcmp(targets->nodes[i].name, name) == 0)
			return;
	assert(targets->count < LLR_MAX_NODES);
	targets->nodes[targets->count++] = (Target){.name = name, .index = index};
}

static bool
is_of_kind(const Targets *targets, int index, LlrKind kind)
{
	return llr_node_kind(targets->session, index) == kind;
}

static bool
refuse_name(const Targets *targets, const char *name, LlrError *error)
{
	LlrGuess guess = {.word = name};

	for (int i = 0; i < llr_node_count(targets->session); i++)
		llr_guess_consider(&guess, llr_node_name(targets->session, i));
	if (*name == '\0')
		llr_error_set(error, LLR_STATE_UNDEFINED, "\\node lacks the name of a node");
	else
		llr_error_set(error, LLR_STATE_UNDEFINED, "node \"%s\" is not configured", name);
	if (guess.nearest != NULL && *name != '\0')
		llr_error_hint(error, "Did you mean \"%s\"?", guess.nearest);
	else
		llr_error_hint(error, "Write \"\\node a\", \"\\node a, b\" or \"\\node *\" on a line of "
							  "its own, with names from [nodes].");
	return false;
}

/*
 * Cut the next name off a comma-separated list, and trim its blanks.  *list is NULL after the last.
 */
static char *
next_name(char **list)
{
	char *name = strsep(list, ",");
	size_t length = strlen(name);

	while (length > 0 && strchr(BLANKS, name[length - 1]) != NULL)
		name[--length] = '\0';
	return name + strspn(name, BLANKS);
}

/* Add a node by name.  "*" stands for every node that runs SQL. */
static bool
add_named(Targets *targets, const char *name, LlrError *error)
{
	int index = llr_node_index(targets->session, name);

	if (index >= 0)
		add_target(targets, index);
	else if (strcmp(name, "*") == 0)
	{
		for (int i = 0; i < llr_node_count(targets->session); i++)
			if (is_of_kind(targets, i, LLR_KIND_POSTGRESQL) ||
				is_of_kind(targets, i, LLR_KIND_MARIADB))
				add_target(targets, i);
	}
	else
		return refuse_name(targets, name, error);
	return true;
}

/* Add the nodes that a variable lists.  Its value cannot refer to further variables. */
static bool
add_from_variable(Targets *targets, const char *value, LlrError *error)
{
	char *copy = pg_strdup(value);
	bool added = true;

	for (char *list = copy; added && list != NULL;)
		added = add_named(targets, next_name(&list), error);
	pg_free(copy);
	return added;
}

/* Obey "\node list", which replaces the targets.  The list is modified. */
bool
targets_choose(Targets *targets, char *list, const Variables *variables, LlrError *error)
{
	targets->count = 0;
	while (list != NULL)
	{
		const char *name = next_name(&list);
		const char *value = *name == ':' ? variable_find(variables, name + 1) : NULL;

		if (value != NULL ? !add_from_variable(targets, value, error)
						  : !add_named(targets, name, error))
			return false;
	}
	return true;
}

/* ---- The dialect ---- */

/*
 * Connect to a target that is not PostgreSQL.  An empty statement does that the first time, and
 * costs nothing afterwards.
 */
static bool
ready_other(Targets *targets, const Target *target, int encoding, LlrError *error)
{
	PGresult *result;
	bool ready;

	if (encoding != pg_char_to_encoding("UTF8"))
	{
		llr_error_set(error, LLR_STATE_NOT_SUPPORTED,
					  "node \"%s\" takes only UTF-8, and the script is in %s", target->name,
					  pg_encoding_to_char(encoding));
		return false;
	}
	result = llr_exec(targets->session, target->name, "");
	ready = result != NULL;
	PQclear(result);
	return ready || target_failed(targets, target, error);
}

/* Bring a target into the transaction, and have it read text in the given encoding. */
static bool
ready_target(Targets *targets, Target *target, int encoding, LlrError *error)
{
	char command[64];
	PGresult *result;
	bool changed;

	if (!is_of_kind(targets, target->index, LLR_KIND_POSTGRESQL))
		return ready_other(targets, target, encoding, error);
	if (target->connection == NULL)
		target->connection = llr_connection(targets->session, target->name);
	if (target->connection == NULL)
		return target_failed(targets, target, error);
	if (PQclientEncoding(target->connection) == encoding)
		return true;
	snprintf(command, sizeof(command), "SET LOCAL client_encoding TO '%s'",
			 pg_encoding_to_char(encoding));
	result = llr_exec(targets->session, target->name, command);
	changed = PQresultStatus(result) == PGRES_COMMAND_OK;
	PQclear(result);
	return changed || target_failed(targets, target, error);
}

/* Does a target, which must be connected, take a backslash in a plain string literally? */
static bool
has_standard_strings(const Targets *targets, const Target *target)
{
	const char *setting;

	if (target->connection == NULL)
		return !llr_as_other(targets->session->nodes[target->index])->backslash_escapes;
	setting = PQparameterStatus(target->connection, "standard_conforming_strings");
	return setting == NULL || strcmp(setting, "on") == 0;
}

static const Target *
first_target(const Targets *targets, LlrKind kind)
{
	for (int i = 0; i < targets->count; i++)
		if (is_of_kind(targets, targets->nodes[i].index, kind))
			return &targets->nodes[i];
	return NULL;
}

/*
 * The script's DialectSource, whose argument is the Targets.  It connects to them, since the
 * dialect depends on their settings.  A statement for both PostgreSQL and MariaDB is lexed as
 * PostgreSQL's, and check_kinds() then makes sure that MariaDB would agree.
 */
bool
targets_dialect(void *argument, Dialect *dialect, LlrError *error)
{
	Targets *targets = argument;
	const Target *model = first_target(targets, LLR_KIND_POSTGRESQL);

	*dialect = (Dialect){.encoding = targets->encoding, .standard_strings = true};

	/* A file in UTF-16 or with a byte-order mark reaches us as UTF-8, whatever has been set. */
	if (targets->file->encoding != LLR_TEXT_UNMARKED)
		dialect->encoding = pg_char_to_encoding("UTF8");
	for (int i = 0; i < targets->count; i++)
		if (!ready_target(targets, &targets->nodes[i], dialect->encoding, error))
			return false;
	if (model == NULL)
		model = first_target(targets, LLR_KIND_MARIADB);
	if (model != NULL)
	{
		dialect->connection = model->connection;
		dialect->standard_strings = has_standard_strings(targets, model);
		dialect->mariadb = model->connection == NULL;
	}
	return true;
}

/* Refuse a statement that a MariaDB target cannot run, or may split otherwise than we did. */
static bool
check_kinds(const Targets *targets, const Script *script, LlrError *error)
{
	const Target *postgres = first_target(targets, LLR_KIND_POSTGRESQL);
	const Target *mariadb = first_target(targets, LLR_KIND_MARIADB);

	if (mariadb != NULL && script_is_copy(script))
	{
		llr_error_set(error, LLR_STATE_NOT_SUPPORTED, "node \"%s\" has no COPY", mariadb->name);
		return false;
	}
	if (mariadb == NULL || postgres == NULL || mariadb_reads_alike(script_text(script)))
		return true;
	llr_error_set(error, LLR_STATE_WRONG_STATE,
				  "nodes \"%s\" and \"%s\" may read this statement differently", postgres->name,
				  mariadb->name);
	llr_error_detail(error, "It has a backslash, or one of \" ` # $ /* outside a string.");
	llr_error_hint(error, "Write it once for each kind of node.");
	return false;
}

/* Check that the script's current statement has targets, and that they will all read it alike. */
bool
targets_check(Targets *targets, const Script *script, LlrError *error)
{
	const char *statement = script_text(script);

	if (targets->count == 0)
	{
		llr_error_set(error, LLR_STATE_WRONG_STATE, "no node has been chosen for this statement");
		llr_error_hint(error, "Put a line such as \"\\node %s\" before it.",
					   llr_node_name(targets->session, 0));
		return false;
	}
	if (!check_kinds(targets, script, error))
		return false;
	for (int i = 1; i < targets->count; i++)
	{
		if (has_standard_strings(targets, &targets->nodes[i]) ==
				has_standard_strings(targets, &targets->nodes[0]) ||
			strchr(statement, '\\') == NULL)
			continue;
		llr_error_set(error, LLR_STATE_WRONG_STATE,
					  "nodes \"%s\" and \"%s\" may read a backslash in this statement differently",
					  targets->nodes[0].name, targets->nodes[i].name);
		if (targets->nodes[0].connection == NULL)
		{
			llr_error_detail(error, "Only one of them has NO_BACKSLASH_ESCAPES in its sql_mode.");
			return false;
		}
		llr_error_detail(error, "Their standard_conforming_strings settings differ.");
		llr_error_hint(error, "Run \"SET standard_conforming_strings = on\" on them first.");
		return false;
	}
	return true;
}

/*
 * Adopt the encoding that the last statement left on the targets.  A dump names its encoding with
 * SET client_encoding, and that describes the rest of the script, whichever nodes it goes to.
 */
void
targets_follow_encoding(Targets *targets)
{
	const Target *target = first_target(targets, LLR_KIND_POSTGRESQL);

	if (target != NULL)
		targets->encoding = PQclientEncoding(target->connection);
}

/* ---- The handle ---- */

/*
 * Initialize the targets.  If only one node is configured, it is chosen from the start.
 *
 * The script is taken to be UTF-8 unless PGCLIENTENCODING says otherwise.  Left alone, libpq would
 * use each server's own encoding, and the same bytes would mean different things on different
 * nodes.
 */
bool
targets_start(Targets *targets, LlrSession *session, const LlrTextFile *file, LlrError *error)
{
	const char *name = getenv("PGCLIENTENCODING");

	*targets = (Targets){.session = session, .file = file};
	if (llr_node_count(session) == 1)
		add_target(targets, 0);

	if (name == NULL || *name == '\0')
		name = "UTF8";
	targets->encoding = strcmp(name, "auto") == 0 ? pg_get_encoding_from_locale("", false)
												  : pg_char_to_encoding(name);
	if (targets->encoding < 0)
	{
		llr_error_set(error, LLR_STATE_BAD_ARGUMENT,
					  "PGCLIENTENCODING is \"%s\", which names no encoding", name);
		return false;
	}

	/* New connections then start in this encoding, which saves ready_target() a round trip. */
	setenv("PGCLIENTENCODING", pg_encoding_to_char(targets->encoding), 1);
	return true;
}

/* Copy the session's error, making sure that it names the target.  Returns false. */
bool
target_failed(const Targets *targets, const Target *target, LlrError *error)
{
	const char *message = llr_error_message(targets->session);
	char *named = psprintf("node \"%s\"", target->name);

	/* Most of the library's messages name the node already. */
	if (memmem(message, strcspn(message, "\n"), named, strlen(named)) != NULL)
		llr_error_set(error, llr_sqlstate(targets->session), "%s", message);
	else
		llr_error_set(error, llr_sqlstate(targets->session), "%s: %s", named, message);
	pg_free(named);
	return false;
}
