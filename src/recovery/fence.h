/*
 * fence.h
 *	  Finds out how a distributed transaction ended.  fence.c explains why the answer can be
 *	  trusted.
 */
#ifndef LLR_FENCE_H
#define LLR_FENCE_H

#include "datatype/timestamp.h"

#include "protocol/gid.h"
#include "protocol/verdict.h"

/* One question to llr_judge_cases(), and its answer. */
typedef struct LlrCase
{
	const char *name; /* a gid or a branch, set by the caller */

	LlrVerdict verdict;
	LlrGid gid;             /* the name, parsed */
	LlrEvidence evidence;   /* on which the verdict rests */
	TimestampTz decided_at; /* from the record, if there is one */
	const char *leader;     /* the node that the record wants committed first, or NULL */
} LlrCase;

extern void llr_judge_cases(LlrCase *cases, int count, int64 identity);
extern const char *llr_case_hint(const LlrCase *item);

#endif
