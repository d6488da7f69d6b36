/*
 * launcher.h
 *	  The background worker that keeps one resolver running in each database that has llr.
 */
#ifndef LLR_LAUNCHER_H
#define LLR_LAUNCHER_H

extern void llr_launcher_register(void);
extern void llr_resolver_request(void);
extern void llr_resolver_end_transaction(bool committed);
extern void llr_launcher_wake(void);
extern bool llr_database_is_locked(Oid database);

#endif
