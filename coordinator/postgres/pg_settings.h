/*
 * pg_settings.h
 *	  Keeps what the application has set on a PostgreSQL node as a direct connection would.
 */
#ifndef LLR_PG_SETTINGS_H
#define LLR_PG_SETTINGS_H

#include "postgres/pg_node.h"

#define LLR_SETTING_CHARACTERS "abcdefghijklmnopqrstuvwxyz0123456789_."

/* clang-format off */

/* A time-out in milliseconds.  Each unit that the server shows is one that an interval takes. */
#define LLR_TIMEOUT_SQL(name) \
	"pg_catalog.round(EXTRACT(epoch FROM pg_catalog.current_setting('" name "')::interval) * 1000)"

/* An aggregate over such rows, which may have a "rank" to order them.  Its value is ASCII. */
#define LLR_PACK_SQL \
	"pg_catalog.encode(pg_catalog.convert_to(pg_catalog.json_agg(ARRAY[name, value] ORDER BY rank)" \
	"::pg_catalog.text, pg_catalog.getdatabaseencoding()), 'hex')"

/*
 * A query for the database's own functions that may set something: each one's "proname",
 * "prorettype" and "body".
 * Deparsing a body in standard SQL locks its tables, so that is done only if it calls set_config().
 */
#define LLR_FUNCTIONS_SQL(condition) \
	"SELECT * FROM (SELECT proname, prorettype, CASE WHEN prosqlbody::pg_catalog.text LIKE '%%:funcid 2078 %%'" \
	" THEN pg_catalog.pg_get_function_sqlbody(p.oid) ELSE prosrc END COLLATE pg_catalog.\"C\" AS body" \
	" FROM pg_catalog.pg_proc p WHERE p.oid >= 16384::pg_catalog.oid" condition \
	" AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend d" \
	"  WHERE d.classid = p.tableoid AND d.objid = p.oid AND d.deptype = 'e') OFFSET 0) AS f" \
	" WHERE body ILIKE '%%set%%'"

/* Over such rows as "f": the names of the custom settings that they set. */
#define LLR_NAMES_SQL \
	"SELECT pg_catalog.lower(m[1]) AS name FROM f, pg_catalog.regexp_matches(body," \
	" $$(?:set_config\\s*\\(\\s*'+|set\\s+(?:local\\s+|session\\s+)?)(\\w+(?:\\.\\w+)+)$$, 'gi') m" \
	" WHERE body ~* $$set(_config|\\s+(local\\s+|session\\s+)?\\w+\\.)$$"

/*
 * The names of those that have SET without LOCAL, RESET, or a set_config() that is not plainly for
 * the transaction or does not spell out its name.  No statement names a trigger function, so those
 * are listed as LLR_ANY_STATEMENT.
 */
#define LLR_ANY_STATEMENT "*"
#define LLR_SETTERS_SQL \
	"SELECT CASE WHEN prorettype = 'pg_catalog.trigger'::pg_catalog.regtype THEN '" LLR_ANY_STATEMENT "'" \
	" ELSE pg_catalog.lower(proname) END AS name FROM f WHERE proname ~ '^[ -~]*$' AND (" \
	" body ~* $$(^|[;']|begin|then|else|loop)\\s*(re)?set\\s$$ AND body ~* $$" \
	"(^|[;']|\\m(begin|then|else|loop)\\M)\\s*(reset\\s|set\\s+(?!\\s|(local|constraints|transaction)\\M))$$" \
	" OR body ILIKE '%%set_config%%' AND body ~* $$" \
	"set_config\\s*\\(((?![^;]*,\\s*true\\s*\\))|[^;]*,\\s*false\\s*\\)|\\s*[^'\\s])$$)"

/* PgBouncer gives these to whichever session it lends us. */
#define LLR_POOLERS_SQL \
	"(SELECT " LLR_PACK_SQL " FROM (SELECT name, pg_catalog.current_setting(name) AS value, 0 AS rank" \
	" FROM pg_catalog.unnest('{client_encoding, DateStyle, IntervalStyle, TimeZone, application_name," \
	" standard_conforming_strings}'::pg_catalog.text[]) AS name) AS c)"

/* clang-format on */

/* Note what one of the application's statements may set, before it is sent. */
extern void llr_pg_note_statement(LlrPgNode *pg, const LlrStatement *statement);

/*
 * Append a query with a row for each setting that the application may have changed, the role
 * aside: its "name" and its "value".
 */
extern void llr_pg_add_changed_sql(const LlrPgNode *pg, LlrBuffer *sql);

/* Append a statement that sets them again from that value. */
extern void llr_pg_add_unpack_sql(const char *packed, bool local, LlrBuffer *sql);

/* Ahead of BEGIN: give a new session the application's settings. */
extern void llr_pg_queue_settings(LlrPgNode *pg);

/*
 * Once the transaction is over and the node is idle, but before it leaves: take note of what the
 * transaction has set, or undo it.  That may start an action, whose reply does not matter.
 */
extern void llr_pg_end_settings(LlrPgNode *pg, bool committed);

/* Whether the settings are there for a new branch.  If not, it says so once, as the node's error.
 */
extern bool llr_pg_check_settings(LlrPgNode *pg);

extern void llr_pg_forget_settings(LlrPgNode *pg);

#endif
