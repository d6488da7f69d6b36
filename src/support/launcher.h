/*
 * launcher.h
 *	  The background worker that keeps one resolver running in each database that has llr.
 */
#ifndef LLR_LAUNCHER_H
#define LLR_LAUNCHER_H

/* When the module is preloaded. */
extern void llr_launcher_register(void);

/* See that this database gets a resolver.  Cheap if it has one. */
extern void llr_resolver_request(void);

/* Repeat the transaction's request, now that a resolver can see its work.  Cannot fail. */
extern void llr_resolver_end_transaction(bool committed);

extern void llr_launcher_wake(void);

/* Whether a command is waiting to have the database to itself.  Needs a transaction. */
extern bool llr_database_is_locked(Oid database);

#endif
