# Reports that do not fit the client's encoding, above all after the commit, where an error would be
# a PANIC.  And a server whose spare shared memory is gone before llr is first used.
use strict;
use warnings;

use Llr::Test qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');
my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['billing']);
my $relay = $nodes->relay('billing');

# LATIN1 has the first of these two characters, and lacks the euro sign.
my $TEXT      = "caf\xc3\xa9 \xe2\x82\xac 5";
my $IN_LATIN1 = "caf\xe9 ? 5";

sub latin1_client
{
	my $client = $nodes->connection('orders');

	$client->sql('SET client_encoding = LATIN1');
	return $client;
}

$nodes->sql(
	'billing', qq{
	CREATE FUNCTION say() RETURNS void LANGUAGE plpgsql
		AS \$\$ BEGIN RAISE NOTICE '$TEXT' USING DETAIL = repeat('$TEXT', 500); END \$\$;
	CREATE FUNCTION fail() RETURNS void LANGUAGE plpgsql
		AS \$\$ BEGIN RAISE '$TEXT' USING ERRCODE = '40001', HINT = '$TEXT'; END \$\$});
$nodes->sql(
	'orders', qq{
	CREATE PROCEDURE pay(id int, currency text) LANGUAGE plpgsql AS \$\$ BEGIN
		INSERT INTO item VALUES (id);
		PERFORM llr.exec('billing', 'INSERT INTO item VALUES (\$1)', id);
		COMMIT;
	END \$\$;
	CREATE PROCEDURE nightly(id int) LANGUAGE plpgsql AS \$\$ BEGIN CALL pay(id, '$TEXT'); END \$\$});

subtest 'what a node says' => sub {
	my $client = latin1_client();
	my $answer = $client->query(q{SELECT llr.exec('billing', 'SELECT say()')});

	ok($answer->{ok}, 'a notice does not fail the statement');
	like(
		$answer->{reports},
		qr/\Q$IN_LATIN1\E\nDETAIL:  (?:\Q$IN_LATIN1\E){500}$/m,
		'and lacks only what the encoding does');

	$answer = $client->query(q{SELECT llr.exec('billing', 'SELECT fail()')});
	fails_with($answer, '40001', 'an error keeps its SQLSTATE');
	like($answer->{message}, qr/\Q$IN_LATIN1\E\nHINT:  \Q$IN_LATIN1\E/, 'and the rest of its text');

	like(
		$nodes->connection('orders')->query(q{SELECT llr.exec('billing', 'SELECT fail()')})
		  ->{message},
		qr/\Q$TEXT\E/, 'a client in UTF8 gets it all');
};

my $item = 0;
for my $setting ('client_min_messages = warning', 'exit_on_error = on')
{
	subtest "a warning after the commit, with $setting" => sub {
		my $bystander = $nodes->connection('orders');
		my $client    = latin1_client();
		my $fault     = $relay->fault(hold_request => qr/COMMIT PREPARED/);

		$client->sql("SET $setting");
		$client->start('CALL nightly(' . ++$item . ')');
		$fault->reached;
		$relay->refuse;
		$relay->cut;
		my $answer = $client->answer;
		$relay->point_at($beta);

		ok($answer->{ok}, 'the procedure succeeds, though its context does not fit');
		like($answer->{reports}, qr/^WARNING.*billing/, 'the client is warned');
		is($bystander->sql('SELECT 1'), 1, 'and other sessions live on');
		$bystander->sql('SELECT llr.recover()');
		is_settled($nodes, $item, 'orders billing', 'recovery does the rest');
	};
}

# The lock table grows into the spare memory, and keeps it.
sub use_up_shared_memory
{
	fails_with(
		$alpha->connection('postgres')
		  ->query('SELECT pg_advisory_xact_lock(g) FROM generate_series(1, 1000000) g'),
		'53200', 'the server runs out of shared memory');
	return;
}

sub run_of_new_session
{
	return $nodes->sql('orders', 'SELECT (llr.parse(llr.gid())).run_id');
}

subtest 'no spare shared memory' => sub {
	my %runs = (run_of_new_session() => 1);

	for my $new_life (
		sub { $alpha->restart },
		sub { $alpha->crash_and_recover },
		sub { $alpha->restart_with(min_dynamic_shared_memory => '1MB') },
		sub { $alpha->crash_and_recover })
	{
		my $session = library($nodes);

		$session->begin_and_insert(++$item, qw(orders billing));
		orphan($session, $nodes, 'billing');
		$new_life->();
		use_up_shared_memory();

		my $run = run_of_new_session();
		ok(!$runs{$run}++, 'the run is new');
		is(run_of_new_session(), $run, 'and the same for the next session');
		is(
			$alpha->sql(
				'postgres', q{SELECT count(*) FROM pg_shmem_allocations WHERE name = 'llr'}),
			0,
			'with no room in the main memory');
		$nodes->wait_for('billing', 'SELECT count(*) FROM pg_prepared_xacts', 1);
		$nodes->sql('orders', 'SELECT llr.recover()');
		is_settled($nodes, $item, '', 'recovery works');
		is_committed(backend($nodes)->commit_item(++$item, qw(orders billing)),
			'and so do commits');
		is($nodes->sql('orders', 'SELECT two_phase_commits FROM llr.stats'), 1,
			'which are counted');
	}

	$alpha->reload_with('llr.recovery_interval' => '50ms');
	$nodes->sql('orders', 'SELECT llr.start_resolver()');
	$nodes->wait_for('orders', 'SELECT last_sweep IS NOT NULL FROM llr.stats');
	pass('the resolver finds the same memory');
};

unlike(slurp_file($alpha->logfile), qr/PANIC|signal (?:6|11)/,
	'the server never crashed by itself');

done_testing();
