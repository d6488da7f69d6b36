-- What users expect of an extension.  Default privileges do not reach its objects.
ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO pg_monitor;
ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO pg_monitor;
CREATE EXTENSION llr;
SELECT has_table_privilege('pg_monitor', 'llr.log', 'DELETE') AS deletes,
	has_function_privilege('pg_monitor', 'llr.adopt()', 'EXECUTE') AS adopts,
	has_function_privilege('pg_monitor', 'llr.exec(text, text, "char")', 'EXECUTE') AS executes;
ALTER DEFAULT PRIVILEGES REVOKE ALL ON TABLES FROM pg_monitor;
ALTER DEFAULT PRIVILEGES REVOKE ALL ON FUNCTIONS FROM pg_monitor;

-- Every object has a comment.
SELECT pg_describe_object(d.classid, d.objid, 0) AS uncommented
FROM pg_depend d JOIN pg_extension e ON e.oid = d.refobjid
WHERE e.extname = 'llr' AND d.deptype = 'e' AND d.classid <> 'pg_type'::regclass
	AND NOT EXISTS (SELECT FROM pg_description c WHERE (c.classoid, c.objoid) = (d.classid, d.objid));

-- Whatever runs with the owner's rights has its search_path pinned.
SELECT oid::regprocedure AS unpinned FROM pg_proc
WHERE pronamespace = 'llr'::regnamespace AND prosecdef
	AND NOT coalesce('search_path=pg_catalog, pg_temp' = ANY (proconfig), false);

-- All that everybody may do.
SELECT oid::regprocedure FROM pg_proc
WHERE pronamespace = 'llr'::regnamespace AND has_function_privilege('public', oid, 'EXECUTE');
SELECT oid::regclass FROM pg_class
WHERE relnamespace = 'llr'::regnamespace AND relkind IN ('r', 'v')
	AND has_table_privilege('public', oid, 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE');

-- No role of ours can change a table.
SELECT role, oid::regclass
FROM pg_class, unnest(ARRAY['llr_application', 'llr_monitor', 'llr_admin']) AS role
WHERE relnamespace = 'llr'::regnamespace AND relkind IN ('r', 'v')
	AND has_table_privilege(role, oid, 'INSERT, UPDATE, DELETE, TRUNCATE');

SET ROLE llr_application;
BEGIN;
SELECT llr.commit() \g /dev/null
DELETE FROM llr.log;
SELECT llr.adopt();
SELECT llr.add_node('a', 'dbname=a');
SET ROLE llr_monitor;
SELECT (SELECT count(*) FROM llr.log) AS log, (SELECT count(*) FROM llr.nodes) AS nodes,
	(SELECT count(*) FROM llr.in_doubt) AS in_doubt, (SELECT count(*) FROM llr.heuristics) AS heuristics,
	(SELECT count(*) FROM llr.stats) AS stats;
SELECT llr.gid();
SELECT llr.recover();
SET ROLE llr_admin;
SELECT * FROM llr.recover();
SELECT llr.collect(), llr.adopt();
RESET ROLE;

SELECT name, boot_val, unit, context FROM pg_settings
WHERE name IN ('llr.recovery_interval', 'llr.retention', 'llr.decision_timeout', 'llr.abandon_after',
	'llr.wait') ORDER BY name;
\set VERBOSITY sqlstate
SET llr.wiat = decision;

-- A transaction that has a gid can drop the log that its record was to go in.
BEGIN;
SELECT llr.gid() \g /dev/null
DROP EXTENSION llr;
COMMIT;

-- A schema that somebody else could tamper with is refused.
ALTER SCHEMA llr OWNER TO llr_application;
\set VERBOSITY terse
CREATE EXTENSION llr;
DROP SCHEMA llr;
