# llr finds the members of postgres_fdw's structs wherever they are, and refuses what it cannot find.
#
# Other layouts come from t/fdw/stand_in.c.  It is linked with the path of postgres_fdw for its
# soname, so in a session that has loaded it, the dynamic loader returns it for that path.
use strict;
use warnings;

use Llr::Command qw(source_path);
use Llr::Test    qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my $alpha = Llr::Server->launch('alpha', log_statement => 'none');
my $beta  = Llr::Server->launch('beta',  log_statement => 'none');
my $nodes = Llr::Nodes->new([ hub => $alpha, shard => $beta ], init => 0, relayed => ['shard']);
my $relay = $nodes->relay('shard');
my $hub   = $nodes->connection('hub');

my @ENTRY = qw(key connection depth prepared bool bool bool int shared);
my @STATE = qw(pointer connection shared int);

# This fails a commit after postgres_fdw has had its turn.
my $FAIL = 'CREATE TEMP TABLE a (id int PRIMARY KEY) ON COMMIT DELETE ROWS;'
  . 'CREATE TEMP TABLE b (id int REFERENCES a)';

$hub->sql('CREATE EXTENSION llr; CREATE EXTENSION postgres_fdw');
for my $server (qw(node loose))
{
	my $options = $nodes->server_options('shard');

	$hub->sql(
		"CREATE SERVER $server FOREIGN DATA WRAPPER postgres_fdw OPTIONS ($options);
		CREATE USER MAPPING FOR PUBLIC SERVER $server;
		CREATE FOREIGN TABLE $server (id int) SERVER $server OPTIONS (table_name 'item')");
}
$hub->sql(q{SELECT llr.add_node('node')});

my $stand_in  = PostgreSQL::Test::Utils::tempdir() . '/stand_in.so';
my $libraries = $hub->sql(q{SELECT setting FROM pg_config WHERE name = 'PKGLIBDIR'});
system_or_bail(
	qw(cc -shared -o),
	$stand_in,
	"-Wl,-soname,$libraries/postgres_fdw.so",
	source_path('build/tests/stand_in.o'));

my $shard = $nodes->connection('shard');

# A new session with the stand-in, on empty tables.  llr brings libpq for it.
sub session
{
	my (%changes) = @_;
	my %settings =
	  (entry => "@ENTRY", state => "@STATE", cache => 'postgres_fdw connections', %changes);
	my $client = $nodes->connection('hub');

	$_->sql('DELETE FROM item') for $hub, $shard;
	$client->sql(
		join ';', "LOAD 'llr'",
		"LOAD '$stand_in'",
		map { "SET stand_in.$_ = '$settings{$_}'" } keys %settings);
	return $client;
}

sub copy
{
	my ($table, $id) = @_;
	return "COPY $table FROM PROGRAM 'echo $id';";
}

sub run
{
	my ($id) = @_;
	return "SELECT llr.exec('node', 'INSERT INTO item VALUES ($id)');";
}

sub items
{
	return join ' and ',
	  map { '{' . $_->sql('SELECT id FROM item ORDER BY id') =~ tr/\n/,/r . '}' } $hub,
	  $shard;
}

sub with_member
{
	my ($member, $position, @members) = @_;

	splice @members, $position, 0, $member;
	return "@members";
}

# Savepoints work, a failed commit leaves nothing, and one connection serves throughout.
sub works
{
	my (%changes) = @_;
	my $client    = session(%changes);
	my $first     = backend_pid($client);
	my @errors    = map { $client->query($_)->{sqlstate} || 'ok' } (
		'BEGIN;' . copy(node => 1) . 'SAVEPOINT a;' . run(2) . 'ROLLBACK TO a;' . run(3) . 'COMMIT',
		copy(node => 4) . $FAIL,
		'BEGIN; SAVEPOINT a;' . run(5) . 'ROLLBACK',
		'INSERT INTO item VALUES (6);' . run(6));
	my $kept = backend_pid($client) eq $first ? 'kept' : 'replaced';

	return is(
		"@errors, " . items() . ", $kept",
		'ok 0A000 ok ok, {6} and {1,3,6}, kept',
		join ': ', %changes);
}

sub is_refused
{
	my ($client, $sql, $check, $description) = @_;
	my $before = items();
	my $answer = $client->query("INSERT INTO item VALUES (9); $sql");

	like("$answer->{sqlstate} $answer->{message}",
		qr/^0A000 .*llr does not know this version of postgres_fdw.*$check.* server "\w+"/s,
		$description);
	return is(items(), $before, 'and nothing commits');
}

sub backend_pid
{
	my ($client) = @_;
	return $client->query(
		q{SELECT * FROM llr.query('node', 'SELECT pg_backend_pid()') AS t (pid int)})->{rows};
}

subtest 'the first use of the real postgres_fdw' => sub {
	for my $use (
		'TABLE node',
		'SELECT count(*) FROM node a, node b',
		'INSERT INTO node VALUES (1)',
		'DELETE FROM node',
		'TRUNCATE node',
		'ANALYZE node', copy(node => 1), run(1))
	{
		my $client = $nodes->connection('hub');

		$relay->forget;
		$client->sql("BEGIN; $use; ROLLBACK") for 1 .. 2;
		is(scalar $relay->requests(qr/^SAVEPOINT/), 1, "sets one savepoint, once: $use");
	}

	my $client = $nodes->connection('hub');
	my $fault  = $relay->fault(hold_reply => qr/^SAVEPOINT s3/);
	$_->sql('DELETE FROM item') for $hub, $shard;
	$client->start(
		q{DO 'BEGIN INSERT INTO item VALUES (1); BEGIN INSERT INTO node VALUES (1);
		EXCEPTION WHEN query_canceled THEN INSERT INTO item VALUES (2); END; END'});
	$fault->reached;
	$client->cancel;
	fails_with($client->answer, '08000', 'a cancel there leaves the connection unusable');
	$fault->release;
	$client->sql(
		'BEGIN; SAVEPOINT a; INSERT INTO node VALUES (3); ROLLBACK TO a;' . run(4) . 'COMMIT');
	is(items(), '{} and {4}', 'and the next transaction starts over, even in a savepoint');

	my $setting = $hub->sql(
		q{SELECT name FROM pg_settings WHERE name IN ('force_parallel_mode', 'debug_parallel_query')}
	);
	$client = $nodes->connection('hub');
	$client->sql(
		q{CREATE FUNCTION total() RETURNS int LANGUAGE plpgsql STABLE PARALLEL RESTRICTED
		AS 'BEGIN RETURN (SELECT sum(id) FROM node); END'});
	$relay->forget;
	is($client->sql("SET LOCAL $setting = on; SELECT total()"), 4, 'it works in a parallel query');
	is(scalar $relay->requests(qr/^SAVEPOINT/),                 0, 'where no savepoint can be set');
	fails_with($client->query(run(5) . $FAIL), '0A000', 'the next commit fails');
	is(items(), '{} and {4}', 'on the node too');
};

subtest 'what llr keeps track of in place of the real flags' => sub {
	my $client = $nodes->connection('hub');
	my $count  = q{SELECT * FROM llr.query('node', $$SELECT count(*) FROM pg_prepared_statements
		WHERE name ~ '^(pgsql_fdw|mine)'$$) AS t (n int)};
	my $open = 'SELECT count(*) FROM postgres_fdw_get_connections()';

	$client->sql(
		q{DO 'BEGIN INSERT INTO node VALUES (10), (10); EXCEPTION WHEN unique_violation THEN END'});
	is($client->sql($count), 0, 'a statement that an error left prepared is deallocated');
	$client->sql(
		q{SELECT llr.exec('node', 'PREPARE mine AS SELECT'); INSERT INTO node VALUES (10)});
	$client->sql('BEGIN; TABLE node; ROLLBACK');
	is($client->sql($count), 1, 'that of the application outlives a later rollback');

	my $pid = backend_pid($client);
	$client->sql(q{BEGIN; TABLE node; ALTER SERVER node OPTIONS (fetch_size '5'); COMMIT});
	is($client->sql($open), 0, 'a change to the server closes the connection at the commit');
	isnt(backend_pid($client), $pid, 'and the next use makes another');
	is($client->sql($open), 1, 'which is kept');
	$client->sql(q{ALTER SERVER node OPTIONS (keep_connections 'off')});
	$client->sql('DELETE FROM node');
	is($client->sql($open), 0, 'unless keep_connections is off');
	$client->sql('ALTER SERVER node OPTIONS (DROP keep_connections, DROP fetch_size)');

	$client->sql('BEGIN; INSERT INTO item VALUES (1); INSERT INTO node VALUES (1); SAVEPOINT a');
	my $fault = $relay->fault(hold_reply => qr/^SAVEPOINT/);
	$client->start('TABLE node');
	$fault->reached;
	$client->cancel;
	fails_with($client->answer, '57014', 'a remote SAVEPOINT is interrupted');
	$fault->release;
	fails_with($client->query('ROLLBACK TO a; COMMIT'), '08006', 'the commit then fails');
	ok($client->query('INSERT INTO node VALUES (2)')->{ok}, 'and the next does not');
	is(items(), '{} and {2}', 'on either side');

	# The cursor is from outside the savepoint, so nothing rolls its error back on the node.
	$client->sql(
		'BEGIN; DECLARE c CURSOR FOR SELECT FROM node WHERE 1 / (id - 2) = 0; SAVEPOINT a');
	fails_with($client->query('FETCH c'),                   '22012', 'a cursor fails on the node');
	fails_with($client->query('ROLLBACK TO a; TABLE node'), '25P02', 'so its SAVEPOINT does');
	ok(!$client->query('ROLLBACK TO a; COMMIT')->{ok}, 'and the commit');
	ok($client->query('TABLE node')->{ok},             'but not the next transaction');
};

subtest 'the cursor of a scan' => sub {
	$shard->sql('DELETE FROM item; INSERT INTO item VALUES (1), (2)');
	$hub->sql(q{ALTER SERVER node OPTIONS (async_capable 'on')});
	for my $first (
		'TABLE node',
		'SELECT CASE WHEN id < 0 THEN (SELECT count(*) FROM node) END FROM node',
		'SELECT (SELECT count(*) FROM node b WHERE b.id <= a.id) FROM node a',
		'TABLE node UNION ALL TABLE node UNION ALL TABLE loose',
		'TABLE node UNION ALL TABLE node LIMIT 1')
	{
		my $client = $nodes->connection('hub');

		$client->sql($first);
		$relay->forget;
		is($client->sql('BEGIN; TABLE node'),  "1\n2", "is read after: $first");
		is(scalar $relay->requests(qr/CLOSE/), 0,      'and left open');
		$client->sql('TRUNCATE node; ROLLBACK');
		is(scalar $relay->requests(qr/CLOSE/), 1, 'until the next use');
	}
	$hub->sql('ALTER SERVER node OPTIONS (DROP async_capable)');
};

# The real one has this function, and the stand-in has not.
if (session()->query('SELECT postgres_fdw_disconnect_all()')->{ok})
{
  SKIP: { skip 'this dynamic loader does not find a loaded library by its soname', 1 }
	done_testing();
	exit;
}

subtest 'a member is added to the entry' => sub {
	for my $member (qw(bool int pointer uses))
	{
		works(entry => with_member($member, $_, @ENTRY)) for 1 .. @ENTRY;
	}
};

subtest 'the members of the entry change' => sub {
	works(entry => $_)
	  for 'key depth bool prepared connection shared',
	  'key prepared bool connection int depth shared',
	  'key connection depth bool shared', 'key connection depth prepared prepared shared';
};

subtest 'a member is added to the states' => sub {
	works(state => with_member('pointer', $_, @STATE)) for 0 .. @STATE;
	works(state => 'shared int bool connection');
};

subtest 'what is not recognised' => sub {
	for my $case (
		[ cache => 'other connections',                      'cache of connections was not found' ],
		[ entry => 'long_key connection depth shared',       'cache of connections was not found' ],
		[ entry => 'key connection connection depth shared', 'holds a scan\'s connection' ],
		[ entry => 'key shared connection depth',            'holds a scan\'s connection' ],
		[ entry => 'key connection depth depth shared',      'follows the depth' ],
		[ entry => 'key connection short_depth bool shared', 'follows the depth' ],
		[ state => 'pointer connection pointer',             'does not point into the cache' ],
		[ state => 'pointer pointer shared',                 'holds a scan\'s connection' ])
	{
		my ($setting, $value, $check) = @$case;
		my $client = session($setting => $value);

		is_refused($client, run(9),          $check, "$setting: $value");
		is_refused($client, copy(node => 9), $check, 'also at the second attempt');
	}
	is_refused(
		session(fault => 'no state'),
		run(9) . copy(node => 9),
		'has no connection',
		'an insertion whose state has no connection');

	my $client = session(fault => 'no begin');
	$client->sql(run(1));
	is_refused($client, run(9), 'not begun a remote transaction', 'a use outside a transaction');
};

subtest 'a savepoint that is not rolled back on the node' => sub {
	my $client = session(fault => 'no rollback');

	$client->sql('BEGIN; INSERT INTO item VALUES (1);' . run(1) . 'SAVEPOINT a;' . run(2));
	fails_with($client->query('ROLLBACK TO a; COMMIT'), '08006', 'fails the commit');
	is(items(), '{} and {}', 'and nothing commits');
};

subtest 'add_node after a write through the stock wrapper' => sub {
	my $add   = q{SELECT llr.add_node('loose');};
	my $moved = with_member('pointer', 1, @ENTRY);

	# The remote transaction is asked only if no lock shows the write, so the savepoint drops that.
	my $write = 'SAVEPOINT a;' . copy(loose => 9) . 'ROLLBACK TO a;';
	for my $case ([ "@ENTRY", '' ], [ with_member('bool', 4, @ENTRY), '' ], [ $moved, run(1) ])
	{
		my ($entry, $first) = @$case;
		my $client = session(entry => $entry);

		$client->sql($first) if $first;
		fails_with($client->query("BEGIN; $write $add"), '55000', "is noticed in: $entry");
		ok($client->query("ROLLBACK; BEGIN; $add ROLLBACK")->{ok}, 'and an idle connection is not');
	}
	for my $change ([ entry => $moved ], [ cache => 'other connections' ])
	{
		my $client = session(@$change);

		$client->sql(copy(loose => 1));
		is_refused($client, $add, 'open in this session were not found', "@$change");
	}
};

done_testing();
