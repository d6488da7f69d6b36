/*
 * fence.h
 *	  Gathers the evidence on transactions, in the one order that makes it proof.
 */
#ifndef LLR_FENCE_H
#define LLR_FENCE_H

#include "datatype/timestamp.h"

#include "protocol/gid.h"
#include "protocol/verdict.h"

typedef struct LlrCase
{
	const char *name; /* a gid or a branch, set by the caller */

	LlrVerdict verdict;
	LlrGid gid;
	LlrEvidence evidence;
	TimestampTz decided_at; /* if there is a record */
	const char *leader;     /* the node that it wants committed first, or NULL */
} LlrCase;

/* The identity is that of the database that lists these branches, or 0 if none does. */
extern void llr_judge_cases(LlrCase *cases, int count, int64 identity);

/* What a person can do about it; "" if there is no need. */
extern const char *llr_case_hint(const LlrCase *item);

#endif
