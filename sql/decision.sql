-- The local transaction as the last resource, for applications with their own connections.
\i sql/loopback.psql
SELECT llr.add_node('billing', :'conninfo'), llr.add_node('stock', :'conninfo');
CREATE TABLE item (id int PRIMARY KEY DEFERRABLE INITIALLY DEFERRED);
\set VERBOSITY terse

-- A gid is stable within its transaction, and its commit leaves a record to look it up by.
BEGIN;
SELECT llr.gid() AS gid \gset
SELECT :'gid' ~ '^llr1_[0-9a-f]{12}_[0-9a-f]{12}_[0-9a-f]{16}_[0-9a-f]{11}$' AS well_formed,
	llr.gid() = :'gid' AS stable, llr.outcome(:'gid');
COMMIT;
SELECT llr.outcome(:'gid'), (SELECT count(*) FROM llr.log) AS records;
BEGIN;
SELECT llr.gid() AS gid \gset
ROLLBACK;
SELECT llr.outcome(:'gid');
SELECT llr.outcome(NULL) IS NULL AS strict,
	llr.outcome('llr1_000000000000_000000000000_0000000000000003_00000000000') AS other_log;
SELECT llr.outcome('llr1_nonsense');

-- So does one that is read-only, or asked in a savepoint that it rolled back, or of llr.prepare().
BEGIN ISOLATION LEVEL SERIALIZABLE READ ONLY;
SAVEPOINT a;
SELECT llr.gid() AS gid \gset
ROLLBACK TO a;
COMMIT;
SELECT llr.prepare() AS prepared \gset
SELECT nodes FROM llr.log WHERE gid IN (:'gid', :'prepared');

-- The library's question leaves none, and nor do llr's own functions or a node that only read.
SELECT count(*) AS records FROM llr.log \gset
SELECT pg_current_xact_id() IS NOT NULL AS wrote, llr.gid_if_assigned() LIKE 'llr1%' AS has_gid;
SELECT llr.drain();
SELECT llr.resume();
SELECT llr.adopt();
SELECT pg_current_xact_id() IS NOT NULL AS wrote, llr.exec('billing', 'SELECT');
SELECT count(*) - :records AS new_records FROM llr.log;

-- After llr.branch(), a plain COMMIT writes the record.
BEGIN;
SELECT llr.branch('billing') AS billing, llr.branch('stock') AS stock, llr.gid() AS gid \gset
SELECT replace(:'billing', :'gid', '') AS billing, replace(:'stock', :'gid', '') AS stock,
	llr.branch('billing') = :'billing' AS repeatable;
COMMIT;
SELECT nodes, numbers, llr.outcome(:'billing') FROM llr.log WHERE gid = :'gid';

-- llr.commit() ends the block, open savepoints and all.
BEGIN;
INSERT INTO item VALUES (1);
SAVEPOINT a;
INSERT INTO item VALUES (2);
SELECT llr.commit() AS gid \gset
ROLLBACK;
SELECT count(*), llr.outcome(:'gid'), EXISTS (SELECT FROM llr.log WHERE gid = :'gid') FROM item;
BEGIN\; INSERT INTO item VALUES (3)\; SELECT * FROM llr.commit() AS gid \gset
SELECT llr.outcome(:'gid');

-- A commit that fails leaves no record.
BEGIN;
SELECT llr.branch('billing') AS branch \gset
INSERT INTO item VALUES (1);
SELECT llr.commit() \g /dev/null
SELECT llr.outcome(:'branch');

-- Misuse commits nothing.
SELECT count(*) AS records FROM llr.log \gset
SELECT llr.commit();
SELECT llr.branch('billing');
INSERT INTO item VALUES (10)\; SELECT llr.commit();
INSERT INTO item VALUES (11)\; SELECT llr.branch('billing');
BEGIN\; INSERT INTO item VALUES (12)\; SELECT llr.commit()\; INSERT INTO item VALUES (13);
ROLLBACK;
CREATE FUNCTION commit_inside() RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	gid text;
BEGIN
	FOR gid IN SELECT llr.commit() LOOP END LOOP;
	RETURN gid;
END $$;
\set ON_ERROR_ROLLBACK on
BEGIN;
INSERT INTO item VALUES (14);
SELECT commit_inside();
DO 'BEGIN PERFORM llr.commit(); END';
SELECT llr.commit(), 1;
SELECT length(llr.commit());
SELECT llr.commit() FROM item;
WITH added AS (INSERT INTO item VALUES (15)) SELECT llr.commit();
DECLARE later CURSOR FOR SELECT llr.commit();
FETCH later;
SELECT llr.branch('biling');
SELECT llr.branch(NULL);
SELECT llr.enlist('{a}', '{1}', '{0}', '{0}', '');
SELECT llr.enlist('{a}', '{}', '{0}', '{0}', '');
SELECT llr.enlist(ARRAY[repeat('a', 64)], '{5001}', '{0}', '{0}', '');
SELECT llr.enlist('{""}', '{5001}', '{0}', '{0}', '');
SELECT llr.enlist('{a}', '{5001}', '{0}', '{-1}', '');
SELECT llr.enlist('{a}', '{5001}', '{0}', '{0}', 'b');
ROLLBACK;
\set ON_ERROR_ROLLBACK off
BEGIN READ ONLY;
SELECT llr.commit();
ROLLBACK;
BEGIN;
INSERT INTO item VALUES (16);
SELECT llr.branch('billing') \g /dev/null
PREPARE TRANSACTION 'regress_llr';

-- A prepared branch cannot go back to a savepoint, so the whole is doomed.
\set VERBOSITY sqlstate
BEGIN;
INSERT INTO item VALUES (17);
SAVEPOINT a;
SAVEPOINT b;
SELECT llr.branch('billing') \g /dev/null
RELEASE b;
ROLLBACK TO a;
COMMIT;
SELECT array_agg(id ORDER BY id), (SELECT count(*) - :records FROM llr.log) AS new_records FROM item;

-- A later savepoint does no harm.
BEGIN;
SELECT llr.branch('billing') AS branch \gset
SAVEPOINT a;
SELECT llr.branch('billing') \g /dev/null
ROLLBACK TO a;
COMMIT;
SELECT llr.outcome(:'branch');

DROP FUNCTION commit_inside;
DROP TABLE item;
\i sql/tidy.psql
