# What recovery cannot end: llr.abandon_after, and llr retire.
use strict;
use warnings;

use Llr::Command qw(run_llr);
use Llr::Doubt   qw(:all);
use Llr::Test    qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my $alpha = Llr::Server->launch('alpha', 'llr.retention' => 0);
my $beta  = Llr::Server->launch('beta');

sub new_nodes
{
	return Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ],
		relayed => ['billing']);
}

sub times_logged
{
	my ($branch) = @_;
	return
	  scalar(() =
		  slurp_file($alpha->logfile) =~ /LOG: +branch $branch is older than llr.abandon_after/g);
}

# What llr.in_doubt and llr status say of the one branch.
sub flags
{
	my ($nodes) = @_;
	return $nodes->sql('orders', 'SELECT abandoned::int FROM llr.in_doubt')
	  . status_of($nodes)->{in_doubt}[0]{abandoned};
}

sub sweep_thrice
{
	my ($nodes) = @_;

	$nodes->sql('orders', 'SELECT llr.recover()') for 1, 2;
	$nodes->llr('recover');
	return;
}

subtest 'an old branch is flagged, and logged once' => sub {
	my $nodes  = new_nodes();
	my $branch = 'llr1_from_the_future';

	$nodes->sql('billing', "BEGIN; PREPARE TRANSACTION '$branch'");
	sweep_thrice($nodes);
	is(flags($nodes) . times_logged($branch), '000', 'not while it is young');

	$alpha->reload_with('llr.abandon_after' => '1ms');
	sweep_thrice($nodes);
	is(flags($nodes) . times_logged($branch), '111', 'but once it is old');
	like($nodes->llr('status')->{stdout}, qr/age .*, abandoned$/m, 'the text says so');
	$alpha->restart;
	sweep_thrice($nodes);
	is(times_logged($branch), 1, 'a restart does not repeat it');
	is_deeply([ $nodes->prepared ], [$branch], 'age ends nothing');

	$alpha->reload_with('llr.abandon_after' => 0);
	is(flags($nodes), '00', '0 is never');
	$nodes->sql('billing', "ROLLBACK PREPARED '$branch'");
};

subtest 'a node is gone' => sub {
	my $nodes  = new_nodes();
	my $branch = decided_branch($nodes, 'billing', 'INSERT INTO item VALUES (1)', 'COMMIT');

	like(
		$nodes->llr(qw(retire billing))->{stdout},
		qr/given up: 0\n.*answers/,
		'one that answers is spared');
	like(
		$nodes->llr(qw(retire biling))->{stderr},
		qr/no last resource knows/,
		'a wrong name is an error');

	$nodes->relay('billing')->refuse;
	$alpha->reload_with('llr.abandon_after' => '1ms');
	sweep_thrice($nodes);
	is(flags($nodes) . times_logged($branch), '111', 'its branch is flagged, and logged once');
	like(status_of($nodes)->{in_doubt}[0]{hint}, qr/llr retire billing/,
		'status names the way out');
	$alpha->reload_with('llr.abandon_after' => '1d');

	my $other = decided_branch($nodes, 'stock', 'INSERT INTO item VALUES (1)', 'COMMIT');
	like($nodes->llr(qw(retire BILLING))->{stdout}, qr/given up: 1\n\z/, 'llr retire');
	is($nodes->sql('orders', 'SELECT branch FROM llr.entries'),
		$other, 'lets its record go, and no other');
	$nodes->llr('recover');
	is($nodes->sql('orders', 'SELECT count(*) FROM llr.abandoned'), 0, 'the flag goes too');

	$nodes->relay('billing')->point_at($beta);
	$nodes->llr('recover');
	is_settled(
		$nodes, 1,
		'billing stock',
		'should it come back after all, its branch still commits');
};

subtest 'a node is gone, and no longer configured' => sub {
	my $nodes = new_nodes();

	decided_branch($nodes, 'billing', 'SELECT', 'COMMIT');
	$nodes->relay('billing')->refuse;
	my $config = $nodes->write_file(slurp_file($nodes->config) =~ s/^billing.*//mr);
	like(
		run_llr(qw(retire billing --config), $config)->{stdout},
		qr/given up: 1/,
		'it can be retired');
	$nodes->sql('orders', q{SELECT llr.drop_node('billing')});
	is($nodes->sql('orders', 'SELECT name FROM llr.nodes'), 'stock', 'and then dropped');
};

subtest 'a node is replaced' => sub {
	my $nodes  = new_nodes();
	my $branch = decided_branch($nodes, 'billing', 'SELECT', 'COMMIT');
	my $dbname = $nodes->dbname('billing');

	$nodes->sql('billing', "COMMIT PREPARED '$branch'");
	$beta->sql('postgres', $_) for "DROP DATABASE $dbname (FORCE)", "CREATE DATABASE $dbname";
	$nodes->init;
	my $newer = decided_branch($nodes, 'billing', 'SELECT', 'COMMIT');
	like(
		status_of($nodes)->{in_doubt}[1]{reason},
		qr/no longer the database/,
		'status shows the old record');
	like($nodes->llr(qw(retire billing))->{stdout}, qr/given up: 1/, 'llr retire');
	is($nodes->sql('orders', 'SELECT branch FROM llr.entries'), $newer, 'spares the new database');
	is($nodes->llr('recover')->{status},                        0, 'and recovery is content again');
};

done_testing();
