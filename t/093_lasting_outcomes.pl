# A backend's commit with no branch to prepare: its gid can be looked up after a restart, and a node
# that only read acts on it only once it is durable.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch(
	'alpha',
	synchronous_commit => 'off',
	wal_writer_delay   => '10s',
	autovacuum         => 'off',
	'llr.retention'    => '1h');
my $beta  = Llr::Server->launch('beta');
my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['billing']);

my $READ   = q{SELECT llr.exec('billing', 'NOTIFY paid')};
my $INSERT = 'INSERT INTO item SELECT coalesce(max(id), 0) + 1 FROM item';
my %WORK   = (
	'nobody wrote'            => 'SELECT',
	'it was read-only'        => 'SET TRANSACTION READ ONLY',
	'only this database'      => $INSERT,
	'a node only read'        => "$INSERT; $READ",
	'only a node wrote'       => "SELECT llr.exec('billing', '$INSERT')",
	'it prepared with no one' => "$READ; SELECT llr.prepare()");

sub outcome
{
	my ($gid) = @_;
	return $nodes->sql('orders', "SELECT llr.outcome('$gid')");
}

# Returns the gid.
sub transact
{
	my ($work, $ending) = @_;
	my $client = $nodes->connection('orders');

	$client->sql("BEGIN; $work");
	my $gid = $client->sql('SELECT llr.gid()');
	$client->sql($ending);
	return $gid;
}

$alpha->sql('postgres', 'CHECKPOINT');

for my $mode (qw(fast immediate))
{
	subtest "after a stop in $mode mode" => sub {
		my %committed   = map { $_ => transact($WORK{$_}, 'COMMIT') } keys %WORK;
		my %rolled_back = map { $_ => transact($WORK{$_}, 'ROLLBACK') } keys %WORK;
		my $client      = $nodes->connection('orders');
		my $cut_short   = $client->sql('BEGIN; SELECT llr.gid()');

		$nodes->sql('orders', 'SELECT llr.recover()');
		$alpha->stop($mode);
		$alpha->start;

		# After a crash, these reuse the ids that never reached the disk.
		$nodes->sql('orders', 'SELECT pg_current_xact_id()') for 1 .. 20;
		for my $who (sort keys %WORK)
		{
			is(outcome($committed{$who}),   'committed',   "committed: $who");
			is(outcome($rolled_back{$who}), 'rolled back', "rolled back: $who");
		}
		is(outcome($cut_short), 'rolled back', 'one that the stop cut short');
	};
}

subtest 'such records' => sub {
	my $gid = transact('SELECT', 'COMMIT');

	is($nodes->llr('drain')->{status},       0,           'do not hold a drain up');
	is(outcome(transact($INSERT, 'COMMIT')), 'committed', 'nor does a drain refuse them');
	$nodes->llr('resume');

	$alpha->reload_with('llr.retention' => 0);
	$nodes->sql('orders', 'SELECT llr.collect()');
	is(scalar $nodes->records, 0, 'are collected after llr.retention');
	is($nodes->sql('orders', 'SELECT count(*) FROM llr.horizons WHERE identity = 0'),
		0, 'and cast no doubt on the branches of any node');
	$alpha->restart;
	is(outcome($gid), 'committed', 'the commit log then answers for them');
};

subtest 'a node that only read' => sub {
	my $client  = $nodes->connection('orders');
	my $flushed = 'SELECT pg_current_wal_flush_lsn()';

	$client->sql("BEGIN; INSERT INTO item VALUES (100); $READ");
	my $written = $client->sql('SELECT pg_current_wal_insert_lsn()');
	my $fault   = $nodes->relay('billing')->fault(hold_request => qr/\bCOMMIT\b/);
	$client->start('COMMIT');
	$fault->reached;
	is($nodes->sql('orders', "$flushed > '$written'"), 't', 'commits after the local flush');
	$fault->release;
	ok($client->answer->{ok}, 'and the commit succeeds');
	is(scalar $nodes->records, 0, 'with no record');
};

subtest 'a transaction that drops llr' => sub {
	for my $drop ('DROP EXTENSION llr CASCADE', 'DROP SCHEMA llr CASCADE')
	{
		my $doomed = Llr::Nodes->new([ orders => $alpha, billing => $beta ]);
		my $client = $doomed->connection('orders');

		$client->sql("BEGIN; $READ; $drop");
		my $written = $client->sql('SELECT pg_current_wal_insert_lsn()');
		is($client->query('COMMIT')->{message}, '', "commits after a node has read: $drop");
		is($client->sql("SELECT pg_current_wal_flush_lsn() > '$written'"), 't', 'durably');
	}
};

subtest 'with a synchronous standby that is down' => sub {
	my $client = $nodes->connection('orders');
	my $relay  = $nodes->relay('billing');

	$alpha->wait_for_standby_at_commit($alpha->standby('standby'));
	ok(
		$client->query("BEGIN; TABLE item; $READ; COMMIT")->{ok},
		'a transaction that wrote nothing waits for no write');

	# The warning must not fail on a context line that the client's encoding lacks.
	my $commits = () = $relay->requests(qr/\bCOMMIT\b/);
	$client->sql(
		qq{CREATE PROCEDURE "\xe6\x97\xa5"() LANGUAGE plpgsql AS \$\$
		BEGIN INSERT INTO item VALUES (101); PERFORM llr.exec('billing', 'NOTIFY paid'); COMMIT; END \$\$;
		CREATE PROCEDURE pay() LANGUAGE plpgsql AS 'BEGIN CALL "\xe6\x97\xa5"(); END'});
	$client->sql('SET client_encoding = LATIN1');
	$client->start('CALL pay()');
	$nodes->wait_for_backend('orders', 'SyncRep');
	is(scalar(() = $relay->requests(qr/\bCOMMIT\b/)),
		$commits, 'one that wrote keeps the node waiting');

	my $bystander = $nodes->connection('orders');
	$alpha->sql('postgres', 'SELECT pg_cancel_backend(' . $client->pid . ')');
	my $answer = $client->answer;
	my ($gid) = $answer->{reports} =~ /outcome of transaction (llr1_\w+) is unknown/;
	ok($answer->{lost}, 'a wait that is cut short is no success') or diag explain $answer;
	is(outcome($gid), 'in progress', 'it gives a gid to look up');
	is(scalar(() = $relay->requests(qr/\bCOMMIT\b/)),
		$commits, 'and the node is never told to commit');
	ok($bystander->query('SELECT')->{ok}, 'the server is still up');
};

done_testing();
