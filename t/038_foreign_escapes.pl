# Ways in which a foreign table could get round llr, or wait for its own branch.
use strict;
use warnings;

use Llr::Doubt qw(start_waiting);
use Llr::Test  qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');
my $nodes = Llr::Nodes->new([ hub => $alpha, shard => $beta, far => $beta ], init => 0);
my $hub   = $nodes->connection('hub');

# This fails a commit after postgres_fdw has had its turn.
my $FAIL = 'CREATE TEMP TABLE a (id int PRIMARY KEY) ON COMMIT DELETE ROWS;'
  . 'CREATE TEMP TABLE b (id int REFERENCES a)';

$hub->sql('CREATE EXTENSION llr');
$nodes->sql($_, 'CREATE EXTENSION postgres_fdw') for qw(hub shard);

sub server_sql
{
	my ($server, $node, $among) = @_;
	my $options = ($among // $nodes)->server_options($node // 'shard');

	return "CREATE SERVER $server FOREIGN DATA WRAPPER postgres_fdw OPTIONS ($options);
		CREATE USER MAPPING FOR PUBLIC SERVER $server;";
}

# The table has the name of its server.
sub table_sql
{
	my ($server) = @_;
	return "CREATE FOREIGN TABLE $server (id int) SERVER $server OPTIONS (table_name 'item');";
}

subtest 'a table is created during add_node' => sub {
	$hub->sql(server_sql('late'));
	$hub->sql(q{BEGIN; SELECT llr.add_node('late')});
	my $creator = start_waiting($nodes, 'hub', table_sql('late') . 'TABLE late');
	$hub->sql('COMMIT');
	ok($creator->answer->{ok}, 'it waits for that');
	fails_with($creator->query("INSERT INTO late VALUES (1); $FAIL"), '0A000', 'a commit fails');
	is_settled($nodes, 1, '', 'on the shard too');
};

subtest 'a table is being created as the wrapper changes' => sub {
	$hub->sql(server_sql('early'));
	for my $function (qw(add_node drop_node))
	{
		$hub->sql('BEGIN; ' . table_sql('early'));
		my $changer = start_waiting($nodes, 'hub', "SELECT llr.$function('early')");
		$hub->sql('COMMIT');
		ok($changer->answer->{ok}, "$function waits for that");
		$hub->sql('DROP FOREIGN TABLE early');
	}
};

subtest 'add_node in a larger transaction' => sub {
	my $add = q{SELECT llr.add_node('mixed')};

	$hub->sql(server_sql('mixed'));
	fails_with($hub->query(table_sql('mixed') . "INSERT INTO mixed VALUES (2); $add"),
		'55000', 'is refused after a write');
	is_settled($nodes, 2, '', 'which is undone');
	ok($hub->query(table_sql('mixed') . "TABLE mixed; $add")->{ok}, 'but not after DDL or a read');

	my $writer = table_sql('ruled')
	  . q{CREATE FUNCTION writer() RETURNS void LANGUAGE sql AS 'INSERT INTO ruled VALUES (2)';};
	$add = q{SELECT llr.add_node('ruled');};
	$hub->sql(server_sql('ruled'));
	like(
		$hub->query($writer . $add)->{message},
		qr/locked its table "ruled".*HINT:  Call llr.add_node\(\) first/s,
		'a function that would write counts as a write');
	ok($hub->query($add . $writer)->{ok}, 'and the hint works');
};

# In a new session, nothing has loaded the module when the write is made.
sub in_each_session
{
	my ($test) = @_;

	$test->($hub,                      'loaded');
	$test->($nodes->connection('hub'), 'not loaded');
	return;
}

subtest 'add_node after a write that shows no lock on a table' => sub {
	my $add    = q{SELECT llr.add_node('hidden');};
	my $drop   = 'DROP FOREIGN TABLE hidden;';
	my $insert = 'INSERT INTO hidden VALUES (7);';

	$nodes->sql(
		'shard', q{CREATE FUNCTION put_seven() RETURNS int LANGUAGE sql
			AS 'INSERT INTO public.item VALUES (7) RETURNING id';
		CREATE VIEW seven AS SELECT put_seven() AS id; INSERT INTO item VALUES (6)});
	$hub->sql(server_sql('hidden')
		  . table_sql('hidden')
		  . 'CREATE FOREIGN TABLE seven (id int) SERVER hidden');
	for my $write (
		'TRUNCATE hidden;',
		'TABLE seven;',
		$insert . $drop,
		"TRUNCATE hidden; $drop",
		$drop . table_sql('hidden') . $insert . $drop,
		'TRUNCATE hidden; DROP FOREIGN TABLE hidden, seven; DROP USER MAPPING FOR PUBLIC SERVER hidden;',
		q{DO 'BEGIN TRUNCATE hidden; EXCEPTION WHEN OTHERS THEN END';})
	{
		in_each_session(
			sub { fails_with($_[0]->query($write . $add), '55000', "$_[1]: $write is refused") });
	}
	is_settled($nodes, 6, 'shard', 'no row has gone');
	is_settled($nodes, 7, '',      'or come');

	for my $harmless (
		'CREATE SCHEMA new; IMPORT FOREIGN SCHEMA public FROM SERVER hidden INTO new;',
		$drop . table_sql('hidden') . 'TABLE hidden;',
		'SAVEPOINT s; ALTER FOREIGN TABLE hidden ADD note text; TABLE hidden; RELEASE s;')
	{
		in_each_session(
			sub { ok($_[0]->query("BEGIN; $harmless $add ROLLBACK")->{ok}, "$_[1]: $harmless") });
	}
};

subtest 'a write to an unregistered table that is then dropped' => sub {
	my $node   = q{INSERT INTO item VALUES (8); SELECT llr.exec('late', 'DELETE FROM item');};
	my $strict = q{SET LOCAL llr.unregistered_writes = error;};
	my $table  = q{CREATE FOREIGN TABLE gone (id int) SERVER loose OPTIONS (table_name 'item');};
	my $drop   = 'DROP FOREIGN TABLE gone;';

	$hub->sql(server_sql('loose', 'far'));
	for my $write ("INSERT INTO gone VALUES (8); $drop", "TRUNCATE gone; $drop", 'TRUNCATE gone;')
	{
		in_each_session(
			sub {
				my ($client, $state) = @_;

				$nodes->sql('shard', 'INSERT INTO item VALUES (8)');
				$nodes->sql($_,      'DELETE FROM item') for qw(hub far);
				$hub->sql("DROP FOREIGN TABLE IF EXISTS gone; $table");
				like(
					$client->query($write . $node)->{reports},
					qr/"loose" does not commit atomically/,
					"$state: $write gets a warning");
			});
	}
	$nodes->sql('hub',   'DELETE FROM item');
	$nodes->sql('shard', 'INSERT INTO item VALUES (8)');
	for
	  my $write ('INSERT INTO gone VALUES (8); DROP SERVER loose CASCADE;', "TRUNCATE gone; $drop")
	{
		in_each_session(
			sub {
				fails_with($_[0]->query($strict . $write . $node), '0A000', "$_[1]: or an error");
			});
	}
	is_settled($nodes, 8, 'shard', 'which undoes all');
	in_each_session(
		sub {
			my $answer = $_[0]->query("BEGIN; $strict $drop $table $node");

			is($answer->{message}, '', "$_[1]: DDL alone is no write");
			$_[0]->sql('ROLLBACK');
		});
};

subtest 'drop_node beside a write' => sub {
	my $drop   = q{SELECT llr.drop_node('leaving');};
	my $insert = 'INSERT INTO leaving VALUES (9);';
	my $other  = q{SELECT llr.exec('late', 'INSERT INTO item VALUES (9)');};

	$hub->sql(
		server_sql('leaving', 'far') . table_sql('leaving') . q{SELECT llr.add_node('leaving')});
	fails_with($hub->query($insert . $drop), '55000', 'a write before it is refused');
	fails_with($hub->query("TABLE leaving; $drop $insert"),
		'55000', 'so is one that continues the same remote transaction');
	fails_with($hub->query("$drop TRUNCATE leaving; SELECT llr.add_node('leaving')"),
		'55000', 'and one that add_node follows');
	fails_with($hub->query("SET LOCAL llr.unregistered_writes = error; $other $drop $insert"),
		'0A000', 'any other is a write to an unregistered server');
	is_settled($nodes, 9, '', 'none has committed');
	is($hub->query($other . $drop)->{reports}, '', 'drop_node itself is no write');
};

subtest 'the planner and IMPORT FOREIGN SCHEMA' => sub {
	my $import = 'IMPORT FOREIGN SCHEMA public LIMIT TO (none) FROM SERVER asked INTO public';
	my $table  = table_sql('asked');
	my $lock   = q{SELECT llr.exec('asked', 'LOCK item');};

	$hub->sql(server_sql('asked')
		  . q{ALTER SERVER asked OPTIONS (use_remote_estimate 'on'); SELECT llr.add_node('asked')});
	fails_with($hub->query("$lock $_"), '0A000', 'are refused beside a branch that is not shared')
	  for "$table EXPLAIN TABLE asked", $import;

	$hub->sql($table);
	ok($hub->query("$lock $_")->{ok}, 'use one that is') for 'EXPLAIN TABLE asked', $import;

	my $prepare = 'TRUNCATE asked; SELECT llr.prepare();';
	fails_with($hub->query("$prepare $_"), '55000', 'until it is prepared')
	  for 'EXPLAIN TABLE asked', $import;
	$hub->sql(q{ALTER FOREIGN TABLE asked OPTIONS (use_remote_estimate 'off')});
	ok($hub->query("$prepare EXPLAIN TABLE asked")->{ok}, 'a local estimate is still allowed');
};

subtest 'remote estimates' => sub {
	my $client = $nodes->connection('hub');
	my $user   = $client->sql('SELECT current_user');

	$nodes->sql(
		'shard', q{CREATE FUNCTION put() RETURNS int LANGUAGE sql
			AS 'INSERT INTO public.item VALUES (5) RETURNING id';
		CREATE FUNCTION quiet() RETURNS int STABLE LANGUAGE plpgsql
			AS 'BEGIN RETURN public.put(); END';
		CREATE VIEW writing AS SELECT id FROM item WHERE id > quiet()});
	$client->sql(
		"CREATE FOREIGN TABLE writing (id int) SERVER asked;
		CREATE TABLE whole (id int, n int) PARTITION BY RANGE (id);
		CREATE TABLE near PARTITION OF whole DEFAULT;
		CREATE FOREIGN TABLE part PARTITION OF whole FOR VALUES FROM (100) TO (200)
			SERVER asked OPTIONS (table_name 'part');
		CREATE ROLE other SUPERUSER;
		CREATE USER MAPPING FOR other SERVER asked OPTIONS (user '$user');
		CREATE VIEW others AS TABLE part; ALTER VIEW others OWNER TO other");
	$nodes->sql('shard', 'CREATE TABLE part (id int, n int)');

	fails_with($client->query("EXPLAIN TABLE writing; $FAIL"), '0A000', 'a commit fails');
	is_settled($nodes, 5, '', 'and undoes what the remote planner wrote');

	fails_with($client->query(q{SET LOCAL llr.lock_timeout = 200; TRUNCATE part; TABLE others}),
		'55P03', 'a second user mapping does not wait for ever for the first');

	$client->sql('PREPARE hot(int) AS UPDATE whole SET n = 1 WHERE id = $1');
	my $run = 'INSERT INTO whole VALUES (100); SELECT llr.prepare(); EXECUTE hot(1)';
	like(
		$client->query("SET LOCAL plan_cache_mode = force_generic_plan; $run")->{message},
		qr/after the transaction was prepared.*force_custom_plan/s,
		'a generic plan is refused after an early prepare');
	ok($client->query("SET LOCAL plan_cache_mode = force_custom_plan; $run")->{ok},
		'and the hint works');
};

subtest 'a function that is wrongly marked PARALLEL SAFE' => sub {
	my $setting = $hub->sql(
		q{SELECT name FROM pg_settings WHERE name IN ('force_parallel_mode', 'debug_parallel_query')}
	);

	$hub->sql(
		q{CREATE FUNCTION run(sql text) RETURNS int LANGUAGE plpgsql PARALLEL SAFE
		AS 'BEGIN EXECUTE sql; RETURN 0; END'});
	for my $sql (
		'TABLE late',
		q{SELECT llr.exec('late', 'INSERT INTO item VALUES (3)')},
		q{SELECT llr.gid()})
	{
		$hub->sql("BEGIN; SET LOCAL $setting = on; SELECT pg_current_xact_id()");
		like($hub->query("SELECT run(\$\$$sql\$\$)")->{message}, qr/in a parallel worker/, $sql);
		$hub->sql('ROLLBACK');
	}
	is_settled($nodes, 3, '', 'has no effect');
};

subtest 'a table that is foreign on the shard too' => sub {
	$nodes->sql('shard', server_sql('onwards', 'far') . table_sql('onwards'));
	$hub->sql('CREATE FOREIGN TABLE onwards (id int) SERVER late');
	for my $write ('INSERT INTO onwards VALUES (4)', 'DELETE FROM onwards', 'TRUNCATE onwards')
	{
		fails_with($hub->query("INSERT INTO item VALUES (4); $write"), '0A000',
			"$write is refused");
	}
	is_settled($nodes, 4, '', 'and nothing commits');
	ok(
		$hub->query(
			"INSERT INTO item VALUES (4); TABLE onwards; SELECT llr.exec('late', 'SELECT')")->{ok},
		'it can be read');
	ok($hub->query('INSERT INTO late VALUES (4)')->{ok}, 'and its neighbours written');
	is_settled($nodes, 4, 'hub shard', 'as usual');
};

subtest 'llr.prepare() fails between taking two connections from postgres_fdw' => sub {
	my $pair = Llr::Nodes->new(
		[ hub => $alpha, quick => $beta, slow => $beta ],
		init    => 0,
		relayed => ['slow']);
	my $client = $pair->connection('hub');

	$client->sql('CREATE EXTENSION llr; CREATE EXTENSION postgres_fdw');
	$client->sql(server_sql($_, $_, $pair) . table_sql($_) . "SELECT llr.add_node('$_')")
	  for qw(quick slow);

	# After llr.exec(), the node's settings have to be put right before its connection is taken.
	$client->sql(
		q{BEGIN; SAVEPOINT s; INSERT INTO quick VALUES (1); INSERT INTO slow VALUES (1);
		SELECT llr.exec('slow', 'SELECT')});
	my $fault = $pair->relay('slow')->fault(hold_reply => qr/./);
	$client->start('SELECT llr.prepare()');
	$fault->reached;
	$client->cancel;
	$fault->release;
	fails_with($client->answer,                         '57014', 'it is canceled');
	fails_with($client->query('ROLLBACK TO s; COMMIT'), '40000', 'the commit is refused');
	is_settled($pair, 1, '', 'and neither node keeps what was rolled back');

	$client->sql('INSERT INTO quick VALUES (2); INSERT INTO slow VALUES (2)');
	is_settled($pair, 2, 'quick slow', 'the next transaction commits');
};

subtest 'what later majors have added to postgres_fdw' => sub {
	my $client = $nodes->connection('hub');
	my $major  = int($client->sql('SHOW server_version_num') / 10_000);
	my $rows   = sub { $nodes->sql('shard', 'SELECT sum(id) FROM newer') };

	plan skip_all => 'the hub is on PostgreSQL 15' if $major < 16;
	$nodes->sql(
		'shard', q{CREATE TABLE newer (id int); INSERT INTO newer VALUES (1), (2);
		CREATE FUNCTION add_newer() RETURNS int LANGUAGE sql
			AS 'INSERT INTO public.newer VALUES (100) RETURNING id';
		CREATE VIEW sampled AS SELECT add_newer() AS id;
		CREATE TABLE doubled (twice int) INHERITS (newer)});
	$client->sql(
		server_sql('newer') . q{SELECT llr.add_node('newer');
		ALTER SERVER newer OPTIONS (batch_size '2', parallel_abort 'on', analyze_sampling 'random');
		CREATE FOREIGN TABLE newer (id int) SERVER newer;
		CREATE FOREIGN TABLE sampled (id int) SERVER newer});
	$client->sql(
		q{CREATE FOREIGN TABLE doubled (id int, twice int GENERATED ALWAYS AS (id * 2) VIRTUAL)
		SERVER newer OPTIONS (table_name 'doubled')}) if $major >= 18;

	for my $case (
		[ 16, q{COPY newer FROM PROGRAM 'seq 3'} ],
		[ 16, 'ANALYZE sampled' ],
		[
			16,
			'SAVEPOINT a; DELETE FROM newer; TABLE late; ROLLBACK TO a; INSERT INTO newer VALUES (1)'
		],
		[ 17, 'SELECT FROM sampled a WHERE EXISTS (SELECT FROM newer b WHERE b.id = a.id)' ],
		[ 18, 'UPDATE newer SET id = id + 1 RETURNING old.id, new.id' ],
		[ 18, 'DELETE FROM newer WHERE id = 2 RETURNING old.id, new.id' ],
		[ 18, 'INSERT INTO doubled VALUES (4) RETURNING twice' ])
	{
		my ($since, $sql) = @$case;
		my $before = $rows->();

		next if $major < $since;
		fails_with($client->query("BEGIN; $sql; $FAIL; COMMIT"),
			'0A000', "a commit fails after $sql");
		is($rows->(), $before, 'and leaves nothing');
		$client->sql("BEGIN; $sql; COMMIT");
		isnt($rows->(), $before, 'one that succeeds does');
	}
};

subtest 'the functions that list and close connections' => sub {
	my $client = $nodes->connection('hub');
	my $checks = $client->sql('SHOW server_version_num') >= 180_000;
	my $list =
	  $checks
	  ? 'SELECT server_name, valid AND NOT used_in_xact AND closed IS NOT TRUE FROM postgres_fdw_get_connections(true)'
	  : 'SELECT * FROM postgres_fdw_get_connections()';
	my $close = q{SELECT postgres_fdw_disconnect('late');};

	like(
		$client->query("INSERT INTO late VALUES (20); $close")->{reports},
		qr/still in use/,
		'one with a branch is not closed');
	is_settled($nodes, 20, 'shard', 'and commits');
	is($client->sql($list),  'late|t', 'it is then listed as idle');
	is($client->sql($close), 't',      'and can be closed');
	is($client->sql($list),  '',       'after which it is gone');

	# A third of this many descriptors may be reserved, so one lost with each connection would show.
	$alpha->append_conf('postgresql.conf', 'max_files_per_process = 64');
	$alpha->restart;
	$client = $nodes->connection('hub');
	$client->sql(q{ALTER SERVER late OPTIONS (keep_connections 'off')});
	is(scalar(grep { $client->query('DELETE FROM late')->{ok} } 1 .. 30),
		30, 'a connection that llr closes gives its descriptor back');
};

done_testing();
