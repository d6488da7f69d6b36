/*
 * config.h
 *	  The configuration of a session, as config.c reads it from llr.conf.
 */
#ifndef LLR_CONFIG_H
#define LLR_CONFIG_H

#include <stdint.h>

#include "base/error.h"

typedef struct LlrConfigNode
{
	char *name;     /* lower case, [a-z0-9_][a-z0-9_.-]*, at most LLR_MAX_NODE_NAME bytes */
	char *conninfo; /* for libpq, or for kinds/address.h; it may hold a password */
} LlrConfigNode;

typedef struct LlrConfig
{
	char *path;           /* of the file */
	LlrConfigNode *nodes; /* from 1 to LLR_MAX_NODES */
	int node_count;
	int *last_resources; /* indexes into nodes, best first; at least one */
	int last_resource_count;
	int commit_first;          /* an index into nodes, or -1 */
	bool wait_until_visible;   /* false for "wait = decision" */
	int64_t timeout_ms;        /* for a whole transaction; 0 is none */
	int64_t lock_timeout_ms;   /* for each lock wait on a node; 0 is none */
	int64_t finish_timeout_ms; /* for each wait that "timeout" does not cover; above 0 */
} LlrConfig;

extern bool llr_config_load(LlrConfig *config, const char *path, LlrError *error);
extern int llr_config_find_node(const LlrConfig *config, const char *name);
extern void llr_config_free(LlrConfig *config);

#endif
