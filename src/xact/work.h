/*
 * work.h
 *	  Runs statements on one node, and waits for them.
 */
#ifndef LLR_WORK_H
#define LLR_WORK_H

#include "base/clock.h"
#include "connection/connection.h"
#include "engine/waiter.h"

extern LlrWaiter llr_node_waiter;

extern void llr_work_await(LlrNode *node, int64 deadline_ms);
extern bool llr_work_is_running(void);
extern void llr_work_end_transaction(void);
extern int llr_remote_lock_timeout_ms(void);
extern void llr_work_run(LlrConnection *connection, LlrPgWork *work, int64 deadline_ms);
extern bool llr_work_probe(LlrConnection *connection);

#endif
