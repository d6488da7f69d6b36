/*
 * pg_role.h
 *	  SQL that gives llr's own statements the rights they need, whatever the current role is.
 *
 * The application may have run SET ROLE or SET SESSION AUTHORIZATION, and a database may set a role
 * for all of its sessions.  The application's statements and deferred triggers must run as that
 * role.  llr's statements need the rights of the role that logged in, so we switch for as long as
 * one takes, and then switch back.  The role to return to is kept on the server, in two custom
 * settings, which saves the round trip of asking for it.
 *
 * Before 13.17, 14.14, 15.9, 16.5 and 17.1, a server that undoes a change of session_authorization
 * at the end of a transaction also drops the role, even if the user's name had stayed the same. The
 * application would go on with rights that it had given up.  So we never set that to the name which
 * it has already, and on those releases our own statements leave it alone while a role is set.
 *
 * A parameter "local" is the text of set_config()'s last argument, "true" or "false".
 */
#ifndef LLR_PG_ROLE_H
#define LLR_PG_ROLE_H

/* clang-format off */

/* A condition that holds unless the server is one of those old releases, and a role is set. */
#define LLR_KEEPS_ROLE_SQL \
	"(pg_catalog.texteq(pg_catalog.current_setting('role'), 'none')" \
	" OR pg_catalog.textregexne(pg_catalog.current_setting('server_version_num')," \
	" '^(1300(0|1[0-6])|1400(0|1[0-3])|15000[0-8]|16000[0-4]|170000)'))"

/* A list of expressions that saves the current role, for LLR_RESTORE_ROLE_SQL. */
#define LLR_SAVE_ROLE_SQL(local) \
	"pg_catalog.set_config('llr_client.saved_user', session_user, " local ")," \
	" pg_catalog.set_config('llr_client.saved_role', pg_catalog.current_setting('role'), " local ")"

/* A list of expressions that returns to the role with which the session started. */
#define LLR_DEFAULT_ROLE_SQL(local) \
	"pg_catalog.set_config('session_authorization', NULL, " local ")," \
	" pg_catalog.set_config('role', NULL, " local ")"

/* LLR_DEFAULT_ROLE_SQL("true") for llr's own statements, which can do with the session's user. */
#define LLR_FIRST_ROLE_SQL \
	"CASE WHEN " LLR_KEEPS_ROLE_SQL \
	" THEN pg_catalog.set_config('session_authorization', NULL, true) END," \
	" pg_catalog.set_config('role', NULL, true)"

/* An expression that returns to the saved role, and does nothing if none has been saved. */
#define LLR_RESTORE_ROLE_SQL(local) \
	"CASE WHEN pg_catalog.length(pg_catalog.current_setting('llr_client.saved_user', true))::pg_catalog.bool" \
	" THEN pg_catalog.concat(" \
	"CASE WHEN pg_catalog.textne(session_user, pg_catalog.current_setting('llr_client.saved_user'))" \
	" THEN pg_catalog.set_config('session_authorization', pg_catalog.current_setting('llr_client.saved_user'), " local ") END," \
	" pg_catalog.set_config('role', pg_catalog.current_setting('llr_client.saved_role'), " local ")," \
	" pg_catalog.set_config('llr_client.saved_user', '', " local ")) END"

/*
 * A list of expressions for our own transactions.  It returns to the role with which the session
 * started, and from there to the role that logged in, if that has all the other's privileges.
 */
#define LLR_OWN_ROLE_SQL \
	LLR_FIRST_ROLE_SQL ", CASE WHEN pg_catalog.pg_has_role(session_user, current_user, 'USAGE')" \
	" THEN pg_catalog.set_config('role', 'none', true) END"

#define LLR_MAY_ENLIST_SQL \
	"pg_catalog.has_function_privilege('llr.enlist(pg_catalog.text[], integer[], bigint[], bigint[]," \
	" pg_catalog.text, boolean)'::pg_catalog.regprocedure, 'EXECUTE')"

/*
 * A statement for the application's transaction, ahead of a call to the extension.  If the current
 * role may not make the call, it tries the session's first role, and then the one that logged in.
 * Restore the role after the call.
 */
#define LLR_ROLE_FOR_LOG_SQL \
	"SELECT CASE WHEN NOT " LLR_MAY_ENLIST_SQL " THEN pg_catalog.concat(" \
	LLR_SAVE_ROLE_SQL("true") ", " LLR_FIRST_ROLE_SQL "," \
	" CASE WHEN NOT " LLR_MAY_ENLIST_SQL " THEN pg_catalog.set_config('role', 'none', true) END) END"

/* clang-format on */

#endif
