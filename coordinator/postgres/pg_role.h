/*
 * pg_role.h
 *	  SQL with which llr's own statements get by, whatever role the application has switched to.
 *
 * The application may have run SET ROLE or SET SESSION AUTHORIZATION, and a database may set a role
 * for all of its sessions.  Its own statements and deferred triggers must run as that role.  Ours
 * need the rights of the role that logged in, so we switch for as long as one takes, and then
 * switch back.  What to switch back to is kept in two custom settings, which saves a round trip.
 */
#ifndef LLR_PG_ROLE_H
#define LLR_PG_ROLE_H

/* clang-format off */

/* These are lists of expressions.  "local" is the text of set_config()'s last argument. */
#define LLR_SAVE_ROLE_SQL(local) \
	"pg_catalog.set_config('llr_client.saved_user', session_user, " local ")," \
	" pg_catalog.set_config('llr_client.saved_role', pg_catalog.current_setting('role'), " local ")"

#define LLR_DEFAULT_ROLE_SQL(local) \
	"pg_catalog.set_config('session_authorization', NULL, " local ")," \
	" pg_catalog.set_config('role', NULL, " local ")"

/* It does nothing unless a role has been saved. */
#define LLR_RESTORE_ROLE_SQL(local) \
	"CASE WHEN pg_catalog.length(pg_catalog.current_setting('llr_client.saved_user', true))::pg_catalog.bool" \
	" THEN pg_catalog.concat(" \
	"pg_catalog.set_config('session_authorization', pg_catalog.current_setting('llr_client.saved_user'), " local ")," \
	" pg_catalog.set_config('role', pg_catalog.current_setting('llr_client.saved_role'), " local ")," \
	" pg_catalog.set_config('llr_client.saved_user', '', " local ")) END"

/* Outside the application's transactions: a role set for the database yields to a mightier login. */
#define LLR_OWN_ROLE_SQL \
	LLR_DEFAULT_ROLE_SQL("true") ", CASE WHEN pg_catalog.pg_has_role(session_user, current_user, 'USAGE')" \
	" THEN pg_catalog.set_config('role', 'none', true) END"

#define LLR_MAY_ENLIST_SQL \
	"pg_catalog.has_function_privilege('llr.enlist(pg_catalog.text[], integer[], bigint[], bigint[]," \
	" pg_catalog.text, boolean)'::pg_catalog.regprocedure, 'EXECUTE')"

/* Inside one, a statement ahead of a call to the extension.  Restore the role after that call. */
#define LLR_ROLE_FOR_LOG_SQL \
	"SELECT CASE WHEN NOT " LLR_MAY_ENLIST_SQL " THEN pg_catalog.concat(" \
	LLR_SAVE_ROLE_SQL("true") ", " LLR_DEFAULT_ROLE_SQL("true") "," \
	" CASE WHEN NOT " LLR_MAY_ENLIST_SQL " THEN pg_catalog.set_config('role', 'none', true) END) END"

/* clang-format on */

#endif
