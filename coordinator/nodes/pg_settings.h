/*
 * pg_settings.h
 *	  Keeps what the application has set on a PostgreSQL node as a direct connection would.
 */
#ifndef LLR_PG_SETTINGS_H
#define LLR_PG_SETTINGS_H

#include "nodes/pg_node.h"
#include "nodes/pg_statement.h"

/* A time-out in milliseconds.  Each unit that the server shows is one that an interval takes. */
#define LLR_TIMEOUT_SQL(name)                                                                      \
	"pg_catalog.round(EXTRACT(epoch FROM pg_catalog.current_setting('" name "')::interval) * "     \
	"1000)"

/* clang-format off */

/* A FROM clause and a condition: the database's own functions as "p", each with its text as "body". */
#define LLR_FUNCTIONS_SQL(more) \
	" FROM pg_catalog.pg_proc p," \
	" pg_catalog.concat(p.prosrc, pg_catalog.pg_get_function_sqlbody(p.oid)) AS body" more \
	" WHERE p.oid >= 16384::pg_catalog.oid AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend d" \
	"  WHERE d.classid = p.tableoid AND d.objid = p.oid AND d.deptype = 'e')"

/*
 * For pg->setters: the names of those that have SET without LOCAL, RESET, or a set_config() that is
 * not plainly for the transaction or does not spell out its name.  Each is followed by a comma.
 */
#define LLR_SETTERS_SQL \
	"(SELECT pg_catalog.string_agg(DISTINCT pg_catalog.concat(pg_catalog.lower(proname), ','), '')" \
	LLR_FUNCTIONS_SQL("") " AND proname ~ '^[ -~]*$' AND body ~* $$" \
	"set_config\\s*\\((?![^;]*,\\s*true\\s*\\))|set_config\\s*\\(([^;]*,\\s*false\\s*\\)|\\s*[^'\\s])|" \
	"(^|[;']|\\m(begin|then|else|loop)\\M)\\s*(reset\\s|set\\s+(?!\\s|(local|constraints|transaction)\\M))$$)"

/* clang-format on */

/* Note what one of the application's statements may set, before it is sent. */
extern void llr_pg_note_statement(LlrPgNode *pg, const LlrStatement *statement);

/*
 * Append a query with a row for each setting that the application may have changed, the role
 * aside: its "name" and its "value".
 */
extern void llr_pg_add_changed_sql(const LlrPgNode *pg, LlrBuffer *sql);

/* An aggregate over such rows, which may have a "rank" to order them.  Its value is ASCII. */
#define LLR_PACK_SQL                                                                               \
	"pg_catalog.encode(pg_catalog.convert_to(pg_catalog.json_agg(ARRAY[name, value] ORDER BY "     \
	"rank)"                                                                                        \
	"::pg_catalog.text, pg_catalog.getdatabaseencoding()), 'hex')"

/* Append a statement that sets them again from that value. */
extern void llr_pg_add_unpack_sql(const char *packed, bool local, LlrBuffer *sql);

/* Ahead of BEGIN: give the session the application's settings, if it does not have them. */
extern void llr_pg_queue_settings(LlrPgNode *pg);

/*
 * Once the transaction is over and the node is idle, but before it leaves: take note of what the
 * transaction has set.  That may start an action, whose reply does not matter.
 */
extern void llr_pg_end_settings(LlrPgNode *pg, bool committed);

/* Whether the settings are there for a new branch.  If not, it says so once, as the node's error.
 */
extern bool llr_pg_has_settings(LlrPgNode *pg);

extern void llr_pg_forget_settings(LlrPgNode *pg);

#endif
