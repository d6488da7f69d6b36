# Backups that are taken under load, and really restored.
use strict;
use warnings;

use List::Util qw(sum);
use Llr::Bank;
use Llr::Command qw(run_program);
use Llr::Failover;
use Llr::Running;
use Llr::Test qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my %settings = (log_statement => 'none', wal_keep_size => '1GB');
my $alpha    = Llr::Server->launch('alpha', %settings);
my $beta     = Llr::Server->launch('beta',  %settings);
my $nodes    = Llr::Failover->pair($alpha, $beta, stock => $beta);
my $bank     = Llr::Bank->new($nodes);
my $TOTAL    = 'SELECT sum(balance) FROM account';

# A starved machine can make a snapshot give up.
sub succeed
{
	my ($arguments) = @_;
	my $try = 0;

	return wait_until(
		'llr succeeds',
		sub {
			my @words  = $arguments->(++$try);
			my $result = $nodes->llr(@words);
			$result->{status} == 0 && { %$result, operand => $words[-1] };
		});
}

subtest 'llr dump, while every node has a table locked' => sub {
	my @holders = map { $nodes->connection($_) } $nodes->names;
	my $waits   = q{SELECT count(*) = 1 FROM pg_stat_activity WHERE datname = current_database()
		AND query LIKE 'LOCK TABLE %' AND wait_event_type = 'Lock'};

	$_->sql('BEGIN; LOCK item') for @holders;
	my $dump = Llr::Running->start($nodes->config(timeout => '1ms'),
		dump => PostgreSQL::Test::Utils::tempdir());
	for my $node ($nodes->names)
	{
		ok(wait_until("$node is being dumped", sub { $nodes->sql($node, $waits) eq 't' }),
			"$node does not wait for the others");
	}
	$_->sql('ROLLBACK') for @holders;
	is($dump->exit_status, 0, 'and the timeout does not apply') or diag $dump->stderr;
};

my %backups = map { $_->name => $_->base_backup($_->name . '_restored') } $alpha, $beta;
$bank->transfer(orders => $_) for qw(billing stock);

subtest 'llr dump' => sub {
	my $directory = PostgreSQL::Test::Utils::tempdir() . q{/it's "here"; now};
	my $result    = succeed(sub { (dump => $directory) });

	like($result->{stderr}, qr/node 3 of 3: stock/, 'shows its progress');
	is_deeply(
		[ sort grep { !/^\./ } slurp_dir($directory) ],
		[qw(billing.dump orders.dump stock.dump)],
		'writes a file for each node');
	for my $node ($nodes->names)
	{
		$beta->sql('postgres', "CREATE DATABASE restored_$node");
		is(
			run_program(
				'pg_restore',                     '--dbname',
				$beta->connstr("restored_$node"), "$directory/$node.dump")->{stderr},
			'',
			"$node can be restored");
	}
	my @totals = map { $beta->sql("restored_$_", $TOTAL) } $nodes->names;
	isnt($totals[0], 0, 'with transfers in it');
	is(sum(@totals),                                                  0, 'and the books balance');
	is($beta->sql('restored_orders', 'SELECT count(*) FROM llr.log'), 0, 'no record is left over');

	$result = $nodes->llr(dump => $directory);
	like(
		"$result->{status} $result->{stderr}",
		qr/^2 .*orders\.dump.*exists/,
		'it overwrites no dump');
};

subtest 'the last file of a dump cannot be given its name' => sub {
	my ($directory, $programs) = map { PostgreSQL::Test::Utils::tempdir() } 1, 2;

	append_to_file("$programs/pg_dump",
		qq{#!/bin/sh\nmkdir -p '$directory/stock.dump'\nPATH=\${PATH#*:} exec pg_dump "\$@"\n});
	chmod 0755, "$programs/pg_dump";
	local $ENV{PATH} = "$programs:$ENV{PATH}";
	my $result = wait_until(
		'pg_dump runs',
		sub {
			my $try = $nodes->llr(dump => $directory);
			-d "$directory/stock.dump" && $try;
		});
	like("$result->{status} $result->{stderr}", qr/^1 .*stock\.dump/s, 'that is a failure');
	is_deeply([ grep { -f } glob "$directory/*" ], [], 'which leaves no file');
};

subtest 'a dump that fails' => sub {
	my $directory = PostgreSQL::Test::Utils::tempdir();

	$beta->sql('postgres', 'CREATE ROLE clerk LOGIN');
	$nodes->connect_as(stock => 'clerk');
	my $result = wait_until(
		'pg_dump fails',
		sub {
			my $try = $nodes->llr(dump => $directory);
			$try->{stderr} =~ /pg_dump failed/ && $try;
		});
	like("$result->{status} $result->{stderr}", qr/^1 .*for node "stock"/s, 'names the node');
	is_deeply([ grep { !/^\./ } slurp_dir($directory) ], [], 'and leaves no file');

	$result = $nodes->llr('restore-point', 'mine');
	like(
		"$result->{status} $result->{stderr}",
		qr/^1 .*"stock".*GRANT EXECUTE ON FUNCTION pg_create_restore_point/s,
		'restore-point names the grant that it needs');
	$nodes->connect_as(stock => undef);
	is($nodes->llr('restore-point', 'x' x 64)->{status}, 2, 'and refuses a name that is too long');
};

sub recover_to
{
	my ($server, $point) = @_;
	my $copy = $backups{ $server->name };

	$copy->append_conf(
		'postgresql.conf',
		"restore_command = 'cp "
		  . $server->data_dir
		  . "/pg_wal/%f %p'
		recovery_target_name = '$point'
		recovery_target_action = promote");
	$copy->set_recovery_mode;
	$copy->start;
	wait_until('recovery ends',
		sub { $copy->sql('postgres', 'SELECT pg_is_in_recovery()') eq 'f' });
	return $copy;
}

subtest 'llr restore-point' => sub {
	my $held = backend($nodes);

	# So that the point certainly has a branch in doubt.  It commits only afterwards.
	$held->begin_and_insert(1, qw(orders billing));
	$held->must('prepare');
	my $point = succeed(sub { ('restore-point', "before the release $_[0]") })->{operand};
	is_committed($held->call('commit'), 'work goes on');
	$bank->stop;
	$_->stop for $alpha, $beta;

	my %copies = map { $_->name => recover_to($_, $point) } $alpha, $beta;
	$nodes = $nodes->seen_from(orders => $copies{alpha});
	$nodes->move($_ => $copies{beta}) for qw(billing stock);
	isnt($nodes->llr('recover')->{status}, 0, 'the restored last resource holds the branch');
	is($nodes->llr($_)->{status}, 0, "llr $_ succeeds") for qw(adopt recover);
	is_settled($nodes, 1, '', 'what was decided later is gone');
	isnt($nodes->sql('orders', $TOTAL), 0, 'what came before is there');
	is(sum(map { $nodes->sql($_, $TOTAL) } $nodes->names), 0, 'and the books balance');
};

done_testing();
