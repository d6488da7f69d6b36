# llr.outcome() looks past its caller's snapshot, and says "rolled back" only once that is certain.

setup
{
	CREATE EXTENSION llr;
	CREATE SERVER billing FOREIGN DATA WRAPPER llr;

	-- A session's settings can be seen by no other, but its application_name can.
	CREATE FUNCTION outcome() RETURNS text LANGUAGE sql AS $$
		SELECT llr.outcome(application_name) FROM pg_stat_activity
		WHERE application_name LIKE 'llr1%' AND datname = current_database()
	$$;
}

teardown
{
	DROP FUNCTION outcome;
	DROP SERVER IF EXISTS billing;
	DELETE FROM llr.log;
	DROP EXTENSION llr;
	DROP SCHEMA llr;
}

# Nothing is prepared here, so the warning that the node has no user mapping is beside the point.
session decider
setup { SET client_min_messages = error; }
step name
{
	BEGIN;
	SELECT set_config('application_name', llr.branch('billing'), false) IS NOT NULL AS named;
}
step commit { COMMIT; }
step fail { SAVEPOINT a; SELECT 1 / 0; }
step recover { ROLLBACK TO a; }
step rollback { ROLLBACK; }
teardown { RESET application_name; }

session reader
step begin { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step ask { SELECT outcome(), (SELECT count(*) FROM llr.log) AS records_in_snapshot; }
step end { COMMIT; }

session admin
setup { SET client_min_messages = error; }
step drop_node { SELECT llr.drop_node('billing'); }

permutation name begin ask commit ask end
permutation name begin ask rollback ask end

# A failed subtransaction can still be mended.
permutation name begin fail ask recover commit ask end

# A node cannot be dropped from under a transaction, nor afterwards while its branch is in doubt.
permutation name drop_node commit
permutation name drop_node rollback
