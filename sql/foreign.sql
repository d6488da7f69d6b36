-- Foreign tables on two servers that were postgres_fdw's.
\i sql/loopback.psql
CREATE EXTENSION postgres_fdw;
\c :remote
CREATE TABLE low (id int PRIMARY KEY, note text);
CREATE TABLE high (LIKE low INCLUDING ALL);
CREATE TABLE trap (id int UNIQUE DEFERRABLE INITIALLY DEFERRED);
CREATE FUNCTION add_low() RETURNS int LANGUAGE sql AS $$INSERT INTO public.low VALUES (77) RETURNING id$$;
CREATE VIEW writes_low AS SELECT add_low() AS id;
\c :home
CREATE SERVER one FOREIGN DATA WRAPPER postgres_fdw
	OPTIONS (host :'host', port :'port', dbname :'remote', async_capable 'on', parallel_commit 'on');
CREATE SERVER two FOREIGN DATA WRAPPER postgres_fdw
	OPTIONS (host :'host', port :'port', dbname :'remote', async_capable 'on', batch_size '10', use_remote_estimate 'on');
CREATE USER MAPPING FOR CURRENT_USER SERVER one OPTIONS (user :'USER');
CREATE USER MAPPING FOR CURRENT_USER SERVER two OPTIONS (user :'USER');
CREATE TABLE item (id int, note text) PARTITION BY RANGE (id);
CREATE TABLE near PARTITION OF item FOR VALUES FROM (-100) TO (0);
CREATE FOREIGN TABLE low PARTITION OF item FOR VALUES FROM (0) TO (100) SERVER one;
CREATE FOREIGN TABLE high PARTITION OF item FOR VALUES FROM (100) TO (200) SERVER two;
CREATE FOREIGN TABLE writes_low (id int) SERVER one;
CREATE FOREIGN TABLE trap (id int) SERVER two;
CREATE TABLE mirrored (id int);
CREATE FUNCTION mirror() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO low VALUES (NEW.id); RETURN NULL; END';
CREATE CONSTRAINT TRIGGER mirror AFTER INSERT ON mirrored INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION mirror();
CREATE VIEW items AS SELECT array_agg(concat(id, note) ORDER BY id) AS items FROM item;
INSERT INTO item VALUES (-1), (1), (101);
\set VERBOSITY sqlstate

-- Does each way of writing survive a commit that fails afterwards?  :fail makes one fail after
-- postgres_fdw has had its turn, since ON COMMIT cannot empty a referenced table.
CREATE TABLE ways (sql text);
INSERT INTO ways VALUES
	('INSERT INTO low VALUES (2)'),
	('INSERT INTO high SELECT generate_series(110, 130)'),
	('INSERT INTO item VALUES (3), (103)'),
	('UPDATE low SET note = ''direct'''),
	('UPDATE low SET note = left(random()::text, 0) || ''row'''),
	('UPDATE item SET id = 4 WHERE id = -1'),
	('DELETE FROM high'),
	('DELETE FROM high WHERE random() >= 0'),
	('COPY item (id) FROM PROGRAM ''echo 5; echo 105'''),
	('TRUNCATE low'),
	('TRUNCATE item'),
	('INSERT INTO mirrored VALUES (6)'),
	('SELECT FROM writes_low WHERE id < 0');
\set fail 'CREATE TEMP TABLE a (id int PRIMARY KEY) ON COMMIT DELETE ROWS; CREATE TEMP TABLE b (id int REFERENCES a)'

-- The control: postgres_fdw alone commits half.
BEGIN; INSERT INTO item VALUES (-9), (9); :fail; COMMIT;
TABLE items;
DELETE FROM low WHERE id = 9;

SELECT llr.add_node('one'), llr.add_node('two'), llr.add_node('one');
SELECT name, origin FROM llr.nodes ORDER BY name;
SELECT sql || '; ' || :'fail' FROM ways \gexec
TABLE items;

-- Each of them prepares.
CREATE TABLE branches (sql text, nodes text[]);
DO $$
DECLARE
	way text;
	id text;
BEGIN
	FOR way IN SELECT sql FROM ways UNION ALL SELECT 'TABLE item' LOOP
		EXECUTE way;
		id := llr.gid();
		COMMIT;
		INSERT INTO branches SELECT way, (SELECT nodes FROM llr.log WHERE gid = id);
		TRUNCATE item;
		INSERT INTO item VALUES (-1), (1), (101);
		COMMIT;
	END LOOP;
END $$;
SELECT sql, ARRAY(SELECT unnest(nodes) ORDER BY 1) AS prepared FROM branches;
ANALYZE writes_low;
SELECT nodes FROM llr.log ORDER BY decided_at DESC LIMIT 1;
DELETE FROM low WHERE id = 77;

-- A deferred constraint on one server, in either order.
BEGIN; INSERT INTO low VALUES (2); INSERT INTO trap VALUES (1), (1); COMMIT;
BEGIN; INSERT INTO trap VALUES (1), (1); INSERT INTO low VALUES (2); COMMIT;
TABLE items;

-- Savepoints, pushdown and asynchronous scans work as before, on the same connections.
SELECT array_agg(pid ORDER BY pid) AS pids FROM (
	SELECT * FROM llr.query('one', 'SELECT pg_backend_pid()') AS t (pid int) UNION ALL
	SELECT * FROM llr.query('two', 'SELECT pg_backend_pid()') AS t (pid int)) t \gset
BEGIN;
INSERT INTO item VALUES (2), (102);
SAVEPOINT a;
DELETE FROM item;
ROLLBACK TO a;
UPDATE item SET note = 'a' WHERE id % 100 = 2;
RELEASE a;
COMMIT;
TABLE items;
EXPLAIN (COSTS OFF) SELECT id FROM item WHERE id > 0;
EXPLAIN (COSTS OFF) SELECT count(*) FROM low;
SELECT * FROM llr.query('one', 'SELECT pg_backend_pid() = ANY ($1)', :'pids'::int[]) AS t (same bool);
SELECT * FROM llr.query('two', 'SELECT pg_backend_pid() = ANY ($1)', :'pids'::int[]) AS t (same bool);

-- llr.exec() shares the branch, whichever comes first.
BEGIN;
SELECT llr.exec('one', 'INSERT INTO low VALUES ($1)', 3);
INSERT INTO high VALUES (103);
SAVEPOINT a;
SELECT llr.exec('two', 'DELETE FROM high');
SELECT llr.exec('one', 'DELETE FROM low; SELECT 1 / 0');
ROLLBACK TO a;
SELECT * FROM llr.query('two', $$SELECT max(id), current_setting('transaction_isolation') FROM high$$)
	AS t (id int, isolation text);
TABLE items;
SELECT llr.gid() AS gid \gset
COMMIT;
SELECT nodes FROM llr.log WHERE gid = :'gid';

-- Each user mapping has a branch, be it reached through a function or a view.
CREATE ROLE regress_llr_clerk;
CREATE USER MAPPING FOR regress_llr_clerk SERVER one OPTIONS (user :'USER', password_required 'false');
GRANT ALL ON low TO regress_llr_clerk;
CREATE FUNCTION as_clerk(id int) RETURNS void LANGUAGE sql SECURITY DEFINER AS 'INSERT INTO low VALUES (id)';
CREATE VIEW clerks_low AS TABLE low;
ALTER FUNCTION as_clerk OWNER TO regress_llr_clerk;
ALTER VIEW clerks_low OWNER TO regress_llr_clerk;
BEGIN; INSERT INTO low VALUES (4); SELECT as_clerk(5); :fail; COMMIT;
BEGIN; INSERT INTO clerks_low VALUES (4); :fail; COMMIT;
BEGIN; INSERT INTO low VALUES (4); SELECT as_clerk(5); SELECT llr.gid() AS gid \gset
COMMIT;
SELECT nodes FROM llr.log WHERE gid = :'gid';
TABLE items;

-- Early prepare.
\set VERBOSITY terse
BEGIN;
DELETE FROM item WHERE id IN (4, 5, 103);
DECLARE open CURSOR FOR TABLE low;
SAVEPOINT a;
SELECT llr.prepare();
ROLLBACK TO a;
CLOSE open;
RELEASE a;
SELECT llr.prepare() \g /dev/null
SELECT count(*) AS prepared FROM pg_prepared_xacts WHERE database = :'remote';
SAVEPOINT b;
INSERT INTO high VALUES (199);
ROLLBACK TO b;
INSERT INTO near VALUES (-2);
COMMIT;
TABLE items;

-- A branch that was lost does not start afresh.
BEGIN;
SET LOCAL client_min_messages = error;
INSERT INTO low VALUES (6);
SAVEPOINT a;
\set VERBOSITY sqlstate
SELECT llr.exec('one', 'SELECT pg_terminate_backend(pg_backend_pid())');
ROLLBACK TO a;
DO $$
BEGIN
	FOR attempt IN 1..3 LOOP
		BEGIN
			INSERT INTO low VALUES (7);
			RAISE 'it did';
		EXCEPTION WHEN connection_exception THEN
			NULL;
		END;
	END LOOP;
END $$;
COMMIT;
\set VERBOSITY terse
TABLE items;

-- Nor if it is the planner that connects again, for a scan that never begins.
DO $$
BEGIN
	SET LOCAL client_min_messages = error;
	INSERT INTO item VALUES (-7), (107);
	BEGIN
		PERFORM pg_terminate_backend(pid, 60000) FROM llr.query('two', 'SELECT pg_backend_pid()') AS t (pid int);
		PERFORM FROM high;
	EXCEPTION WHEN OTHERS THEN
		NULL;
	END;
	FOR attempt IN 1..3 LOOP
		BEGIN
			EXECUTE 'SELECT FROM item WHERE id = -length(current_user)';
		EXCEPTION WHEN OTHERS THEN
			NULL;
		END;
	END LOOP;
END $$;
TABLE items;

-- A mix that cannot be shared.
CREATE SERVER three FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host :'host', port :'port', dbname :'remote');
CREATE USER MAPPING FOR CURRENT_USER SERVER three OPTIONS (user :'USER');
SELECT llr.add_node('three');
BEGIN;
SELECT llr.exec('three', 'INSERT INTO low VALUES (8)');
CREATE FOREIGN TABLE third (id int) SERVER three OPTIONS (table_name 'low');
INSERT INTO third VALUES (8);
ROLLBACK;
ALTER SERVER three OPTIONS (colour 'blue');

-- A server that is not a node.
SELECT llr.drop_node('three');
CREATE FOREIGN TABLE third (id int) SERVER three OPTIONS (table_name 'low');
INSERT INTO third VALUES (10);
BEGIN; SELECT count(*) FROM third; INSERT INTO high VALUES (110); COMMIT;
BEGIN; INSERT INTO third VALUES (11); INSERT INTO high VALUES (111); COMMIT;
SET llr.unregistered_writes = error;
BEGIN; INSERT INTO third VALUES (12); INSERT INTO high VALUES (112); COMMIT;
TABLE items;

-- Even if postgres_fdw is loaded later than llr, and so would commit first.
SELECT llr.add_node('own', :'conninfo');
\c
\set VERBOSITY terse
SET llr.unregistered_writes = error;
BEGIN; SELECT llr.exec('own', 'INSERT INTO high VALUES (113)'); INSERT INTO third VALUES (13); COMMIT;
BEGIN; SELECT llr.exec('own', 'INSERT INTO high VALUES (114)'); TRUNCATE third; COMMIT;
BEGIN; INSERT INTO third VALUES (15); SELECT llr.exec('own', 'INSERT INTO high VALUES (115)'); COMMIT;
TABLE items;

-- A node cannot leave with a branch open, nor postgres_fdw while it has nodes.
BEGIN; INSERT INTO high VALUES (116); SELECT llr.drop_node('two'); COMMIT;
DROP SERVER three CASCADE;
DROP EXTENSION postgres_fdw;

-- The servers and their tables outlive the extension.
DROP EXTENSION llr;
SELECT srvname, fdwname FROM pg_foreign_server JOIN pg_foreign_data_wrapper w ON w.oid = srvfdw ORDER BY 1;
DELETE FROM item WHERE id % 100 > 1;
TABLE items;

SET client_min_messages = warning;
DROP TABLE item, mirrored, ways, branches CASCADE;
DROP FUNCTION as_clerk, mirror;
DROP EXTENSION postgres_fdw CASCADE;
DROP ROLE regress_llr_clerk;
\i sql/tidy.psql
