/*
 * gid.h
 *	  The names of transactions and branches.  Both formats are stored on nodes, and so are frozen.
 *
 *	llr1_<log>_<run>_<xid>_<time>[_<branch>]	decided on a last resource
 *	llr1n_<identity>_<incarnation>_<xid>		one plain commit on some other node
 *
 * The first is a gid, and it carries all that recovery needs to find the decision: which llr.log
 * would have the record, and which transaction in which run of that server was to write it.  A
 * "run" lasts from one initialisation of shared memory to the next.  The second names a transaction
 * that had no last resource, so that a caller who missed its outcome can ask that node.
 *
 * Fields are lower-case hexadecimal of fixed width, so gids sort by log, run and xid.  The branch
 * number is decimal.  The longest name has 64 bytes, which is XA's limit.
 */
#ifndef LLR_GID_H
#define LLR_GID_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define LLR_NAME_SIZE 65  /* any gid or branch, with its terminator */
#define LLR_GID_LENGTH 59 /* a branch's name starts with its gid */
#define LLR_ID_MASK UINT64_C(0xffffffffffff)

/*
 * The last resource numbers the branches that it names from 1, and a library session numbers its
 * own from here, so that one transaction can have both.
 */
#define LLR_FIRST_CLIENT_BRANCH 5001
#define LLR_MAX_BRANCH 9999

typedef struct LlrGid
{
	uint64_t log_id;    /* 24 bits of where the log was made, and 24 random ones */
	uint64_t run_id;    /* random: see src/recovery/history.c */
	uint64_t xid;       /* the deciding transaction */
	uint64_t issued_ms; /* since 1970, by the last resource's clock */
	int branch;         /* 0 for the transaction itself */
} LlrGid;

typedef struct LlrDirectId
{
	uint64_t identity;    /* which database */
	uint64_t incarnation; /* changes whenever that server could have reused an xid */
	uint64_t xid;         /* 0 if there is nothing to look up */
} LlrDirectId;

extern void llr_gid_format(const LlrGid *gid, char name[LLR_NAME_SIZE]);
extern bool llr_gid_parse(const char *name, LlrGid *gid);
extern void llr_branch_name(const char *gid, int branch, char name[LLR_NAME_SIZE]);

extern void llr_direct_id_format(const LlrDirectId *id, char name[LLR_NAME_SIZE]);
extern bool llr_direct_id_parse(const char *name, LlrDirectId *id);

extern bool llr_name_is_ours(const char *name);

extern uint64_t llr_log_id_make(uint64_t place, uint64_t random);
extern bool llr_log_id_is_from(uint64_t log_id, uint64_t place);

extern uint64_t llr_hash(const char *text);

#endif
