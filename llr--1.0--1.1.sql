-- Updates the extension from 1.0 to 1.1.  A new installation runs llr--1.0.sql and then this file.
\echo Use "ALTER EXTENSION llr UPDATE TO '1.1'" to load this file. \quit

---- For applications ----

-- "char" casts implicitly to text, but its category has no preferred type.  A parameter of that
-- type matches the forms for "any" and for text[] equally well, so it needs forms of its own.
CREATE FUNCTION llr.exec(node text, sql text, param "char") RETURNS bigint
	LANGUAGE C AS 'MODULE_PATHNAME', 'llr_exec_remote';
CREATE FUNCTION llr.exec(node text, sql text, param "char", VARIADIC params text[]) RETURNS bigint
	LANGUAGE C AS 'MODULE_PATHNAME', 'llr_exec_remote';
CREATE FUNCTION llr.query(node text, sql text, param "char") RETURNS SETOF record
	LANGUAGE C AS 'MODULE_PATHNAME', 'llr_query_remote';
CREATE FUNCTION llr.query(node text, sql text, param "char", VARIADIC params text[]) RETURNS SETOF record
	LANGUAGE C AS 'MODULE_PATHNAME', 'llr_query_remote';

COMMENT ON FUNCTION llr.exec(text, text, "char") IS 'run a statement with parameters on a node';
COMMENT ON FUNCTION llr.exec(text, text, "char", text[]) IS 'run a statement with parameters on a node';
COMMENT ON FUNCTION llr.query(text, text, "char") IS 'read rows from a node, with parameters';
COMMENT ON FUNCTION llr.query(text, text, "char", text[]) IS 'read rows from a node, with parameters';

---- Privileges ----

-- A new function is open to PUBLIC, and to whomever ALTER DEFAULT PRIVILEGES has let in.  Only the
-- new ones are closed here, so that what an administrator has granted on the others stays.
DO $$
DECLARE
	item record;
BEGIN
	FOR item IN
		SELECT DISTINCT p.oid::regprocedure AS function,
			CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END AS role
		FROM pg_catalog.pg_proc p,
			pg_catalog.aclexplode(coalesce(p.proacl, pg_catalog.acldefault('f', p.proowner))) a
		WHERE a.grantee <> p.proowner AND p.oid = ANY (ARRAY[
			'llr.exec(text, text, "char")', 'llr.exec(text, text, "char", text[])',
			'llr.query(text, text, "char")', 'llr.query(text, text, "char", text[])'
			]::regprocedure[]::oid[])
	LOOP
		EXECUTE pg_catalog.format('REVOKE ALL ON FUNCTION %s FROM %s', item.function, item.role);
	END LOOP;
END $$;

GRANT EXECUTE ON FUNCTION llr.exec(text, text, "char"), llr.exec(text, text, "char", text[]),
	llr.query(text, text, "char"), llr.query(text, text, "char", text[]) TO llr_application, llr_admin;
