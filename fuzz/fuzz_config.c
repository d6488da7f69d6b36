/*
 * fuzz_config.c
 *	  A configuration is sound or is refused with its line, whichever way an editor saved it; and no
 *	  message quotes a password.
 */
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include <libpq-fe.h>

#include "kinds/address.h"
#include "library/config.h"
#include "protocol/limits.h"
#include "target.h"

/* No name has a "!", so there is no place in a file from which this may be quoted. */
#define PASSWORD "open!sesame"

const char *const target_examples[] = {
	("[llr]\nlast_resource = a, B # best first\nwait = decision\ntimeout = 1.5 s\n"
	 "[nodes]\na = host=h port=1 password='" PASSWORD "' ; one\nb = \"dbname=b\"\n"),
	("[nodes]\na=postgresql://u:" PASSWORD "@h:1/d?sslmode=require\n[llr]\nlast_resource=a\n"
	 "commit_first = 'a'\nlock_timeout = none\nfinish_timeout = 24d"),
	NULL};
const char *const target_words[] = {"\n",
									"\r",
									" ",
									"\t",
									"=",
									",",
									"#",
									";",
									"'",
									"\"",
									"\\",
									"[",
									"]",
									"[llr]",
									"[nodes]\n",
									"a",
									"0",
									"99999999",
									".",
									"ms",
									"://",
									"@",
									"/",
									"?",
									"%",
									"host=",
									"password=",
									PASSWORD,
									"\xc2\xa0",
									"\xef\xbb\xbf",
									"\xff\xfe",
									"\nc = dbname=c\n",
									"\nm = mariadb://u@h:1/d?ssl=verify",
									"\nx = xa: library=l symbol=s open=",
									NULL};

static void
describe_nodes(const LlrConfig *config, LlrBuffer *result)
{
	REQUIRE(config->node_count >= 1 && config->node_count <= LLR_MAX_NODES);
	for (int i = 0; i < config->node_count; i++)
	{
		const char *name = config->nodes[i].name;
		PQconninfoOption *options = PQconninfoParse(config->nodes[i].conninfo, NULL);

		/* Node names go into SQL without quoting. */
		REQUIRE(name[strspn(name, "abcdefghijklmnopqrstuvwxyz0123456789_.-")] == '\0');
		REQUIRE(strlen(name) >= 1 && strlen(name) <= LLR_MAX_NODE_NAME);
		REQUIRE(llr_config_find_node(config, name) == i);
		REQUIRE(options != NULL ||
				llr_address_kind(config->nodes[i].conninfo) != LLR_KIND_POSTGRESQL);
		PQconninfoFree(options);
		llr_buffer_printf(result, "%s=%s\n", name, config->nodes[i].conninfo);
	}
}

static void
describe_settings(const LlrConfig *config, LlrBuffer *result)
{
	const int64_t durations_ms[] = {config->timeout_ms, config->lock_timeout_ms,
									config->finish_timeout_ms};

	REQUIRE(config->last_resource_count >= 1 && config->last_resource_count <= config->node_count);
	for (int i = 0; i < config->last_resource_count; i++)
	{
		REQUIRE(config->last_resources[i] >= 0 && config->last_resources[i] < config->node_count);
		llr_buffer_printf(result, "%d,", config->last_resources[i]);
	}
	for (int i = 0; i < LLR_LENGTH(durations_ms); i++)
	{
		REQUIRE(durations_ms[i] >= 0 && durations_ms[i] <= INT_MAX);
		llr_buffer_printf(result, " %d", (int) durations_ms[i]);
	}
	REQUIRE(config->finish_timeout_ms > 0);
	REQUIRE(config->commit_first >= -1 && config->commit_first < config->node_count);
	llr_buffer_printf(result, " %d %d", config->commit_first, config->wait_until_visible);
}

/* The result is the settings, or the error. */
static bool
load(const char *input, size_t length, LlrBuffer *result)
{
	int descriptor = target_file(input, length);
	LlrConfig config = {0};
	LlrError error = {0};
	char path[32];
	bool loaded;

	snprintf(path, sizeof(path), "/dev/fd/%d", descriptor);
	loaded = llr_config_load(&config, path, &error);
	REQUIRE(loaded != llr_error_is_set(&error));
	if (loaded)
	{
		describe_nodes(&config, result);
		describe_settings(&config, result);
	}
	else
	{
		const char *message = llr_error_format(&error, result);

		REQUIRE(llr_error_is(&error, LLR_STATE_CONFIG));
		REQUIRE(strncmp(message, path, strlen(path)) == 0 && message[strlen(path)] == ':');
		REQUIRE(strspn(message + strlen(path) + 1, "123456789") > 0);
		REQUIRE(strstr(message, PASSWORD) == NULL);
	}
	llr_config_free(&config);
	llr_error_free(&error);
	close(descriptor);
	return loaded;
}

/* As UTF-16 with a mark and CRLF.  False unless the input is ASCII with plain line ends. */
static bool
save_as_on_windows(const char *input, size_t length, LlrBuffer *saved)
{
	llr_buffer_add(saved, "\xff\xfe");
	for (size_t i = 0; i < length; i++)
	{
		if ((input[i] & 0x80) != 0 || input[i] == '\0' || input[i] == '\r')
			return false;
		if (input[i] == '\n')
			llr_buffer_add_bytes(saved, "\r", 2);
		llr_buffer_add_bytes(saved, (char[]){input[i], '\0'}, 2);
	}
	return true;
}

bool
target_check(const char *input, size_t length)
{
	LlrBuffer result = {0};
	LlrBuffer saved = {0};
	LlrBuffer again = {0};
	bool loaded = load(input, length, &result);

	if (save_as_on_windows(input, length, &saved))
	{
		REQUIRE(load(saved.data, saved.length, &again) == loaded);
		REQUIRE(strcmp(llr_buffer_text(&result), llr_buffer_text(&again)) == 0);
	}
	llr_buffer_free(&result);
	llr_buffer_free(&saved);
	llr_buffer_free(&again);
	return loaded;
}
