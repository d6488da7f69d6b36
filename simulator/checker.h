/*
 * checker.h
 *	  The properties.  Every deed and every answer is a claim about how a transaction ends.  No two
 *	  claims may differ, and at the end of the run the data on each node makes one more.
 */
#ifndef SIMULATOR_CHECKER_H
#define SIMULATOR_CHECKER_H

#include "engine/node.h"
#include "server.h"

#define ATOMICITY "atomicity"
#define TRUTH "truthful answers"
#define RESOLUTION "eventual resolution"
#define FORGETTING "late forgetting"
#define ORDER "commit_first"

extern void checker_reset(void);

extern void claim(int transaction, bool committed, const char *property, const char *source);

/* The application means to write there. */
extern void expect_write(int transaction, int site);

/* Somebody has learnt this gid or branch, and may ask any copy of any log about it at any time. */
extern void remember_name(const LlrGid *name);
extern void look_up_everything(const Server *server);

extern void check_commit_order(const LlrNode *node);
extern void check_visible(int transaction);
extern void check_forgetting(int transaction, int site);
extern void check_losses(int count);

/* What has yet to settle, or NULL; and then the last checks. */
extern const char *find_unsettled(void);
extern void check_end(void);

#endif
