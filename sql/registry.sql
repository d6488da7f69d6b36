-- Nodes are foreign servers, and their credentials are user mappings.
\i sql/loopback.psql
SELECT llr.add_node('billing', $$host=/nonexistent dbname='a b' user=clerk password='it\'s'$$);
SELECT name, origin, options FROM llr.nodes;
SELECT srvname, umoptions FROM pg_user_mappings WHERE usename = current_user;

-- Again, to change it.
SELECT llr.add_node('billing', 'postgresql://teller@%2Fnonexistent:5/b?connect_timeout=3');
SELECT name, options FROM llr.nodes;
SELECT srvname, umoptions FROM pg_user_mappings WHERE usename = current_user;

-- Bad input changes nothing, and shows no password.
SELECT llr.add_node('billing', 'postgresql://u:secret@[/b');
SELECT llr.add_node('billing', 'password=secret colour=blue');
SELECT llr.add_node('billing', 'dbname=b replication=database');
SELECT llr.add_node('billing', NULL);
SELECT llr.add_node(NULL, '');
SELECT llr.add_node('', '');
SELECT llr.add_node(repeat('n', 64), '');
SELECT llr.add_node('nowhere');
SELECT llr.drop_node('biling');
ALTER SERVER billing OPTIONS (password 'secret');
SELECT name, options FROM llr.nodes;
CREATE FOREIGN DATA WRAPPER regress_other;
CREATE SERVER other FOREIGN DATA WRAPPER regress_other;
SELECT llr.add_node('other');
SELECT llr.add_node('other', '');
SELECT llr.drop_node('other');
DROP SERVER other;
DROP FOREIGN DATA WRAPPER regress_other;

-- Registering is transactional.
BEGIN;
SELECT llr.add_node('stock', :'conninfo');
SELECT * FROM llr.query('stock', 'SELECT 1') AS t (one int);
ROLLBACK;
SELECT name FROM llr.nodes;

-- Recovery must be able to find every branch.
BEGIN;
SELECT llr.add_node('stock', :'conninfo');
SELECT llr.exec('stock', 'CREATE TABLE item (id int)');
COMMIT;
ALTER SERVER billing RENAME TO invoices;

-- A session follows a change of address.
SELECT llr.add_node('billing', :'conninfo' || ' application_name=first');
SELECT split_part(name, ' llr:', 1) AS name FROM llr.query('billing', 'SHOW application_name') AS t (name text);
ALTER SERVER billing OPTIONS (SET application_name 'second');
SELECT split_part(name, ' llr:', 1) AS name FROM llr.query('billing', 'SHOW application_name') AS t (name text);

-- A name is only text.
SELECT llr.add_node('o''brien"; --', :'conninfo');
SELECT llr.exec('o''brien"; --', 'CREATE TABLE item (id int)');
SELECT nodes FROM llr.log;
SELECT llr.drop_node('o''brien"; --');
SELECT nodes FROM llr.log;

-- An administrator needs no superuser, and cannot take another's node.
CREATE ROLE regress_llr_admin IN ROLE llr_admin;
SET ROLE regress_llr_admin;
SELECT llr.add_node('mine', :'conninfo');
SELECT llr.add_node('billing', :'conninfo');
SELECT llr.drop_node('billing');
ALTER USER MAPPING FOR CURRENT_USER SERVER mine OPTIONS (password_required 'false');
\set VERBOSITY terse
SELECT llr.drop_node('mine');
RESET ROLE;
DROP ROLE regress_llr_admin;

-- The nodes go with the extension.
DROP EXTENSION llr;
SELECT count(*) FROM pg_foreign_server;
\i sql/tidy.psql
