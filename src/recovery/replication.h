/*
 * replication.h
 *	  Whether the synchronous standbys have a commit.  A cancelled wait, or a restart during one,
 *	  leaves a commit visible that they may lack.
 */
#ifndef LLR_REPLICATION_H
#define LLR_REPLICATION_H

/* Whether they have the commit that this backend has just made.  Cannot fail. */
extern bool llr_commit_is_replicated(void);

/* Whether they have every commit that is visible now, after a short wait if need be. */
extern bool llr_await_replication(void);

#endif
