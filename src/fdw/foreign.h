/*
 * foreign.h
 *	  postgres_fdw's transactions as branches.
 *
 * While the transaction runs, the connection and its savepoints are postgres_fdw's, and llr.exec()
 * borrows it for one statement at a time.  At the vote we take it, and return it after phase two.
 */
#ifndef LLR_FOREIGN_H
#define LLR_FOREIGN_H

#include "connection/connection.h"
#include "connection/fdw_internals.h"

/* foreign_share.c */

/* Make the entry's transaction part of ours. */
extern LlrConnection *llr_foreign_note(LlrFdwEntry *entry, bool writing);

/* Raise an error if llr.exec() has a branch there on a connection of its own. */
extern void llr_foreign_refuse_unshared(Oid server);

/* Leave a scan's cursor for the commit to close, if that is safe. */
extern void llr_foreign_leave_cursor(ForeignScanState *scan);

/* The connection that llr.exec() shares with foreign tables, or NULL if the node has none. */
extern LlrConnection *llr_foreign_share(const ForeignServer *server, Oid mapping);
extern void llr_foreign_borrow(LlrConnection *connection);
extern void llr_foreign_return(LlrConnection *connection);

/* What the branch is on, whether that is postgres_fdw's or our own.  NULL if nothing is open. */
extern PGconn *llr_open_connection(const LlrConnection *connection);

/* Have postgres_fdw give a branch that is shared already the savepoints that it lacks. */
extern void llr_foreign_catch_up(LlrConnection *connection);

/* Outside a transaction: take postgres_fdw's connection, if it has one, until the next "give back".
 */
extern bool llr_foreign_take_idle(LlrConnection *connection);

/* Whether postgres_fdw is waiting for an answer on the connection, which is then not ours to use.
 */
extern bool llr_foreign_is_busy(const LlrConnection *connection);

/* For the coordinator.  Only the first can fail. */
extern void llr_foreign_take(void);
extern void llr_foreign_close_later(LlrConnection *connection); /* once it has been taken */
extern void llr_foreign_give_back(void);

/* foreign_wrapper.c */
extern bool llr_foreign_has_open_tables(void);
extern void llr_foreign_refuse_open_tables(void);

/* foreign_others.c */
extern void llr_foreign_watch_unregistered(void);  /* when the module is loaded */
extern void llr_foreign_refuse_unregistered(void); /* after a statement, if that is an error */
extern void llr_foreign_check_unregistered(void);  /* at the commit */

/* Whether the transaction may have written to a foreign table of a server that is not a node. */
extern bool llr_foreign_wrote_unregistered(void);

/* Before a server becomes a node: such a write would commit on its own, and no longer be noticed.
 */
extern void llr_foreign_refuse_earlier_write(const ForeignServer *server);

#endif
