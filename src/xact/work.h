/*
 * work.h
 *	  Runs statements on one node.
 */
#ifndef LLR_WORK_H
#define LLR_WORK_H

#include "base/clock.h"
#include "connection/connection.h"
#include "engine/waiter.h"

extern LlrWaiter llr_node_waiter;

extern void llr_work_await(LlrNode *node, int64 deadline_ms);
extern bool llr_work_is_running(void);
extern int llr_remote_lock_timeout_ms(void);

/* Run the application's SQL on a node that has joined.  The result is left in pg.result. */
extern void llr_work_run(LlrConnection *connection, LlrPgWork *work, int64 deadline_ms);

/* Ask an open branch whether it has written, which its participant then says.  False if that fails.
 */
extern bool llr_work_probe(LlrConnection *connection);

#endif
