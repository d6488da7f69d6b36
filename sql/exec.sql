-- llr.exec() and llr.query().
\i sql/loopback.psql
ALTER DATABASE :"remote" SET DateStyle = 'SQL, DMY';
ALTER DATABASE :"remote" SET IntervalStyle = sql_standard;
ALTER DATABASE :"remote" SET TimeZone = 'Asia/Kathmandu';
ALTER DATABASE :"remote" SET extra_float_digits = -10;
SELECT llr.add_node('billing', :'conninfo');
CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE DOMAIN positive AS int CHECK (VALUE > 0);
CREATE TABLE item (id int PRIMARY KEY);
SELECT llr.exec('billing', $$
	CREATE TYPE mood AS ENUM ('sad', 'glad');
	CREATE TABLE item (id int PRIMARY KEY, note text);
	CREATE TABLE sample (d date, t timestamptz, i interval, f float8, n numeric, b bytea, a int[], j jsonb,
		m mood, p int, s text, z text)$$);
CREATE VIEW both_sides AS
SELECT ARRAY(SELECT id FROM item ORDER BY id) AS here,
	ARRAY(SELECT * FROM llr.query('billing', 'SELECT id FROM item ORDER BY id') AS t (id int)) AS there;
CREATE PROCEDURE clear() LANGUAGE sql AS $$DELETE FROM item; SELECT llr.exec('billing', 'DELETE FROM item')$$;

-- Values go there and back unchanged, whatever either side's settings.
SET DateStyle = 'German, MDY';
SET IntervalStyle = sql_standard;
SET extra_float_digits = -10;
CREATE TABLE sample AS
SELECT date '2024-03-04' AS d, timestamptz '2024-03-04 05:06:07.000008+01' AS t,
	make_interval(days => -1, hours => -2) AS i, 0.1::float8 + 0.2::float8 AS f, 19.90 AS n, '\x00ff'::bytea AS b,
	ARRAY[1, NULL] AS a, '{"a": "\""}'::jsonb AS j, 'glad'::mood AS m, 1::positive AS p,
	$$'); DROP TABLE sample; --\$$::text AS s, NULL::text AS z;
SELECT llr.exec('billing', 'INSERT INTO sample VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)',
	d, t, i, f, n, b, a, j, m, p, s, z) FROM sample;
SELECT r::sample = sample AS same FROM sample, llr.query('billing', 'TABLE sample')
	AS r (d date, t timestamptz, i interval, f float8, n numeric, b bytea, a int[], j jsonb, m mood,
		p positive, s text, z text);
SELECT * FROM llr.query('billing', $$SELECT to_char(d, 'YYYY-MM-DD'), extract(epoch FROM i)::int FROM sample$$)
	AS r (d text, i int);
RESET ALL;

-- Literals without types, NULL, and an array of parameters.
SELECT llr.exec('billing', 'INSERT INTO item VALUES ($1, $2)', '1', NULL);
SELECT llr.exec('billing', 'INSERT INTO item VALUES ($1, $2)', 2, NULL);
SELECT llr.exec('billing', 'INSERT INTO item VALUES ($1), ($2)', VARIADIC ARRAY[3, 4]);
SELECT * FROM llr.query('billing', 'DELETE FROM item WHERE id > $1 RETURNING *', 2) AS t (id int, note text);
CALL clear();

-- Errors and notices name the node, and keep the rest.
SELECT llr.exec('billing', $$DO 'BEGIN RAISE NOTICE ''one''; RAISE ''two'' USING ERRCODE = ''P0042'',
	DETAIL = ''three'', HINT = ''four''; END'$$);
\echo :LAST_ERROR_SQLSTATE
SELECT llr.exec('billing', 'INSERT INTO item VALUES (1); COMMIT');
SELECT llr.exec('billing', 'SAVEPOINT mine');
SELECT llr.exec('billing', 'COPY item FROM STDIN');
SELECT llr.exec('billing', 'SELECT $1; SELECT 2', 1);
SELECT llr.exec('billing', NULL);
SELECT llr.exec('biling', 'SELECT');
SELECT llr.query('billing', 'SELECT 1');
SELECT * FROM llr.query('billing', 'SELECT 1, 2') AS t (a int);
SELECT * FROM llr.query('billing', 'SELECT 1, 2 WHERE false') AS t (a int);
SELECT * FROM llr.query('billing', $$INSERT INTO item VALUES (1, 'x') RETURNING note$$) AS t (a int);
CREATE DOMAIN nested AS int CHECK (llr.exec('billing', 'SELECT') > 0);
\set VERBOSITY terse
SELECT * FROM llr.query('billing', 'SELECT 1') AS t (a nested);
BEGIN;
SELECT llr.exec('billing', 'INSERT INTO item VALUES (1)');
PREPARE TRANSACTION 'regress_llr';
TABLE both_sides;

-- Exception blocks roll the remote work back, even if the error is a local one in mid-result.
DO $$
BEGIN
	FOR id IN 1..6 LOOP
		BEGIN
			INSERT INTO item VALUES (id);
			PERFORM llr.exec('billing', 'INSERT INTO item VALUES ($1)', id);
			CASE id
				WHEN 1 THEN PERFORM 1 / (id - 1);
				WHEN 3 THEN PERFORM llr.exec('billing', 'SELECT 1 / 0');
				WHEN 5 THEN PERFORM FROM llr.query('billing', 'SELECT generate_series(9, -99999999, -1)') AS t (p positive);
				ELSE NULL;
			END CASE;
		EXCEPTION WHEN division_by_zero OR check_violation THEN
			NULL;
		END;
	END LOOP;
END $$;
TABLE both_sides;
CALL clear();

-- In a procedure that commits, and in triggers, deferred ones too.
CREATE FUNCTION mirror() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
	PERFORM llr.exec('billing', 'INSERT INTO item VALUES ($1)', NEW.id * TG_ARGV[0]::int);
	RETURN NULL;
END $$;
CREATE TRIGGER now AFTER INSERT ON item FOR EACH ROW EXECUTE FUNCTION mirror(1);
CREATE CONSTRAINT TRIGGER later AFTER INSERT ON item INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION mirror(10);
DO $$
BEGIN
	FOR id IN 1..4 LOOP
		INSERT INTO item VALUES (id);
		IF id % 2 = 0 THEN COMMIT; ELSE ROLLBACK; END IF;
	END LOOP;
END $$;
INSERT INTO item VALUES (20);
TABLE both_sides;
DROP FUNCTION mirror CASCADE;
CALL clear();

-- Isolation, read-only and lock_timeout follow the local ones.
CREATE VIEW mode AS SELECT * FROM llr.query('billing', $$SELECT current_setting('transaction_isolation'),
	current_setting('transaction_read_only'), current_setting('lock_timeout')$$)
	AS t (isolation text, read_only text, lock_timeout text);
TABLE mode;
BEGIN ISOLATION LEVEL SERIALIZABLE READ ONLY;
SET LOCAL lock_timeout = '3s';
TABLE mode;
SELECT llr.exec('billing', 'INSERT INTO item VALUES (1)');
ROLLBACK;
BEGIN ISOLATION LEVEL REPEATABLE READ;
SAVEPOINT a;
SET TRANSACTION READ ONLY;
TABLE mode;
RELEASE a;
SELECT llr.exec('billing', 'INSERT INTO item VALUES (1)');
SET TRANSACTION READ ONLY;
TABLE mode;
COMMIT;

-- With llr.wait = decision, a session still reads its own writes.
SET llr.wait = decision;
SELECT llr.exec('billing', 'INSERT INTO item VALUES (2)');
TABLE both_sides;
RESET llr.wait;

-- An early prepare that fails cannot be undone.
SELECT llr.exec('billing', 'CREATE TABLE late (id int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
\set VERBOSITY sqlstate
BEGIN;
INSERT INTO item VALUES (9);
SELECT llr.exec('billing', 'INSERT INTO late VALUES (1), (1)');
SAVEPOINT a;
SELECT llr.prepare();
ROLLBACK TO a;
SELECT llr.exec('billing', 'SELECT');
ROLLBACK TO a;
COMMIT;
TABLE both_sides;

DROP VIEW both_sides, mode;
DROP PROCEDURE clear;
DROP TABLE item, sample;
DROP TYPE mood, positive, nested;
\i sql/tidy.psql
