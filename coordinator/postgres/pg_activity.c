/*
 * pg_activity.c
 *	  Queries that show people what is going on at a PostgreSQL node.
 *
 * "llr status" and the extension's views run them, as any role, to show what each prepared branch
 * holds up and which sessions of the library have a transaction open.  Nothing is decided on their
 * results.  pg_activity.h describes the columns.
 */
#include "postgres/pg_activity.h"

#include <string.h>

#include "postgres/pg_locks.h"
#include "postgres/tag.h"

/* Sorted by branch and kind in byte order, for the binary search below. */
/* clang-format off */
const char llr_pg_impact_sql[] =
	"WITH RECURSIVE " LLR_LOCKS_SQL ","
	" branches AS (SELECT gid, transaction FROM pg_catalog.pg_prepared_xacts"
	"  WHERE database = pg_catalog.current_database() AND gid ~ '^llr[ -~]*$'),"
	" held AS (SELECT b.gid, l.* FROM branches b"
	"  JOIN prepared_locks l ON l.prepared_xid = b.transaction),"
	" queues AS MATERIALIZED (SELECT pid, pg_catalog.pg_blocking_pids(pid) AS behind"
	"  FROM locks WHERE NOT granted),"
	" blocked AS (SELECT h.gid, w.pid FROM held h, locks w"
	"  WHERE NOT w.granted AND " LLR_LOCKS_CONFLICT_SQL("h", "w")
	"  UNION SELECT b.gid, q.pid FROM blocked b JOIN queues q ON b.pid = ANY (q.behind))"
	" SELECT gid COLLATE pg_catalog.\"C\", 'x', pg_catalog.age(transaction)::pg_catalog.text,"
	"  NULL, NULL, NULL FROM branches"
	" UNION SELECT h.gid, 't', pg_catalog.concat(pg_catalog.quote_ident(n.nspname), '.',"
	"  pg_catalog.quote_ident(c.relname)) COLLATE pg_catalog.\"default\", NULL, NULL, NULL"
	"  FROM held h JOIN pg_catalog.pg_class c ON c.oid = h.relation"
	"  JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace"
	"  WHERE c.relkind IN ('r', 'p', 'm', 'f', 'v')"
	" UNION SELECT b.gid, 'b', b.pid::pg_catalog.text, a.usename::pg_catalog.text,"
	"  a.application_name, (SELECT EXTRACT(epoch FROM pg_catalog.clock_timestamp() -"
	"   pg_catalog.min(waitstart))::pg_catalog.text FROM locks WHERE pid = b.pid)"
	"  FROM blocked b JOIN pg_catalog.pg_stat_activity a USING (pid)"
	" ORDER BY 1, 2, 3";
/* clang-format on */

static int
compare_row(const PGresult *impact, int row, const char *branch, LlrImpactKind kind)
{
	int order = strcmp(PQgetvalue(impact, row, LLR_IMPACT_BRANCH), branch);

	return order != 0 ? order : PQgetvalue(impact, row, LLR_IMPACT_KIND)[0] - (int) kind;
}

/*
 * Step through one branch's rows of one kind in a result of llr_pg_impact_sql, which may be NULL.
 * Start with *row at -1.  Returns false when there are no more.
 */
bool
llr_pg_next_impact(const PGresult *impact, const char *branch, LlrImpactKind kind, int *row)
{
	int low = *row + 1;
	int high = PQntuples(impact);

	while (low < high)
	{
		int middle = low + (high - low) / 2;

		if (compare_row(impact, middle, branch, kind) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	*row = low;
	return low < PQntuples(impact) && compare_row(impact, low, branch, kind) == 0;
}

/*
 * The backends that work for a library session, whose tags are even (see tag.h), and that have a
 * transaction open.  Only some roles may see another session's state, but all can see the lock that
 * every transaction holds on its own virtual id.
 */
const char llr_pg_sessions_sql[] =
	"SELECT pg_catalog.concat('session ', "
	"pg_catalog.lpad(pg_catalog.to_hex(carried_tag), 12, '0')),"
	" pid, usename, CASE WHEN pid IN (SELECT pid FROM pg_catalog.pg_locks WHERE NOT granted)"
	"  THEN 'waiting for a lock' ELSE state END,"
	" EXTRACT(epoch FROM pg_catalog.clock_timestamp() - xact_start)"
	" FROM " LLR_TAGGED_ACTIVITY_SQL " a"
	" WHERE datname = pg_catalog.current_database() AND pid <> pg_catalog.pg_backend_pid()"
	" AND carried_tag % 2 = 0 AND usename IS NOT NULL"
	" AND COALESCE(backend_type = 'client backend', true)"
	" AND pid IN (SELECT pid FROM pg_catalog.pg_locks WHERE locktype = 'virtualxid')";
