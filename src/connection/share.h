/*
 * share.h
 *	  A connection that llr shares with postgres_fdw: see share.c.
 */
#ifndef LLR_SHARE_H
#define LLR_SHARE_H

#include "connection/connection_cache.h"
#include "connection/fdw_internals.h"

/*
 * The life cycle of a share:
 *
 *	1. SHARED, from the connection's first use in a transaction.  It is postgres_fdw's, and we
 *	   borrow it for single statements.  If the transaction aborts now, postgres_fdw rolls back.
 *	2. LOST, if the connection breaks, or postgres_fdw replaces it or fails to roll back one of its
 *	   savepoints.  Any further use raises an error, and so does the vote.
 *	3. Otherwise TAKEN_KEEP or TAKEN_CLOSE, from the vote on.  The connection is out of
 *	   postgres_fdw's cache, and ending its transaction is up to us.  It is to be closed afterwards
 *	   if postgres_fdw would not have kept it, or if we cannot tell what state its session is in.
 *	4. The share is freed once the branch is finished.  If phase two is not waited for, that can be
 *	   as late as the next transaction.
 */
typedef enum LlrShareState
{
	LLR_SHARE_SHARED,
	LLR_SHARE_LOST,
	LLR_SHARE_TAKEN_KEEP,
	LLR_SHARE_TAKEN_CLOSE
} LlrShareState;

typedef struct LlrShare
{
	LlrShareState state;
	LlrFdwEntry *entry;        /* in postgres_fdw's cache */
	PGconn *connection;        /* that the entry had when the share began */
	PQnoticeReceiver receiver; /* postgres_fdw's, saved while we borrow the connection */
	bool writing;              /* it has been used for more than scans */
	unsigned cursor;           /* the number of one that a scan has left open, or 0 */
	bool has_statements;       /* postgres_fdw may have prepared some, for a modification */

	/* For following postgres_fdw's savepoints. */
	int depth;            /* the local nesting level at the last use, less the levels since ended */
	uint64 rollbacks_due; /* what entry->rollbacks must have reached, or 0 if nothing has aborted */
} LlrShare;

/* Visit each cached LlrConnection that has a share. */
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

extern bool llr_share_leaks_statements(const LlrShare *share);
extern void llr_share_take(LlrConnection *connection);
extern bool llr_share_take_idle(LlrConnection *connection);
extern void llr_share_close_later(LlrConnection *connection);
extern void llr_share_give_back_all(void);

#endif
