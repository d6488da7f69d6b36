/*
 * log.h
 *	  The extension's side: how it gathers the evidence for llr_judge(), and how it forgets.
 */
#ifndef SIMULATOR_LOG_H
#define SIMULATOR_LOG_H

#include "call.h"

/* False if the run's row cannot be made durable. */
extern bool log_issue_gid(Server *server, int transaction, uint64_t xid, LlrGid *gid);

/* The first half of the evidence, and then the verdict.  llr.outcome() passes NO_SITE. */
extern LlrXidState log_xid_state(const Server *server, const LlrGid *name);
extern LlrVerdict log_judge(const Server *server, const LlrGid *name, LlrXidState state, int site);

extern void log_read_due(const Server *server, int site, Rows *due);
extern void log_forget(Server *server, int site, const Rows *finished, const Rows *listed);
extern void log_forget_empty(Server *server);

extern void log_adopt(Server *server);
extern bool log_is_adopted(const Server *server);

#endif
