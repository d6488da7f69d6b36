-- From pg_dump --no-owner of a drained last resource. The role that made it is called "keeper".
SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE SCHEMA llr;
CREATE EXTENSION IF NOT EXISTS llr WITH SCHEMA llr;
COMMENT ON EXTENSION llr IS 'atomic commit across databases';
CREATE EXTENSION IF NOT EXISTS postgres_fdw WITH SCHEMA public;
COMMENT ON EXTENSION postgres_fdw IS 'foreign-data wrapper for remote PostgreSQL servers';
CREATE SERVER billing FOREIGN DATA WRAPPER llr OPTIONS (
    dbname 'billing',
    host '/nonexistent'
);
CREATE USER MAPPING FOR keeper SERVER billing OPTIONS (
    password 'secret',
    "user" 'shop'
);
CREATE SERVER shard FOREIGN DATA WRAPPER llr_postgres_fdw OPTIONS (
    dbname 'shard',
    host '/nonexistent'
);
CREATE USER MAPPING FOR public SERVER shard OPTIONS (
    "user" 'shop'
);
CREATE FOREIGN TABLE public.far_item (
    id integer
)
SERVER shard
OPTIONS (
    table_name 'item'
);
COPY llr.drained (since) FROM stdin;
2026-12-21 16:14:25.358585+00
\.
COPY llr.endings (branch, node, action, decision, forced_by, noted_at, reason) FROM stdin;
llr1_4f06b1ad0521_7727470ab434_00000000000002e7_1a29961f839_1	billing	rollback	committed	keeper	2026-12-21 16:14:24.828442+00	by mistake
\.
COPY llr.horizons (run_id, identity, xid, spared) FROM stdin;
131010579313716	-491395545582694254	734	{}
\.
COPY llr.identity (log_id, created_at) FROM stdin;
86890169304353	2026-12-21 16:14:22.778303+00
\.
COPY llr.log (gid, decided_at, nodes, numbers, identities, xids, leader) FROM stdin;
llr1_4f06b1ad0521_7727470ab434_00000000000002e1_1a29961f383	2026-12-21 16:14:23.284093+00	{billing}	{5002}	{-491395545582694254}	{738}	\N
llr1_4f06b1ad0521_7727470ab434_00000000000002e3_1a29961f5cd	2026-12-21 16:14:23.727864+00	{billing}	{1}	{-491395545582694254}	{740}	\N
llr1_4f06b1ad0521_7727470ab434_00000000000002e7_1a29961f839	2026-12-21 16:14:24.397902+00	{billing}	{1}	{-491395545582694254}	{0}	\N
\.
GRANT ALL ON FOREIGN SERVER billing TO llr_application;
