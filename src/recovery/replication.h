/*
 * replication.h
 *	  Tells whether the synchronous standbys have a commit.
 */
#ifndef LLR_REPLICATION_H
#define LLR_REPLICATION_H

extern void llr_learn_standby_flag(void);
extern bool llr_commit_is_replicated(void);
extern bool llr_await_replication(void);

#endif
