/*
 * pg_activity.h
 *	  The queries of pg_activity.c, and the columns of their results.
 */
#ifndef LLR_PG_ACTIVITY_H
#define LLR_PG_ACTIVITY_H

#include <stdbool.h>

#include <libpq-fe.h>

/* ---- What branches hold up ---- */

extern const char llr_pg_impact_sql[];

/* Each row gives one fact about one branch.  Its kind says what the value is. */
typedef enum LlrImpactKind
{
	LLR_IMPACT_BLOCKED = 'b', /* the pid of a backend that waits for the branch, even indirectly */
	LLR_IMPACT_TABLE = 't',   /* a table that the branch has locked, qualified and quoted */
	LLR_IMPACT_XID_AGE = 'x'  /* by how many transactions it holds vacuum back; always one row */
} LlrImpactKind;

enum
{
	LLR_IMPACT_BRANCH,
	LLR_IMPACT_KIND,
	LLR_IMPACT_VALUE,

	/* Of a blocked backend. */
	LLR_IMPACT_ROLE,
	LLR_IMPACT_APPLICATION,
	LLR_IMPACT_WAIT_SECONDS
};

extern bool llr_pg_next_impact(const PGresult *impact, const char *branch, LlrImpactKind kind,
							   int *row);

/* ---- Sessions that have a transaction open ---- */

extern const char llr_pg_sessions_sql[];

enum
{
	LLR_SESSION_COORDINATOR,
	LLR_SESSION_PID,
	LLR_SESSION_ROLE,
	LLR_SESSION_STATE, /* this and the age are null without the right to see them */
	LLR_SESSION_AGE_SECONDS,
	LLR_SESSION_COLUMNS
};

#endif
