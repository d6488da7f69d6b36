/*
 * verdict.h
 *	  The evidence that recovery gathers, and the verdicts that verdict.c draws from it.
 */
#ifndef LLR_VERDICT_H
#define LLR_VERDICT_H

#include <stdbool.h>
#include <stdint.h>

/*
 * Who issued a gid, as one copy of a log sees it.  A standby, a clone and a restored dump are all
 * copies: they have the same log id, and only one of them has decided any given transaction.
 */
typedef enum LlrIssuer
{
	LLR_ISSUER_OTHER_LOG,
	LLR_ISSUER_OTHER_COPY,  /* which may still be running */
	LLR_ISSUER_EARLIER_RUN, /* of this copy, or of one that it has adopted */
	LLR_ISSUER_CURRENT_RUN
} LlrIssuer;

/* What the server's commit log says of the gid's transaction id. */
typedef enum LlrXidState
{
	LLR_XID_UNAVAILABLE, /* truncated away, or this is not the commit log that saw the run */
	LLR_XID_FUTURE,
	LLR_XID_IN_PROGRESS,
	LLR_XID_COMMITTED,
	LLR_XID_ABORTED
} LlrXidState;

/*
 * What is known about the deciding transaction of one gid.  Gather xid_state first, and the rest
 * from one snapshot taken after it.  With an earlier snapshot, a transaction that committed in
 * between would be over and have no visible record, which is what a rollback looks like.
 */
typedef struct LlrEvidence
{
	LlrIssuer issuer;
	LlrXidState xid_state;
	uint64_t xid;
	uint64_t durable_xid;    /* ids up to this one reached disk in the gid's run */
	uint64_t reissued_xid;   /* ids from this one on belong to later runs; 0 if unknown */
	bool is_branch;          /* the name is a branch's, so a commit had to write a record */
	bool recorded;           /* the record is there */
	bool behind_horizon;     /* a record, had there been one, might have been collected */
	bool awaits_replication; /* a commit seen here may be missing from a synchronous standby */
} LlrEvidence;

/* The table in verdict.c has the meaning and the remedy of each. */
typedef enum LlrVerdict
{
	LLR_VERDICT_RECORDED,
	LLR_VERDICT_WITNESSED,
	LLR_VERDICT_ABORTED,
	LLR_VERDICT_RUNNING,
	LLR_VERDICT_REPLICATING,
	LLR_VERDICT_OTHER_COPY,
	LLR_VERDICT_UNPROVEN,
	LLR_VERDICT_MALFORMED,
	LLR_VERDICT_OTHER_LOG
} LlrVerdict;

/* What a resolver does with a branch. */
typedef enum LlrRemedy
{
	LLR_REMEDY_COMMIT,
	LLR_REMEDY_ROLLBACK,
	LLR_REMEDY_WAIT, /* it will be decided without help */
	LLR_REMEDY_HOLD, /* it needs a person */
	LLR_REMEDY_IGNORE
} LlrRemedy;

extern LlrVerdict llr_judge(const LlrEvidence *evidence);
extern LlrRemedy llr_verdict_remedy(LlrVerdict verdict);
extern const char *llr_verdict_reason(LlrVerdict verdict);

extern const char *llr_remedy_name(LlrRemedy remedy);
extern const char *llr_remedy_outcome(LlrRemedy remedy);

extern LlrRemedy llr_remedy_from_name(const char *name);
extern LlrRemedy llr_remedy_from_outcome(const char *outcome);

/* What a node showed of one recorded branch, in a listing that began after the record was read. */
typedef struct LlrSighting
{
	bool same_database;    /* the listing came from the database that prepared it */
	bool listed;           /* it is still prepared */
	LlrXidState xid_state; /* of the branch's own transaction, on that node */
} LlrSighting;

typedef enum LlrFate
{
	LLR_FATE_FINISHED,  /* the record need no longer name it */
	LLR_FATE_PENDING,   /* it is still to be ended */
	LLR_FATE_ELSEWHERE, /* the node's address leads to another database, which cannot know */
	LLR_FATE_LOST       /* rolled back by hand, or gone with a restore */
} LlrFate;

extern LlrFate llr_branch_fate(const LlrSighting *sighting);

#endif
