/*
 * pg_settings.h
 *	  The application's settings on a PostgreSQL node; pg_settings.c has the story.
 *
 * The SQL here is shared with pg_identify.c and with a backend's handling of postgres_fdw's
 * sessions.  A doubled percent sign shows that a macro is for use in a printf format.
 */
#ifndef LLR_PG_SETTINGS_H
#define LLR_PG_SETTINGS_H

#include "postgres/pg_node.h"

/* The characters that we recognise in the name of a custom setting. */
#define LLR_SETTING_CHARACTERS "abcdefghijklmnopqrstuvwxyz0123456789_."

/* clang-format off */

/* A time-out in milliseconds.  Every unit that the server shows is valid in an interval. */
#define LLR_TIMEOUT_SQL(name) \
	"pg_catalog.round(EXTRACT(epoch FROM pg_catalog.current_setting('" name "')::interval) * 1000)"

/*
 * An aggregate that packs rows of "name" and "value" into one value, in the order of "rank".  That
 * value is JSON in hexadecimal, so no client_encoding can alter it.
 */
#define LLR_PACK_SQL \
	"pg_catalog.encode(pg_catalog.convert_to(pg_catalog.json_agg(ARRAY[name, value] ORDER BY rank)" \
	"::pg_catalog.text, pg_catalog.getdatabaseencoding()), 'hex')"

/*
 * A query for "proname", "prorettype" and "body" of the functions that may set something, leaving
 * out those of the system and of extensions.  Deparsing a body in standard SQL locks its tables, so
 * that is done only if it calls set_config(), whose OID is 2078.  Such a body is found through the
 * whole row, since PostgreSQL 13 has no column for it.
 */
#define LLR_FUNCTIONS_SQL(condition) \
	"SELECT * FROM (SELECT proname, prorettype, CASE WHEN prosrc = '' AND p::pg_catalog.text LIKE '%%:funcid 2078 %%'" \
	" THEN pg_catalog.pg_get_functiondef(p.oid) ELSE prosrc END COLLATE pg_catalog.\"C\" AS body" \
	" FROM pg_catalog.pg_proc p WHERE p.oid >= 16384::pg_catalog.oid" condition \
	" AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend d" \
	"  WHERE d.classid = p.tableoid AND d.objid = p.oid AND d.deptype = 'e') OFFSET 0) AS f" \
	" WHERE body ILIKE '%%set%%'"

/* Given that query as "f": the names of the custom settings that the functions set. */
#define LLR_NAMES_SQL \
	"SELECT pg_catalog.lower(m[1]) AS name FROM f, pg_catalog.regexp_matches(body," \
	" $$(?:set_config\\s*\\(\\s*'+|set\\s+(?:local\\s+|session\\s+)?)(\\w+(?:\\.\\w+)+)$$, 'gi') m" \
	" WHERE body ~* $$set(_config|\\s+(local\\s+|session\\s+)?\\w+\\.)$$"

/*
 * Given that query as "f": the functions whose settings may outlast the transaction.  They have SET
 * without LOCAL, RESET, or a set_config() that is not plainly local or does not spell out its name.
 * A trigger function runs without being named, so it is listed as LLR_ANY_STATEMENT.
 */
#define LLR_ANY_STATEMENT "*"
#define LLR_SETTERS_SQL \
	"SELECT CASE WHEN prorettype = 'pg_catalog.trigger'::pg_catalog.regtype THEN '" LLR_ANY_STATEMENT "'" \
	" ELSE pg_catalog.lower(proname) END AS name FROM f WHERE proname ~ '^[ -~]*$' AND (" \
	" body ~* $$(^|[;']|begin|then|else|loop)\\s*(re)?set\\s$$ AND body ~* $$" \
	"(^|[;']|\\m(begin|then|else|loop)\\M)\\s*(reset\\s|set\\s+(?!\\s|(local|constraints|transaction)\\M))$$" \
	" OR body ILIKE '%%set_config%%' AND body ~* $$" \
	"set_config\\s*\\(((?![^;]*,\\s*true\\s*\\))|[^;]*,\\s*false\\s*\\)|\\s*[^'\\s])$$)"

/* The settings that PgBouncer applies to whichever backend it gives us, packed. */
#define LLR_POOLERS_SQL \
	"(SELECT " LLR_PACK_SQL " FROM (SELECT name, pg_catalog.current_setting(name) AS value, 0 AS rank" \
	" FROM pg_catalog.unnest('{client_encoding, DateStyle, IntervalStyle, TimeZone, application_name," \
	" standard_conforming_strings}'::pg_catalog.text[]) AS name) AS c)"

/* clang-format on */

/* pg_setting_names.c */
extern void llr_pg_note_statement(LlrPgNode *pg, const LlrStatement *statement);

/* pg_settings.c */
extern void llr_pg_add_changed_sql(const LlrPgNode *pg, LlrBuffer *sql);
extern void llr_pg_add_unpack_sql(const char *packed, bool local, LlrBuffer *sql);
extern void llr_pg_queue_settings(LlrPgNode *pg);
extern void llr_pg_end_settings(LlrPgNode *pg, bool committed);
extern bool llr_pg_check_settings(LlrPgNode *pg);
extern void llr_pg_forget_settings(LlrPgNode *pg);

#endif
