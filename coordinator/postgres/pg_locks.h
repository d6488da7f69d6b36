/*
 * pg_locks.h
 *	  Pieces of SQL that find who waits for a prepared transaction.
 *
 * pg_activity.c and the deadlock detector use them.  A prepared transaction has no pid, and
 * pg_blocking_pids() reports every one of them as 0.  So we find its locks through the lock on its
 * own transaction id, with which they share a virtualtransaction.  Its waiters are the backends
 * that want a conflicting lock on the same object.
 */
#ifndef LLR_PG_LOCKS_H
#define LLR_PG_LOCKS_H

/* clang-format off */

/*
 * Two queries for a WITH clause.  "locks" is pg_locks, with the locked object as "target" and the
 * mode's number as "strength".  "prepared_locks" has the rows of prepared transactions, each with
 * that transaction's id as "prepared_xid".  It leaves out predicate locks, which block nobody.
 */
#define LLR_LOCKS_SQL \
	"locks AS MATERIALIZED (SELECT *, pg_catalog.concat(ROW(locktype, database, relation, page," \
	"  tuple, virtualxid, transactionid, classid, objid, objsubid)) AS target," \
	"  pg_catalog.array_position('{AccessShareLock, RowShareLock, RowExclusiveLock," \
	"   ShareUpdateExclusiveLock, ShareLock, ShareRowExclusiveLock, ExclusiveLock," \
	"   AccessExclusiveLock}'::pg_catalog.text[], mode) AS strength FROM pg_catalog.pg_locks)," \
	" prepared_locks AS (SELECT own.transactionid AS prepared_xid, l.*" \
	"  FROM locks own JOIN locks l USING (virtualtransaction)" \
	"  WHERE own.pid IS NULL AND l.pid IS NULL AND l.strength IS NOT NULL)"

/* Whether two such rows, given by their aliases, conflict.  The array is lock.c's LockConflicts. */
#define LLR_LOCKS_CONFLICT_SQL(one, other) \
	one ".target = " other ".target AND pg_catalog.substr((" \
	"'{-------x, ------xx, ----xxxx, ---xxxxx, --xx-xxx, --xxxxxx, -xxxxxxx, xxxxxxxx}'" \
	"::pg_catalog.text[])[" one ".strength], " other ".strength, 1) = 'x'"

/* clang-format on */

#endif
