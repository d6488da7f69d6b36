/*
 * share.h
 *	  A connection that llr shares with postgres_fdw.
 */
#ifndef LLR_SHARE_H
#define LLR_SHARE_H

#include "connection/connection_cache.h"
#include "connection/fdw_internals.h"

typedef enum LlrShareState
{
	LLR_SHARE_SHARED,
	LLR_SHARE_LOST,
	LLR_SHARE_TAKEN_KEEP,
	LLR_SHARE_TAKEN_CLOSE
} LlrShareState;

/* Lasts from the first use in a transaction until the connection has been returned. */
typedef struct LlrShare
{
	LlrShareState state;
	LlrFdwEntry *entry;
	PGconn *connection;
	PQnoticeReceiver receiver; /* postgres_fdw's, while we have the connection */
	bool writing;
	unsigned cursor; /* that a scan has left open, or 0 */
} LlrShare;

#define foreach_shared(connection, cell)                                                           \
	foreach (cell, llr_connection_cache())                                                         \
		if (((connection) = lfirst(cell))->share != NULL)

extern bool llr_share_is_taken(const LlrShare *share);
extern void llr_share_inspect(LlrConnection *connection, LlrFdwEntry *entry);
extern void llr_share_begin(LlrConnection *connection, PGconn *open);
extern void llr_share_require_intact(LlrConnection *connection);
extern PGconn *llr_open_connection(const LlrConnection *connection);

extern void llr_count_open_table(const EState *executor);
extern bool llr_has_open_tables(void);
extern void llr_refuse_open_tables(void);

extern bool llr_share_is_busy(const LlrConnection *connection);
extern void llr_share_borrow(LlrConnection *connection);
extern void llr_share_return(LlrConnection *connection);

extern void llr_share_take(LlrConnection *connection);
extern bool llr_share_take_idle(LlrConnection *connection);
extern void llr_share_close_later(LlrConnection *connection);
extern void llr_share_give_back_all(void);

#endif
