/*
 * config.c
 *	  Loads the configuration: the settings of [llr], and the nodes of [nodes].
 *
 * llr_open() calls this, and docs/configuration.md describes the file.  config_file.c knows its
 * syntax, and hands us one entry at a time.  config_value.c checks durations and connection
 * strings.
 *
 * The sections may come in any order, and a setting can name a node.  So settings are only
 * collected while the file is read, and are applied at its end.  The first mistake ends the
 * loading.
 */
#include "library/config.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "kinds/address.h"
#include "library/config_file.h"
#include "library/config_value.h"
#include "protocol/limits.h"

#define DEFAULT_LOCK_TIMEOUT_MS 60000
#define DEFAULT_FINISH_TIMEOUT_MS 10000

/* A line of [llr] that has been read, and is still to be applied. */
typedef struct Setting
{
	const char *key;
	char *value; /* NULL if the file does not set this key */
	long line;
} Setting;

static bool
out_of_memory(LlrConfigFile *file)
{
	llr_error_out_of_memory(file->error);
	return false;
}

/* ---- The section [llr] ---- */

/*
 * The index of a node that the setting "key" names.  If there is none, set the error and return -1.
 */
static int
resolve_node(const LlrConfig *config, LlrConfigFile *file, const char *key, const char *name)
{
	LlrGuess guess = {.word = name};
	int index = llr_config_find_node(config, name);

	if (index >= 0)
		return index;
	for (int i = 0; i < config->node_count; i++)
		llr_guess_consider(&guess, config->nodes[i].name);
	llr_config_fail_unknown(
		file, "node", &guess,
		"Use a name from [nodes]. Only \"last_resource\" takes several, with commas.");
	llr_buffer_printf(&file->error->message, " in \"%s\"", key);
	return -1;
}

static bool
set_last_resource(LlrConfig *config, LlrConfigFile *file, const Setting *setting)
{
	config->last_resources = calloc((size_t) config->node_count, sizeof(int));
	if (config->last_resources == NULL)
		return out_of_memory(file);
	for (char *rest = setting->value; rest != NULL;)
	{
		const char *name = llr_value_trim(strsep(&rest, ","));
		int index;

		if (*name == '\0')
			return llr_config_fail(file, NULL, "\"%s\" has a comma with no node beside it",
								   setting->key);
		index = resolve_node(config, file, setting->key, name);
		if (index < 0)
			return false;
		if (llr_address_kind(config->nodes[index].conninfo) != LLR_KIND_POSTGRESQL)
			return llr_config_fail(file, "Only a PostgreSQL database can keep the log.",
								   "node \"%s\" cannot be a last resource", name);
		for (int i = 0; i < config->last_resource_count; i++)
			if (config->last_resources[i] == index)
				return llr_config_fail(file, NULL, "node \"%s\" is in \"%s\" twice", name,
									   setting->key);
		config->last_resources[config->last_resource_count++] = index;
	}
	return true;
}

static bool
set_commit_first(LlrConfig *config, LlrConfigFile *file, const Setting *setting)
{
	config->commit_first = resolve_node(config, file, setting->key, setting->value);
	return config->commit_first >= 0;
}

static bool
set_wait(LlrConfig *config, LlrConfigFile *file, const Setting *setting)
{
	config->wait_until_visible = llr_same_word(setting->value, "visible");
	if (config->wait_until_visible || llr_same_word(setting->value, "decision"))
		return true;
	return llr_config_fail(file, "It is either \"visible\" or \"decision\".",
						   "invalid value for \"%s\"", setting->key);
}

/* The error is set beforehand, because llr_value_duration() only adds the detail and the hint. */
static bool
set_duration(int64_t *duration_ms, LlrConfigFile *file, const Setting *setting)
{
	llr_config_fail(file, NULL, "invalid value for \"%s\"", setting->key);
	if (!llr_value_duration(setting->value, duration_ms, file->error))
		return false;
	llr_error_clear(file->error);
	return true;
}

static bool
set_timeout(LlrConfig *config, LlrConfigFile *file, const Setting *setting)
{
	return set_duration(&config->timeout_ms, file, setting);
}

static bool
set_lock_timeout(LlrConfig *config, LlrConfigFile *file, const Setting *setting)
{
	return set_duration(&config->lock_timeout_ms, file, setting);
}

static bool
set_finish_timeout(LlrConfig *config, LlrConfigFile *file, const Setting *setting)
{
	if (!set_duration(&config->finish_timeout_ms, file, setting))
		return false;
	if (config->finish_timeout_ms == 0)
		return llr_config_fail(file, NULL, "\"%s\" must be above zero", setting->key);
	return true;
}

/* t/083_manual.pl reads this table, to check that the manual has every key. */
static const struct
{
	const char *name;
	bool (*set)(LlrConfig *config, LlrConfigFile *file, const Setting *setting);
} keys[] = {
	{"last_resource", set_last_resource},
	{"commit_first", set_commit_first},
	{"wait", set_wait},
	{"timeout", set_timeout},
	{"lock_timeout", set_lock_timeout},
	{"finish_timeout", set_finish_timeout},
};

static int
find_key(const char *name)
{
	for (int i = 0; i < LLR_LENGTH(keys); i++)
		if (llr_same_word(name, keys[i].name))
			return i;
	return -1;
}

/* Keep the file's current entry in "settings", which has an element for each of the keys. */
static bool
read_setting(LlrConfigFile *file, Setting *settings)
{
	LlrGuess guess = {.word = file->name};
	int key = find_key(file->name);

	if (key < 0)
	{
		for (int i = 0; i < LLR_LENGTH(keys); i++)
			llr_guess_consider(&guess, keys[i].name);
		return llr_config_fail_unknown(
			file, "key", &guess,
			"The keys of [llr] are last_resource, commit_first, wait, timeout, "
			"lock_timeout and finish_timeout. Nodes go in [nodes].");
	}
	if (settings[key].value != NULL)
		return llr_config_fail(file, NULL, "\"%s\" is already set on line %ld", keys[key].name,
							   settings[key].line);
	if (*file->value == '\0')
		return llr_config_fail(file, NULL, "\"%s\" has no value", keys[key].name);
	settings[key] = (Setting){keys[key].name, strdup(file->value), file->line};
	return settings[key].value != NULL || out_of_memory(file);
}

/* At the end of the file, check that nothing required is missing, and apply the settings. */
static bool
apply_settings(LlrConfig *config, LlrConfigFile *file, const Setting *settings)
{
	if (config->node_count == 0)
		return llr_config_fail(file,
							   "Under [nodes], add lines like \"orders = host=db1 dbname=orders\".",
							   "the file ends without defining a node");
	if (settings[find_key("last_resource")].value == NULL)
	{
		llr_config_fail(file, NULL, "the file ends without setting \"last_resource\"");
		llr_error_hint(file->error,
					   "Under [llr], name the node that keeps the log: \"last_resource = %s\".",
					   config->nodes[0].name);
		return false;
	}
	for (int i = 0; i < LLR_LENGTH(keys); i++)
	{
		file->line = settings[i].line;
		if (settings[i].value != NULL && !keys[i].set(config, file, &settings[i]))
			return false;
	}
	return true;
}

/* ---- The section [nodes] ---- */

/* Check the file's current entry, and add it as a node. */
static bool
read_node(LlrConfig *config, LlrConfigFile *file)
{
	char *name = file->name;
	LlrConfigNode *node;

	llr_fold_word(name);
	if (!llr_config_is_name(name))
	{
		llr_config_fail(file, "Write a node as in \"orders = host=db1 dbname=orders\".",
						"invalid node name");
		llr_error_detail(file->error,
						 "A name has 1 to %d ASCII letters, digits, \"_\", \".\" and \"-\", and "
						 "does not start with \".\" or \"-\".",
						 LLR_MAX_NODE_NAME);
		return false;
	}
	if (file->value[strspn(file->value, "=")] == '\0')
		return llr_config_fail(file, NULL, "the node has no connection string");
	if (llr_config_find_node(config, name) >= 0)
		return llr_config_fail(file, NULL, "node \"%s\" is defined twice", name);
	if (config->node_count == LLR_MAX_NODES)
		return llr_config_fail(file, NULL, "too many nodes: the limit is %d", LLR_MAX_NODES);

	/* The error is set beforehand, because the check only adds the detail and the hint. */
	llr_config_fail(file, NULL, "invalid connection string for node \"%s\"", name);
	if (!llr_value_check_conninfo(file->value, file->error))
	{
		if (find_key(name) >= 0 && llr_error_is(file->error, LLR_STATE_CONFIG))
			llr_config_fail(file, "Move it to the section [llr].",
							"\"%s\" is a setting, not a node", name);
		return false;
	}
	llr_error_clear(file->error);

	node = realloc(config->nodes, ((size_t) config->node_count + 1) * sizeof(*node));
	if (node == NULL)
		return out_of_memory(file);
	config->nodes = node;
	node += config->node_count++;
	node->name = strdup(name);
	node->conninfo = strdup(file->value);
	return (node->name != NULL && node->conninfo != NULL) || out_of_memory(file);
}

/* ---- The whole configuration ---- */

static const char *
default_path(void)
{
	const char *path = getenv("LLR_CONFIG");

	return path != NULL && *path != '\0' ? path : "./llr.conf";
}

/*
 * Fill in a zeroed configuration from the file at "path".  NULL means $LLR_CONFIG, or else
 * ./llr.conf.  Call llr_config_free() whatever the result.
 */
bool
llr_config_load(LlrConfig *config, const char *path, LlrError *error)
{
	LlrConfigFile file = {.text = {.sqlstate = LLR_STATE_CONFIG, .lone_return_ends_line = true},
						  .error = error};
	Setting settings[LLR_LENGTH(keys)] = {0};
	LlrTextResult result;
	char reason[128];
	bool loaded = true;

	config->commit_first = -1;
	config->wait_until_visible = true;
	config->lock_timeout_ms = DEFAULT_LOCK_TIMEOUT_MS;
	config->finish_timeout_ms = DEFAULT_FINISH_TIMEOUT_MS;
	config->path = strdup(path != NULL ? path : default_path());
	if (config->path == NULL)
		return out_of_memory(&file);
	file.text.name = config->path;
	file.text.descriptor = open(config->path, O_RDONLY | O_CLOEXEC);
	if (file.text.descriptor < 0)
	{
		llr_error_set(error, LLR_STATE_CONFIG, "could not open configuration file \"%s\": %s",
					  config->path, strerror_r(errno, reason, sizeof(reason)));
		llr_error_hint(error,
					   "It is named by --config, or else LLR_CONFIG, or else is ./llr.conf.");
		return false;
	}
	while (loaded && (result = llr_config_read_entry(&file)) == LLR_TEXT_LINE)
		loaded = file.section == LLR_SECTION_NODES ? read_node(config, &file)
												   : read_setting(&file, settings);
	loaded = result == LLR_TEXT_END && apply_settings(config, &file, settings);
	close(file.text.descriptor);
	llr_buffer_free(&file.buffer);
	for (int i = 0; i < LLR_LENGTH(keys); i++)
		free(settings[i].value);
	return loaded;
}

/* The index of the node of that name, in upper or lower case, or -1.  The name may be NULL. */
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
