/*
 * config.h
 *	  The configuration file.
 */
#ifndef LLR_CONFIG_H
#define LLR_CONFIG_H

#include <stdint.h>

#include "base/error.h"

typedef struct LlrConfigNode
{
	char *name;     /* lower case, [a-z0-9_][a-z0-9_.-]*, at most LLR_MAX_NODE_NAME bytes */
	char *conninfo; /* libpq's, or an LlrAddress's; may hold a password */
} LlrConfigNode;

typedef struct LlrConfig
{
	char *path;
	LlrConfigNode *nodes; /* from 1 to LLR_MAX_NODES */
	int node_count;
	int *last_resources; /* indexes into nodes, best first; at least one */
	int last_resource_count;
	int commit_first;          /* an index into nodes, or -1 */
	bool wait_until_visible;   /* false for "wait = decision" */
	int64_t timeout_ms;        /* 0 is none */
	int64_t lock_timeout_ms;   /* 0 is none */
	int64_t finish_timeout_ms; /* bounds each wait once the outcome is out of our hands */
} LlrConfig;

/*
 * Fill a zeroed config from path; NULL means $LLR_CONFIG, or else ./llr.conf.  Call
 * llr_config_free() whatever the result.
 */
extern bool llr_config_load(LlrConfig *config, const char *path, LlrError *error);

/* The index of the node with that name, in any case, or -1. */
extern int llr_config_find_node(const LlrConfig *config, const char *name);

extern void llr_config_free(LlrConfig *config);

#endif
