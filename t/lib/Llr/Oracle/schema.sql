-- What each database of the oracles has.  Llr::Oracle::Site adds the table "wide".

CREATE TYPE mood AS ENUM ('calm', U&'d\00e9\00e7u', 'NULL');
CREATE TYPE reading AS (
	day date, at timestamptz, took interval, level float8, mood mood, note text);
CREATE DOMAIN birthday AS date;
CREATE DOMAIN positive AS int CONSTRAINT above_zero CHECK (VALUE > 0);

-- A value as ASCII text that no setting of the caller affects.
CREATE FUNCTION exact(anyelement) RETURNS text LANGUAGE sql STRICT
	SET DateStyle = 'ISO, YMD' SET IntervalStyle = postgres SET extra_float_digits = 3
	SET TimeZone = 'UTC' SET bytea_output = hex SET search_path = pg_catalog
	SET quote_all_identifiers = off
	AS $$SELECT encode(convert_to(format('%s', $1), 'UTF8'), 'escape')$$;

-- An unset custom setting may be NULL or '', and concat() shows both alike.
CREATE FUNCTION settings() RETURNS text LANGUAGE sql VOLATILE AS $$
	SELECT string_agg(concat(name, '=', current_setting(name, true)), '; ')
		|| '; user=' || current_user
	FROM unnest(ARRAY['DateStyle', 'IntervalStyle', 'extra_float_digits', 'bytea_output',
		'TimeZone', 'search_path', 'array_nulls', 'standard_conforming_strings', 'xmloption',
		'quote_all_identifiers', 'work_mem', 'app.tenant', 'app.user_id']) AS name$$;

CREATE FUNCTION configure(name text, value text, is_local bool) RETURNS void LANGUAGE plpgsql
	AS 'BEGIN PERFORM set_config(name, value, is_local); END';

-- The statement that calls this does not name the setting.
CREATE FUNCTION enter_tenant(tenant text, is_local bool) RETURNS void LANGUAGE plpgsql
	AS $$BEGIN PERFORM set_config('app.tenant', tenant, is_local); END$$;

CREATE FUNCTION complain(about text) RETURNS int LANGUAGE plpgsql AS $$
BEGIN
	RAISE 'no good: %', about USING ERRCODE = 'LL001', DETAIL = E'One line.\nAnd 100%s of another.',
		HINT = 'Try less.', SCHEMA = 'a schema', TABLE = about, COLUMN = 'a column',
		DATATYPE = 'a type', CONSTRAINT = 'a constraint';
END$$;

CREATE FUNCTION run(statement text) RETURNS void LANGUAGE plpgsql AS 'BEGIN EXECUTE statement; END';

-- search_path chooses between these two.
CREATE SCHEMA "Other";
CREATE TABLE "Other".note (
	id int PRIMARY KEY, body text NOT NULL, author text DEFAULT current_user);
CREATE TABLE public.note (LIKE "Other".note INCLUDING ALL, CONSTRAINT not_negative CHECK (id >= 0));

CREATE TABLE parent (id int PRIMARY KEY);
CREATE TABLE child (
	id int CONSTRAINT child_id UNIQUE DEFERRABLE,
	parent int CONSTRAINT child_parent REFERENCES parent DEFERRABLE INITIALLY DEFERRED);

-- A deferred trigger writes down the session that it finds, and refuses a negative id.
CREATE TABLE event (id int);
CREATE TABLE audit (id int, settings text);
CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
	IF NEW.id < 0 THEN
		PERFORM public.complain('event');
	END IF;
	INSERT INTO public.audit VALUES (NEW.id, public.settings());
	RETURN NULL;
END$$;
CREATE CONSTRAINT TRIGGER audit AFTER INSERT ON event INITIALLY DEFERRED
	FOR EACH ROW EXECUTE FUNCTION audit();

CREATE TABLE secret (id int, tenant text, reader text);
INSERT INTO secret VALUES (1, 'acme', NULL), (2, 'globex', NULL), (3, NULL, 'app'),
	(4, NULL, 'clerk'), (5, NULL, 'auditor'), (6, 'acme', 'clerk'),
	(7, NULL, 'app'), (8, NULL, 'app');
ALTER TABLE secret ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON secret
	USING (tenant = current_setting('app.tenant', true) OR reader = current_user);

-- Each row shows the session at the moment when it is fetched.
CREATE VIEW seen AS SELECT id, settings(), date '2003-02-01' + id AS day,
		(0.1::float8 + 0.2) * id AS level, timestamptz '2003-02-01 04:05+00' AS at,
		interval '-1 day -2 hours' AS took, U&'caf\00e9' AS word
	FROM generate_series(1, 9) AS id;

-- A row here fails the commit: if asked, only once the named database has prepared its branch.
CREATE TABLE veto (after_prepare_in name);
CREATE FUNCTION veto() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
	FOR attempt IN 1 .. 5000 LOOP
		IF NEW.after_prepare_in IS NULL OR
			EXISTS (SELECT FROM pg_prepared_xacts WHERE database = NEW.after_prepare_in) THEN
			RAISE 'vetoed' USING ERRCODE = 'LL002';
		END IF;
		PERFORM pg_sleep(0.002);
	END LOOP;
	RAISE 'the node has not prepared' USING ERRCODE = 'LL003';
END$$;
CREATE CONSTRAINT TRIGGER veto AFTER INSERT ON veto INITIALLY DEFERRED
	FOR EACH ROW EXECUTE FUNCTION veto();

-- For the writes of a transaction on a database other than the node under test.
CREATE TABLE elsewhere (id int);

GRANT USAGE ON SCHEMA "Other" TO PUBLIC;
GRANT ALL ON ALL TABLES IN SCHEMA public, "Other" TO PUBLIC;
REVOKE ALL ON public.note FROM PUBLIC;
GRANT ALL ON public.note TO clerk;
GRANT SELECT ON public.note TO auditor;
