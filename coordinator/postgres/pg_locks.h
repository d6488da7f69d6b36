/*
 * pg_locks.h
 *	  Pieces of SQL that find who waits for a prepared transaction.
 *
 * A prepared transaction has no pid, and pg_blocking_pids() calls every one of them 0.  So its
 * locks are found through the one on its own id, and those who wait through the table of conflicts.
 */
#ifndef LLR_PG_LOCKS_H
#define LLR_PG_LOCKS_H

/* clang-format off */

/*
 * Two queries for a WITH clause.  "locks" is pg_locks; "prepared_locks" has the rows of prepared
 * transactions, each with that transaction's id as "prepared_xid".  Predicate locks block nobody.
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

/* Whether two such rows, given by their aliases, conflict. */
#define LLR_LOCKS_CONFLICT_SQL(one, other) \
	one ".target = " other ".target AND pg_catalog.substr((" \
	"'{-------x, ------xx, ----xxxx, ---xxxxx, --xx-xxx, --xxxxxx, -xxxxxxx, xxxxxxxx}'" \
	"::pg_catalog.text[])[" one ".strength], " other ".strength, 1) = 'x'"

/* clang-format on */

#endif
