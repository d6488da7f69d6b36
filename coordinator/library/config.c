/*
 * config.c
 *	  The configuration file.
 *
 * A mistyped line may hold a password, so a message quotes only what has the form of a name and
 * stands where a name belongs.
 */
#include "library/config.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/spelling.h"
#include "kinds/address.h"
#include "library/config_value.h"
#include "library/text_file.h"
#include "protocol/limits.h"

#define NAME_START "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"
#define DEFAULT_LOCK_TIMEOUT_MS 60000
#define DEFAULT_FINISH_TIMEOUT_MS 10000

typedef struct Parser Parser;

/* Takes a "name = value" line of one section. */
typedef bool (*EntryReader)(Parser *parser, char *name, char *value);

static bool set_last_resource(Parser *parser, char *value);
static bool set_commit_first(Parser *parser, char *value);
static bool set_wait(Parser *parser, char *value);
static bool set_timeout(Parser *parser, char *value);
static bool set_lock_timeout(Parser *parser, char *value);
static bool set_finish_timeout(Parser *parser, char *value);

static const struct
{
	const char *name;
	bool (*set)(Parser *parser, char *value);
} keys[] = {
	{"last_resource", set_last_resource},
	{"commit_first", set_commit_first},
	{"wait", set_wait},
	{"timeout", set_timeout},
	{"lock_timeout", set_lock_timeout},
	{"finish_timeout", set_finish_timeout},
};

struct Parser
{
	LlrConfig *config;
	LlrError *error;
	long line;
	const char *key; /* the one being set */
	EntryReader section;

	/* Settings wait for the end of the file, because they may name nodes that come later. */
	char *values[LLR_LENGTH(keys)];
	long value_lines[LLR_LENGTH(keys)];
};

static bool fail(Parser *parser, const char *format, ...) LLR_PRINTF(2, 3);

static bool
fail(Parser *parser, const char *format, ...)
{
	va_list arguments;

	llr_error_set(parser->error, LLR_STATE_CONFIG, "%s:%ld: ", parser->config->path, parser->line);
	va_start(arguments, format);
	llr_buffer_vprintf(&parser->error->message, format, arguments);
	va_end(arguments);
	return false;
}

static bool
hint(Parser *parser, const char *text)
{
	llr_error_hint(parser->error, "%s", text);
	return false;
}

static bool
out_of_memory(Parser *parser)
{
	llr_error_out_of_memory(parser->error);
	return false;
}

static bool
is_name(const char *text)
{
	return strspn(text, NAME_START) > 0 && text[strspn(text, NAME_START ".-")] == '\0' &&
		   strlen(text) <= LLR_MAX_NODE_NAME;
}

static bool
fail_unknown(Parser *parser, const char *kind, const LlrGuess *guess, const char *otherwise)
{
	if (is_name(guess->word))
		fail(parser, "unknown %s \"%s\"", kind, guess->word);
	else
	{
		fail(parser, "unknown %s", kind);
		llr_error_detail(parser->error, "It has a character that no name can have: a blank, "
										"punctuation, or one outside ASCII.");
	}
	if (guess->nearest == NULL)
		return hint(parser, otherwise);
	llr_error_hint(parser->error, "Did you mean \"%s\"?", guess->nearest);
	return false;
}

static int
find_key(const char *name)
{
	for (int i = 0; i < LLR_LENGTH(keys); i++)
		if (llr_same_word(name, keys[i].name))
			return i;
	return -1;
}

static char *
bare_value(char *value, void (*cut_comment)(char *text))
{
	char *inside = llr_value_unquote(value);

	if (inside == NULL)
		cut_comment(value);
	return llr_value_trim(inside != NULL ? inside : value);
}

/* ---- The section [llr] ---- */

static bool
resolve_node(Parser *parser, const char *name, int *index)
{
	LlrGuess guess = {.word = name};

	*index = llr_config_find_node(parser->config, name);
	if (*index >= 0)
		return true;
	for (int i = 0; i < parser->config->node_count; i++)
		llr_guess_consider(&guess, parser->config->nodes[i].name);
	fail_unknown(parser, "node", &guess,
				 "Use a name from [nodes]. Only \"last_resource\" takes several, with commas.");
	llr_buffer_printf(&parser->error->message, " in \"%s\"", parser->key);
	return false;
}

static bool
set_last_resource(Parser *parser, char *value)
{
	LlrConfig *config = parser->config;

	config->last_resources = calloc((size_t) config->node_count, sizeof(int));
	if (config->last_resources == NULL)
		return out_of_memory(parser);
	while (value != NULL)
	{
		const char *name = llr_value_trim(strsep(&value, ","));
		int index;

		if (*name == '\0')
			return fail(parser, "\"%s\" has a comma with no node beside it", parser->key);
		if (!resolve_node(parser, name, &index))
			return false;
		if (llr_address_kind(config->nodes[index].conninfo) != LLR_KIND_POSTGRESQL)
		{
			fail(parser, "node \"%s\" cannot be a last resource", name);
			return hint(parser, "Only a PostgreSQL database can keep the log.");
		}
		for (int i = 0; i < config->last_resource_count; i++)
			if (config->last_resources[i] == index)
				return fail(parser, "node \"%s\" is in \"%s\" twice", name, parser->key);
		config->last_resources[config->last_resource_count++] = index;
	}
	return true;
}

static bool
set_commit_first(Parser *parser, char *value)
{
	return resolve_node(parser, value, &parser->config->commit_first);
}

static bool
set_wait(Parser *parser, char *value)
{
	parser->config->wait_until_visible = llr_same_word(value, "visible");
	if (parser->config->wait_until_visible || llr_same_word(value, "decision"))
		return true;
	fail(parser, "invalid value for \"%s\"", parser->key);
	return hint(parser, "It is either \"visible\" or \"decision\".");
}

static bool
set_duration(Parser *parser, const char *value, int64_t *duration_ms)
{
	fail(parser, "invalid value for \"%s\"", parser->key);
	if (!llr_value_duration(value, duration_ms, parser->error))
		return false;
	llr_error_clear(parser->error);
	return true;
}

static bool
set_timeout(Parser *parser, char *value)
{
	return set_duration(parser, value, &parser->config->timeout_ms);
}

static bool
set_lock_timeout(Parser *parser, char *value)
{
	return set_duration(parser, value, &parser->config->lock_timeout_ms);
}

static bool
set_finish_timeout(Parser *parser, char *value)
{
	if (!set_duration(parser, value, &parser->config->finish_timeout_ms))
		return false;
	if (parser->config->finish_timeout_ms == 0)
		return fail(parser, "\"%s\" must be above zero", parser->key);
	return true;
}

static bool
read_setting(Parser *parser, char *name, char *value)
{
	LlrGuess guess = {.word = name};
	int key = find_key(name);

	if (key < 0)
	{
		for (int i = 0; i < LLR_LENGTH(keys); i++)
			llr_guess_consider(&guess, keys[i].name);
		return fail_unknown(parser, "key", &guess,
							"The keys of [llr] are last_resource, commit_first, wait, timeout, "
							"lock_timeout and finish_timeout. Nodes go in [nodes].");
	}
	if (parser->values[key] != NULL)
		return fail(parser, "\"%s\" is already set on line %ld", keys[key].name,
					parser->value_lines[key]);
	value = bare_value(value, llr_value_cut_comment);
	if (*value == '\0')
		return fail(parser, "\"%s\" has no value", keys[key].name);
	parser->values[key] = strdup(value);
	parser->value_lines[key] = parser->line;
	return parser->values[key] != NULL || out_of_memory(parser);
}

/* ---- The section [nodes] ---- */

static bool
check_node(Parser *parser, const char *name, const char *conninfo)
{
	if (!is_name(name))
	{
		fail(parser, "invalid node name");
		llr_error_detail(parser->error,
						 "A name has 1 to %d ASCII letters, digits, \"_\", \".\" and \"-\", and "
						 "does not start with \".\" or \"-\".",
						 LLR_MAX_NODE_NAME);
		return hint(parser, "Write a node as in \"orders = host=db1 dbname=orders\".");
	}
	if (conninfo[strspn(conninfo, "=")] == '\0')
		return fail(parser, "the node has no connection string");
	if (llr_config_find_node(parser->config, name) >= 0)
		return fail(parser, "node \"%s\" is defined twice", name);
	if (parser->config->node_count == LLR_MAX_NODES)
		return fail(parser, "too many nodes: the limit is %d", LLR_MAX_NODES);
	fail(parser, "invalid connection string for node \"%s\"", name);
	if (llr_value_check_conninfo(conninfo, parser->error))
	{
		llr_error_clear(parser->error);
		return true;
	}
	if (find_key(name) >= 0 && llr_error_is(parser->error, LLR_STATE_CONFIG))
	{
		fail(parser, "\"%s\" is a setting, not a node", name);
		hint(parser, "Move it to the section [llr].");
	}
	return false;
}

static bool
read_node(Parser *parser, char *name, char *value)
{
	LlrConfig *config = parser->config;
	const char *conninfo = bare_value(value, llr_value_cut_conninfo_comment);
	LlrConfigNode *node;

	llr_fold_word(name);
	if (!check_node(parser, name, conninfo))
		return false;
	node = realloc(config->nodes, ((size_t) config->node_count + 1) * sizeof(*node));
	if (node == NULL)
		return out_of_memory(parser);
	config->nodes = node;
	node += config->node_count++;
	node->name = strdup(name);
	node->conninfo = strdup(conninfo);
	return (node->name != NULL && node->conninfo != NULL) || out_of_memory(parser);
}

/* ---- The file ---- */

static bool
read_heading(Parser *parser, char *heading)
{
	char *rest = heading + 1;
	LlrGuess guess = {.word = llr_value_trim(strsep(&rest, "]"))};

	if (rest == NULL)
		return fail(parser, "the section name lacks its closing \"]\"");
	llr_value_cut_comment(rest);
	if (*llr_value_trim(rest) != '\0')
		return fail(parser, "unexpected text after the section name");
	if (llr_same_word(guess.word, "llr"))
		parser->section = read_setting;
	else if (llr_same_word(guess.word, "nodes"))
		parser->section = read_node;
	else
	{
		llr_guess_consider(&guess, "llr");
		llr_guess_consider(&guess, "nodes");
		return fail_unknown(parser, "section", &guess, "The sections are [llr] and [nodes].");
	}
	return true;
}

static bool
read_line(Parser *parser, char *line)
{
	char *name;

	line = llr_value_trim(line);
	if (*line == '\0' || *line == '#' || *line == ';')
		return true;
	if (*line == '[')
		return read_heading(parser, line);
	name = strsep(&line, "=");
	if (line == NULL)
	{
		fail(parser, "the line has no \"=\"");
		return hint(parser, "A line is \"name = value\", a [section], or a comment after \"#\".");
	}
	if (parser->section == NULL)
	{
		fail(parser, "the line comes before any section");
		return hint(parser, "Put settings under [llr], and nodes under [nodes].");
	}
	return parser->section(parser, llr_value_trim(name), llr_value_trim(line));
}

static bool
read_lines(Parser *parser, int descriptor)
{
	LlrTextFile file = {.descriptor = descriptor,
						.name = parser->config->path,
						.sqlstate = LLR_STATE_CONFIG,
						.lone_return_ends_line = true};
	LlrBuffer line = {0};
	LlrTextResult result;

	do
	{
		llr_buffer_reset(&line);
		result = llr_text_read(&file, &line, SIZE_MAX, parser->error);
		parser->line = file.line > 0 ? file.line : 1;
	} while (result == LLR_TEXT_LINE && (line.length == 0 || read_line(parser, line.data)));
	llr_buffer_free(&line);
	return result == LLR_TEXT_END;
}

static bool
apply_settings(Parser *parser)
{
	if (parser->config->node_count == 0)
	{
		fail(parser, "the file ends without defining a node");
		return hint(parser, "Under [nodes], add lines like \"orders = host=db1 dbname=orders\".");
	}
	if (parser->values[find_key("last_resource")] == NULL)
	{
		fail(parser, "the file ends without setting \"last_resource\"");
		llr_error_hint(parser->error,
					   "Under [llr], name the node that keeps the log: \"last_resource = %s\".",
					   parser->config->nodes[0].name);
		return false;
	}
	for (int i = 0; i < LLR_LENGTH(keys); i++)
	{
		parser->key = keys[i].name;
		parser->line = parser->value_lines[i];
		if (parser->values[i] != NULL && !keys[i].set(parser, parser->values[i]))
			return false;
	}
	return true;
}

static const char *
default_path(void)
{
	const char *path = getenv("LLR_CONFIG");

	return path != NULL && *path != '\0' ? path : "./llr.conf";
}

bool
llr_config_load(LlrConfig *config, const char *path, LlrError *error)
{
	Parser parser = {.config = config, .error = error};
	char reason[128];
	int descriptor;
	bool loaded;

	config->commit_first = -1;
	config->wait_until_visible = true;
	config->lock_timeout_ms = DEFAULT_LOCK_TIMEOUT_MS;
	config->finish_timeout_ms = DEFAULT_FINISH_TIMEOUT_MS;
	config->path = strdup(path != NULL ? path : default_path());
	if (config->path == NULL)
		return out_of_memory(&parser);
	descriptor = open(config->path, O_RDONLY | O_CLOEXEC);
	if (descriptor < 0)
	{
		llr_error_set(error, LLR_STATE_CONFIG, "could not open configuration file \"%s\": %s",
					  config->path, strerror_r(errno, reason, sizeof(reason)));
		return hint(&parser, "It is named by --config, or else LLR_CONFIG, or else is ./llr.conf.");
	}
	loaded = read_lines(&parser, descriptor) && apply_settings(&parser);
	close(descriptor);
	for (int i = 0; i < LLR_LENGTH(keys); i++)
		free(parser.values[i]);
	return loaded;
}

int
llr_config_find_node(const LlrConfig *config, const char *name)
{
	for (int i = 0; name != NULL && i < config->node_count; i++)
		if (llr_same_word(config->nodes[i].name, name))
			return i;
	return -1;
}

void
llr_config_free(LlrConfig *config)
{
	for (int i = 0; i < config->node_count; i++)
	{
		free(config->nodes[i].name);
		free(config->nodes[i].conninfo);
	}
	free(config->nodes);
	free(config->last_resources);
	free(config->path);
	*config = (LlrConfig){0};
}
