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

-- The commit leaves a record, so that the gid can be looked up after a restart.
CREATE OR REPLACE FUNCTION llr.gid() RETURNS text
	LANGUAGE C AS 'MODULE_PATHNAME', 'llr_gid_with_record';

---- Internal ----

CREATE FUNCTION llr.make_durable() RETURNS text
	LANGUAGE C AS 'MODULE_PATHNAME', 'llr_gid_of_transaction';
COMMENT ON FUNCTION llr.make_durable IS 'internal: force this commit as a decision is, with no record';

-- An entry that has no identity of its own is that of the database first seen under its name.
CREATE FUNCTION llr.own_entries(node text, identity bigint, branches text[]) RETURNS SETOF text
	LANGUAGE plpgsql STRICT STABLE SET search_path = pg_catalog, pg_temp
	SET enable_seqscan = off SET enable_mergejoin = off SET enable_hashjoin = off SET jit = off AS $$
DECLARE
	registered bigint := (SELECT s.identity FROM llr.node_state s WHERE s.name = node);
BEGIN
	RETURN QUERY SELECT b.name FROM unnest(branches) b (name), llr.parse(b.name) p, llr.log l,
		array_position(l.numbers, p.number) a (i)
	WHERE l.gid = p.gid COLLATE "C" AND l.nodes[a.i] = node
		AND coalesce(nullif(l.identities[a.i], 0), registered, identity) = identity;
END $$;
COMMENT ON FUNCTION llr.own_entries IS 'internal: the branches that their records place on this node and database';

CREATE FUNCTION llr.hide_secrets(options text[]) RETURNS text[]
	LANGUAGE C STRICT STABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'llr_hide_secrets';
COMMENT ON FUNCTION llr.hide_secrets IS 'internal: the options of a server, with stars for each secret';

CREATE FUNCTION llr.check_logins(OUT severity text, OUT finding text, OUT remedy text, OUT node text)
	RETURNS SETOF record LANGUAGE C AS 'MODULE_PATHNAME', 'llr_check_logins';
COMMENT ON FUNCTION llr.check_logins IS 'internal: what is wrong with the options and user mappings of the nodes';

---- For libllr ----

-- Only the client that holds a resource hears that it has ended a branch, so an application's word
-- has to count.  It counts for nothing that the log knows better: PostgreSQL never ends a prepared
-- transaction by itself, and a committed transaction has no branches but those in its record.
CREATE OR REPLACE FUNCTION llr.note_heuristic(branch text, node text, action text, reason text)
	RETURNS boolean
	LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	-- current_user is this function's owner.
	caller name := coalesce(nullif(current_setting('role'), 'none'), session_user);
	decision text;
	objection text;
BEGIN
	IF (llr.parse(branch)).gid IS NULL OR
		(SELECT j.action FROM llr.judge(0, ARRAY[branch]) j) = 'ignore' THEN
		RETURN false;
	END IF;
	decision := llr.outcome(branch);

	IF NOT has_function_privilege(caller, 'llr.record_force(text, text, text, text, timestamptz)', 'EXECUTE') THEN
		objection := CASE
			WHEN (llr.parse(branch)).number = 0 THEN 'That is a gid, and not a branch.'
			WHEN node IN (SELECT n.name FROM llr.nodes n) THEN 'That node is a PostgreSQL database.'
			WHEN node NOT IN (SELECT s.name FROM llr.node_state s)
				THEN 'Neither "llr init" nor "llr recover" has seen a node of that name.'
			WHEN decision = 'committed' AND NOT EXISTS (SELECT FROM llr.entries e
				WHERE e.gid = (llr.parse(note_heuristic.branch)).gid COLLATE "C" AND e.xid = 0
					AND e.branch = note_heuristic.branch COLLATE "C" AND e.node = note_heuristic.node)
				THEN 'Its transaction has no such branch left on a resource of that name.' END;
		IF objection IS NOT NULL THEN
			RAISE EXCEPTION 'permission denied to note how branch % ended on node "%"', branch, node
				USING ERRCODE = 'insufficient_privilege', DETAIL = objection,
				HINT = 'A member of llr_admin can, with "llr force --record".';
		END IF;
		reason := format('%s, says role "%s"', left(reason, 200), caller);
	END IF;

	-- A resource that could not be told to forget the branch says the same again.
	INSERT INTO llr.endings (branch, node, action, decision, forced_by, reason)
	SELECT branch, node, action, decision, 'the resource', reason
	WHERE NOT EXISTS (SELECT FROM llr.endings e
		WHERE e.branch = note_heuristic.branch COLLATE "C" AND e.forced_by = 'the resource'
			AND e.action = note_heuristic.action);
	PERFORM llr.make_durable();
	RETURN true;
END $$;

---- The log's side of a sweep ----

CREATE OR REPLACE FUNCTION llr.sweep_judge(identity bigint, branches text[], ages_ms bigint[],
		OUT action text, OUT reason text, OUT hint text, OUT leader text, OUT decided_ms_ago bigint)
	RETURNS SETOF record
	LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	patience interval := nullif(llr.duration('llr.decision_timeout'), '0');
	lifetime interval := nullif(llr.duration('llr.abandon_after'), '0');
	oldest interval := (SELECT max(a) FROM unnest(ages_ms) a) * interval '1 ms';
	item record;
BEGIN
	-- Ending a hung coordinator's session is no verdict.  That still comes from the fence.
	-- Anybody can prepare a transaction under a name that has another's id in it, so the session
	-- must also hold the lock that comes with a gid.
	IF oldest >= patience THEN
		PERFORM pg_stat_clear_snapshot();
		FOR item IN
			SELECT a.pid, min(branches[j.ordinality]) AS branch
			FROM llr.judge(identity, branches) WITH ORDINALITY j
			JOIN pg_stat_activity a ON a.backend_xid = j.running
			WHERE ages_ms[j.ordinality] * interval '1 ms' >= patience
				AND a.datname = current_database() AND a.wait_event_type = 'Client'
				AND a.pid IN (SELECT l.pid FROM pg_locks l
					WHERE l.relation = 'llr.log'::regclass AND l.mode = 'RowExclusiveLock')
				AND coalesce(a.state_change <= clock_timestamp() - patience, true)
			GROUP BY a.pid
		LOOP
			RAISE LOG 'terminating process %, which has sat idle for llr.decision_timeout with branch % prepared',
				item.pid, item.branch;
			PERFORM pg_terminate_backend(item.pid);
		END LOOP;
	END IF;

	IF oldest >= lifetime AND NOT current_setting('transaction_read_only')::boolean THEN
		DELETE FROM llr.abandoned WHERE node_identity = identity AND branch <> ALL (branches);
		FOR item IN
			INSERT INTO llr.abandoned
			SELECT branches[j.ordinality], identity FROM llr.judge(identity, branches) WITH ORDINALITY j
			WHERE ages_ms[j.ordinality] * interval '1 ms' >= lifetime AND j.action <> 'ignore'
			ON CONFLICT DO NOTHING RETURNING branch
		LOOP
			RAISE LOG 'branch % is older than llr.abandon_after, and needs a person', item.branch
				USING HINT = 'See llr.in_doubt.';
		END LOOP;
	END IF;

	-- One that is prepared after all was not lost: the address led to a copy that was behind.
	-- The same name on another database proves nothing.
	IF NOT current_setting('transaction_read_only')::boolean THEN
		DELETE FROM llr.endings e WHERE e.forced_by IS NULL AND e.branch = ANY (branches)
			AND e.branch IN (SELECT llr.own_entries(e.node, identity, ARRAY[e.branch]));
	END IF;

	RETURN QUERY SELECT j.action, j.reason, j.hint, j.leader, j.decided_ms_ago
		FROM llr.judge(identity, branches) j;
END $$;

-- The caller has seen the node, and we have not.  But a branch is not finished if the same call
-- lists it as prepared or lost, if it is known to be lost, or if it belongs to another database.
CREATE OR REPLACE FUNCTION llr.sweep_forget(node text, identity bigint, finished text[], lost text[],
		listed text[]) RETURNS bigint
	LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp
	SET lock_timeout = '2s' AS $$
BEGIN
	IF cardinality(lost) > 0 THEN
		INSERT INTO llr.endings (branch, node, action, decision, reason)
		SELECT l.name, sweep_forget.node, 'rollback', 'committed',
			'it was rolled back by hand, or lost in a restore or a failover'
		FROM llr.own_entries(sweep_forget.node, identity,
			ARRAY(SELECT unnest(lost) EXCEPT SELECT unnest(listed))) l (name)
		WHERE NOT EXISTS (SELECT FROM llr.endings e
			WHERE e.branch = l.name COLLATE "C" AND e.forced_by IS DISTINCT FROM 'the resource');
	END IF;
	finished := ARRAY(SELECT llr.own_entries(node, identity, ARRAY(
		SELECT unnest(finished) EXCEPT SELECT unnest(listed || lost)
		EXCEPT SELECT e.branch COLLATE "default" FROM llr.endings e WHERE e.forced_by IS NULL)));

	-- A failover would undo a decision that the standbys lack, as in llr.sweep_due().
	IF cardinality(finished) = 0 OR NOT llr.is_replicated() THEN
		RETURN 0;
	END IF;
	RETURN llr.release(identity, finished, listed);
END $$;

-- It moves no horizon.  llr.release() did that for any branches that these records had, and a
-- horizon for every node would make recovery hold the branches of aborted transactions.
CREATE OR REPLACE FUNCTION llr.sweep_empty() RETURNS bigint
	LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
	SET lock_timeout = '2s' SET jit = off AS $$
DECLARE
	before timestamptz := clock_timestamp() - llr.duration('llr.retention');
	gids text[];
BEGIN
	PERFORM llr.review();
	IF pg_is_in_recovery() OR
		NOT EXISTS (SELECT FROM llr.log WHERE cardinality(nodes) = 0 AND decided_at <= before) THEN
		RETURN 0;
	END IF;
	PERFORM llr.is_replicated(); -- which refuses tables that have been altered
	PERFORM FROM llr.identity FOR UPDATE;
	WITH gone AS (
		DELETE FROM llr.log WHERE cardinality(nodes) = 0 AND decided_at <= before RETURNING gid)
	SELECT ARRAY(TABLE gone) INTO gids;
	UPDATE llr.runs r SET durable_xid = g.xid
	FROM (SELECT p.run_id, max(p.xid) AS xid FROM unnest(gids) c, llr.parse(c) p GROUP BY 1) g
	WHERE r.run_id = g.run_id AND r.durable_xid < g.xid;
	RETURN cardinality(gids);
END $$;

-- These three do what they did.  But a table's alias no longer stands alone, since a column that
-- an administrator has added under the same name would be taken for it.
CREATE OR REPLACE FUNCTION llr.sweep_due(node text, listed_identity bigint, after_gid text, batch integer,
		OUT branch text, OUT identity bigint, OUT xid bigint)
	RETURNS SETOF record
	LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp
	SET enable_sort = off SET jit = off AS $$
DECLARE
	state llr.node_state := (SELECT (s.*)::llr.node_state FROM llr.node_state s WHERE s.name = node);
	before timestamptz := CASE WHEN state.leaving OR EXISTS (TABLE llr.drained) THEN 'infinity'
		ELSE clock_timestamp() - llr.duration('llr.retention') END;
	due llr.log[] := ARRAY(SELECT (l.*)::llr.log FROM llr.log l
		WHERE gid > after_gid AND decided_at <= before AND node = ANY (nodes) ORDER BY gid LIMIT batch);
BEGIN
	-- A failover would undo a decision that the standbys lack, and its branches rightly roll back.
	IF cardinality(due) = 0 OR pg_is_in_recovery() OR NOT llr.is_replicated() THEN
		RETURN;
	END IF;
	RETURN QUERY
		SELECT l.gid || '_' || l.numbers[p.i],
			coalesce(nullif(l.identities[p.i], 0), state.identity, listed_identity),
			-- A node that has lost a branch gives its id to another, whose commit proves nothing.
			CASE WHEN l.gid || '_' || l.numbers[p.i] NOT IN
				(SELECT e.branch FROM llr.endings e WHERE e.forced_by IS NULL) THEN l.xids[p.i] END
		FROM unnest(due) l, unnest(array_positions(l.nodes, node)) p (i)
		ORDER BY l.gid;
END $$;

CREATE OR REPLACE FUNCTION llr.move_horizons(node_identity bigint, collected text[], listed text[]) RETURNS void
	LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
	run record;
	old llr.horizons;
BEGIN
	FOR run IN SELECT p.run_id, max(p.xid) AS xid FROM unnest(collected) c, llr.parse(c) p GROUP BY 1 LOOP
		old := (SELECT (h.*)::llr.horizons FROM llr.horizons h
			WHERE h.run_id = run.run_id AND h.identity = node_identity);
		INSERT INTO llr.horizons
		VALUES (run.run_id, node_identity, greatest(run.xid, old.xid), ARRAY(
			SELECT p.xid FROM unnest(listed) l, llr.parse(l) p
			WHERE p.run_id = run.run_id AND p.xid <= greatest(run.xid, old.xid)
				AND (old.xid IS NULL OR p.xid > old.xid OR p.xid = ANY (old.spared))))
		ON CONFLICT (run_id, identity) DO UPDATE SET xid = excluded.xid, spared = excluded.spared;
		UPDATE llr.runs SET durable_xid = run.xid WHERE run_id = run.run_id AND durable_xid < run.xid;
	END LOOP;
END $$;

CREATE OR REPLACE FUNCTION llr.sweep_report(node text, identity bigint, problem text) RETURNS boolean
	LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp
	SET lock_timeout = '2s' AS $$
DECLARE
	old llr.node_state := (SELECT (s.*)::llr.node_state FROM llr.node_state s WHERE s.name = node);
	trouble text := nullif(problem, '');
	seen bigint := CASE WHEN trouble IS NULL THEN identity END;
BEGIN
	IF current_setting('transaction_read_only')::boolean THEN
		RETURN coalesce(seen = old.identity, true);
	END IF;

	-- Only shared memory knows of a promotion, and the run's row makes the adoption outlast it.
	IF current_setting('llr.adopt_on_promotion', true)::boolean AND EXISTS (SELECT FROM llr.identity) THEN
		PERFORM llr.current_run();
	END IF;
	IF (old.seen_identity, old.problem) IS DISTINCT FROM (seen, trouble) THEN
		INSERT INTO llr.node_state AS s VALUES (node, seen, seen, trouble, clock_timestamp())
		ON CONFLICT (name) DO UPDATE SET identity = coalesce(s.identity, seen), seen_identity = seen,
			problem = trouble, since = excluded.since;
	END IF;
	RETURN coalesce(seen = old.identity, true);
END $$;

---- Operations ----

CREATE OR REPLACE FUNCTION llr.adopt() RETURNS void
	LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	run bigint := llr.current_run();
BEGIN
	UPDATE llr.runs SET adopted_at = clock_timestamp() WHERE run_id = run;
	PERFORM llr.make_durable(), llr.start_resolver();
END $$;

CREATE OR REPLACE FUNCTION llr.drain() RETURNS void
	LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
	INSERT INTO llr.drained SELECT clock_timestamp() WHERE NOT EXISTS (TABLE llr.drained);
	PERFORM llr.make_durable();
END $$;

CREATE OR REPLACE FUNCTION llr.resume() RETURNS void
	LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
	DELETE FROM llr.drained;
	PERFORM llr.make_durable();
END $$;

CREATE OR REPLACE FUNCTION llr.check(lock_timeout interval DEFAULT llr.duration('llr.lock_timeout'),
		finish_timeout interval DEFAULT llr.duration('llr.finish_timeout'),
		OUT severity text, OUT finding text, OUT remedy text, OUT node text)
	RETURNS SETOF record LANGUAGE plpgsql STRICT SECURITY DEFINER
	SET search_path = pg_catalog, pg_temp SET llr.finish_timeout = '3s' AS $$
DECLARE
	pause interval := llr.duration('llr.recovery_interval');
	patience interval := llr.duration('llr.decision_timeout');
	lifetime interval := llr.duration('llr.abandon_after');
	expected boolean := pause > '0' AND NOT pg_is_in_recovery();
	us record := llr.ownership();
BEGIN
	-- Just after CREATE EXTENSION or a restart, the resolver is still on its way.
	FOR try IN 1 .. 100 LOOP
		EXIT WHEN NOT expected OR (SELECT resolver_running FROM llr.stats);
		PERFORM pg_sleep(0.025);
	END LOOP;

	RETURN QUERY SELECT r.severity, r.finding, r.remedy, NULL::text FROM (VALUES
		(expected AND NOT (SELECT resolver_running FROM llr.stats), 'problem', 'no resolver is running',
			'Call llr.start_resolver().  If none starts, raise max_worker_processes.'),
		(pause = '0', 'warning', 'the resolver is off: llr.recovery_interval is 0',
			'Set it to 1s, or keep "llr recover --watch" running.'),
		(expected AND current_setting('shared_preload_libraries') !~ '(^|[ ,/"])llr([.]so)?($|[ ,"])', 'warning',
			'after a restart, no resolver runs until llr is first used',
			'Add llr to shared_preload_libraries.'),
		(NOT pg_is_in_recovery() AND (
			EXISTS (SELECT FROM llr.runs WHERE owner <> us.owner AND started_at > us.adopted_at) OR
			us.adopted_at = '-infinity' AND EXISTS (
				SELECT run_id FROM llr.horizons UNION ALL
				SELECT (llr.parse(min(gid))).run_id FROM llr.log HAVING min(gid) IS NOT NULL
				EXCEPT SELECT run_id FROM llr.runs)), 'problem',
			'the log is a copy, and will not roll back the branches that the original issued',
			'If the original is gone for good, run "llr adopt".'),
		(EXISTS (TABLE llr.drained), 'warning', 'it is drained, and takes no new distributed commits',
			'When the maintenance is over, run "llr resume".'),
		(EXISTS (SELECT FROM llr.heuristics WHERE mixed), 'problem', 'a transaction has a mixed outcome',
			'See "llr status".  Mend the data, and then run "llr forget BRANCH".'),
		(patience = '0', 'warning', 'a hung coordinator keeps its locks for ever: llr.decision_timeout is 0',
			'Set it to 30s.'),
		(patience > '0' AND lock_timeout > '0' AND lock_timeout <= patience + pause, 'warning',
			'lock waits time out before a hung coordinator is ended',
			format('Make lock_timeout (%s) longer than llr.decision_timeout and llr.recovery_interval together (%s).',
				lock_timeout, patience + pause)),
		(llr.duration('llr.retention') < finish_timeout, 'warning',
			'a record can be deleted while its coordinator is still asking for the outcome',
			format('Make llr.retention (%s) at least as long as finish_timeout (%s).',
				llr.duration('llr.retention'), finish_timeout)),
		(lifetime > '0' AND lifetime <= patience + pause, 'warning',
			'a branch is flagged as abandoned before recovery has had its turn',
			format('Make llr.abandon_after (%s) longer than llr.decision_timeout and llr.recovery_interval together (%s).',
				lifetime, patience + pause))
	) r (applies, severity, finding, remedy) WHERE r.applies;

	-- A branch that a node lists, and whose fate is known, has a hint only if no login can end it.
	RETURN QUERY WITH seen AS MATERIALIZED (SELECT * FROM llr.survey(NULL))
	SELECT 'problem', format('its resolver cannot use node "%s": %s', s.node, s.reason),
		coalesce(s.hint, 'Give the node an address and a login that work from that server, with llr.add_node().'),
		s.node FROM seen s WHERE s.branch IS NULL
	UNION ALL
	SELECT DISTINCT 'problem',
		format('its resolver cannot finish the branches that role "%s" has prepared on node "%s"', s.owner, s.node),
		s.hint, s.node
	FROM seen s WHERE s.action IN ('commit', 'rollback') AND s.owner IS NOT NULL AND s.hint IS NOT NULL;

	RETURN QUERY SELECT * FROM llr.check_logins();

	-- llr.enlist() takes any name and identity, and collection goes by both.
	RETURN QUERY SELECT f.severity,
		format('records that name node "%s" are not being collected: %s', e.node, f.cause),
		format('%s  If that database is gone or never existed, run "llr retire %s".', f.remedy, e.node),
		e.node
	FROM (SELECT x.node, array_agg(DISTINCT x.identity) AS identities, min(x.decided_at) AS oldest
		FROM llr.entries x GROUP BY 1) e
	LEFT JOIN llr.nodes n ON n.name = e.node COLLATE "C"
	LEFT JOIN llr.node_state s ON s.name = e.node COLLATE "C",
	LATERAL (SELECT * FROM (VALUES
		(1, n.name IS NULL AND s.name IS NULL, 'problem', 'no resolver knows that name',
			'Run "llr init" and "llr recover" with the configuration that has it.'),
		(2, s.seen_identity IS NOT NULL AND NOT e.identities <@ ARRAY[0, s.seen_identity], 'problem',
			'some are of another database than the one that has that name',
			'Run "llr recover" with a configuration in which the name leads to that database.'),
		(3, n.name IS NULL AND lifetime > '0'
			AND e.oldest < clock_timestamp() - llr.duration('llr.retention') - lifetime, 'warning',
			'it is not registered, and they are older than llr.abandon_after',
			'Keep "llr recover --watch" running with a configuration that has it.')
		) c (rank, applies, severity, cause, remedy) WHERE c.applies ORDER BY c.rank LIMIT 1) f
	ORDER BY e.node;
END $$;

---- The registry ----

-- A dump creates its extensions, if need be, before its servers.  That loads the module in time for
-- its hook to let an ordinary role restore a node.
CREATE EVENT TRIGGER llr_before_restore ON ddl_command_start
	WHEN TAG IN ('CREATE EXTENSION') EXECUTE FUNCTION llr.before_ddl();
COMMENT ON EVENT TRIGGER llr_before_restore IS 'loads llr before a dump creates its nodes';

---- Added columns ----

-- An administrator may add a column that has the name of a variable, which PL/pgSQL would then find
-- ambiguous.  No function means a column by such a name, so each is told to take the variable.
DO $$
DECLARE
	definition text;
BEGIN
	FOR definition IN
		SELECT pg_catalog.pg_get_functiondef(p.oid)
		FROM pg_catalog.pg_proc p
		JOIN pg_catalog.pg_language l ON l.oid = p.prolang
		JOIN pg_catalog.pg_depend d ON d.classid = p.tableoid AND d.objid = p.oid AND d.deptype = 'e'
		JOIN pg_catalog.pg_extension e ON e.oid = d.refobjid
		WHERE e.extname = 'llr' AND l.lanname = 'plpgsql'
	LOOP
		EXECUTE pg_catalog.replace(definition, 'AS $function$',
			E'AS $function$\n#variable_conflict use_variable');
	END LOOP;
END $$;

---- Views ----

-- Release 1.0 let a server have a secret among its options.
CREATE OR REPLACE VIEW llr.nodes AS
SELECT s.srvname::text AS name,
	CASE w.fdwname WHEN 'llr' THEN 'llr' ELSE 'postgres_fdw' END AS origin,
	llr.hide_secrets(s.srvoptions) AS options,
	CASE WHEN n.since IS NOT NULL THEN n.problem IS NULL END AS reachable,
	CASE WHEN n.seen_identity <> n.identity THEN 'it is not the database that was registered'
		ELSE n.problem END AS problem,
	n.since
FROM pg_catalog.pg_foreign_server s
JOIN pg_catalog.pg_foreign_data_wrapper w ON w.oid = s.srvfdw
LEFT JOIN llr.node_state n ON n.name = s.srvname
WHERE w.fdwname IN ('llr', 'llr_postgres_fdw');

-- An administrator's row replaces those before it, and any that collection adds.  Of the rest, one
-- that contradicts the decision comes first, so that no later note can hide it.
CREATE OR REPLACE VIEW llr.heuristics AS
SELECT DISTINCT ON (e.branch) e.branch, e.node, e.action, d.decision,
	CASE WHEN d.decision IN ('committed', 'rolled back')
		THEN (d.decision = 'committed') <> (e.action = 'commit') END AS mixed,
	e.forced_by, e.noted_at, e.reason
FROM (SELECT branch, node, action, decision, forced_by, noted_at, reason,
		pg_catalog.max(noted_at) FILTER (WHERE forced_by <> 'the resource')
		OVER (PARTITION BY branch) AS forced_at FROM llr.endings) e,
	LATERAL (SELECT CASE WHEN e.decision IN ('committed', 'rolled back') THEN e.decision
		ELSE llr.outcome(e.branch) END AS decision OFFSET 0) d
WHERE e.forced_at IS NULL OR e.forced_by IS NOT NULL AND e.noted_at >= e.forced_at
ORDER BY e.branch, mixed DESC NULLS LAST, e.forced_by IS NULL DESC, e.noted_at DESC;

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
			'llr.query(text, text, "char")', 'llr.query(text, text, "char", text[])',
			'llr.make_durable()', 'llr.own_entries(text, bigint, text[])',
			'llr.hide_secrets(text[])', 'llr.check_logins()'
			]::regprocedure[]::oid[])
	LOOP
		EXECUTE pg_catalog.format('REVOKE ALL ON FUNCTION %s FROM %s', item.function, item.role);
	END LOOP;
END $$;

GRANT EXECUTE ON FUNCTION llr.exec(text, text, "char"), llr.exec(text, text, "char", text[]),
	llr.query(text, text, "char"), llr.query(text, text, "char", text[]) TO llr_application, llr_admin;

-- A view calls a function with its reader's rights, and any role may have been granted llr.nodes.
GRANT EXECUTE ON FUNCTION llr.hide_secrets TO PUBLIC;
