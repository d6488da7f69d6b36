# The last resource is dumped and restored, upgraded, or has its extension created again.
use strict;
use warnings;

use Cwd          qw(getcwd);
use Llr::Command qw(run_program);
use Llr::Failover;
use Llr::Test qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my $alpha = Llr::Server->launch('alpha', 'llr.retention' => 0);
my $beta  = Llr::Server->launch('beta');
my $gamma = Llr::Server->launch('gamma');
my $delta = Llr::Server->launch('delta');
my %case;

sub succeeds
{
	my ($program, @arguments) = @_;
	my $result = run_program($program, @arguments);

	return is($result->{status}, 0, "$program succeeds") || diag explain $result;
}

sub check_adoption
{
	my ($kind, $nodes, $branches, $collected) = @_;

	is(scalar $nodes->records, 1, 'the record survives');
	$nodes->check_holds($kind, $branches);
	$nodes->adopt($kind);
	$nodes->check_settles($kind, $branches);
	is_deeply(
		[ map { $nodes->outcome($kind, $_) } $collected, $collected =~ s/_\d+$//r ],
		[ 'unknown',                                     'unknown' ],
		'a commit whose record had gone is not called rolled back');
	is_committed($kind->new($nodes)->commit_item(3, $nodes->names), 'new work commits');
	return;
}

# Returns nodes, the branches that are in doubt, and one that has been committed and collected.
sub prepare_case
{
	my ($kind)    = @_;
	my $nodes     = Llr::Failover->pair($alpha, $beta);
	my $collected = $nodes->leave_committed($kind->new($nodes, gids => 1), 0);

	ok($nodes->recover($kind)->{ok} && !$nodes->records, 'a first record is collected');
	return ($nodes, $nodes->leave_in_doubt($kind), $collected);
}

with_each_coordinator 'a dump is restored' => sub {
	my ($kind) = @_;
	my ($nodes, @branches) = prepare_case($kind);
	my $dump = $nodes->write_file('');

	succeeds(qw(pg_dump --format=custom),
		"--file=$dump", $alpha->connstr($nodes->dbname('orders')));
	succeeds(qw(pg_restore --create --exit-on-error --dbname), $gamma->connstr('postgres'), $dump);
	check_adoption($kind, $nodes->seen_from(orders => $gamma), @branches);
};

with_each_coordinator 'the extension is dropped with an orphan in doubt' => sub {
	my ($kind) = @_;
	my $nodes  = Llr::Failover->pair($alpha, $beta);
	my $orphan = $nodes->leave_aborted($kind->new($nodes), 2);

	$nodes->sql('orders', 'DROP SERVER billing CASCADE; DROP EXTENSION llr');
	$nodes->init;
	like($nodes->recover($kind)->{reports}, qr/\Q$orphan\E.*llr adopt/s, 'the new log reports it');
	is_committed($kind->new($nodes)->commit_item(3, $nodes->names), 'new work commits');
	$nodes->recover($kind);
	is_deeply([ $nodes->prepared ], [$orphan], 'the orphan stays');

	$nodes->adopt($kind);
	like($nodes->recover($kind)->{reports}, qr/\Q$orphan\E.*llr force/s, 'even after adoption');
	is($nodes->llr(qw(force rollback), $orphan)->{status}, 0, 'until it is forced');
	is_settled($nodes, 2, '', 'and then nothing is left');
};

subtest 'last resources on servers from one image' => sub {
	$gamma->stop;
	my $twin = $gamma->file_copy('twin');
	$_->start for $gamma, $twin;
	my $nodes = Llr::Nodes->new(
		[ first => $gamma, second => $twin, billing => $beta ],
		last_resource => 'first, second',
		relayed       => ['billing'],
		init          => 0);
	my $session = library($nodes, last_resource => 'first', finish_timeout => '200ms');

	# Its transaction id is one that the twin has yet to issue.
	$nodes->sql($_,      'CREATE EXTENSION llr')        for qw(first second);
	$nodes->sql('first', 'SELECT pg_current_xact_id()') for 1 .. 30;
	$session->begin_and_insert(1, qw(first billing));
	commit_without($session, $nodes, 'billing');
	$nodes->init;
	is($nodes->llr('adopt')->{status}, 0, 'both adopt');
	$nodes->sql($_, 'SELECT llr.recover()') for qw(second first);
	is_settled($nodes, 1, 'first billing', "and neither rolls back the other's commit");

	$nodes->sql(
		'second',
		'DELETE FROM llr.identity; INSERT INTO llr.identity VALUES ('
		  . $nodes->sql('first',
			q{SELECT concat(log_id, ', ', quote_literal(created_at)) FROM llr.identity})
		  . ')');
	like($nodes->llr('adopt')->{stderr}, qr/copies of one log/, 'two with one identity cannot');
	$twin->stop;
};

with_each_coordinator 'the extension is dropped with a commit in doubt' => sub {
	my ($kind) = @_;
	my $nodes  = Llr::Failover->pair($alpha, $beta);
	my $branch = $nodes->leave_committed($kind->new($nodes, gids => 1), 1);
	my $admin  = $nodes->connection('orders');

	$nodes->relay('billing')->refuse;
	fails_with($admin->query('DROP EXTENSION llr CASCADE'), '55006', 'that is refused');
	$admin->sql('DROP SERVER billing CASCADE');
	fails_with($admin->query('DROP EXTENSION llr'), '55006', 'even with the node unregistered');
	$admin->sql(q{SELECT llr.retire_node('billing')});
	ok($admin->query('DROP EXTENSION llr')->{ok}, 'but not once the node is given up');

	$nodes->relay('billing')->point_at($beta);
	$nodes->init;
	$nodes->adopt($kind);
	like(
		$nodes->recover($kind)->{reports},
		qr/\Q$branch\E.*llr force/s,
		'the node comes back, and its branch is reported');
	is_deeply([ $nodes->prepared ], [$branch], 'adoption does not roll it back');
};

with_each_coordinator 'before an upgrade' => sub {
	my ($kind) = @_;
	$case{$kind} = [ prepare_case($kind) ];
};

subtest 'pg_upgrade' => sub {
	my $before = getcwd();

	my $bindir = run_program(qw(sh -c), 'command -v pg_upgrade')->{stdout} =~ s{/[^/]*$}{}r;
	$_->stop for $alpha, $delta;
	chdir PostgreSQL::Test::Utils::tempdir() or BAIL_OUT("could not change directory: $!");
	succeeds(
		qw(pg_upgrade --no-sync),
		"--old-bindir=$bindir", "--new-bindir=$bindir",
		'--old-datadir' => $alpha->data_dir,
		'--new-datadir' => $delta->data_dir,
		'--old-port'    => $alpha->port,
		'--new-port'    => $delta->port,
		'--socketdir'   => $delta->host);
	chdir $before or BAIL_OUT("could not change directory: $!");
	$delta->start;
};

with_each_coordinator 'after the upgrade' => sub {
	my ($kind) = @_;
	my ($nodes, @branches) = @{ $case{$kind} };

	check_adoption($kind, $nodes->seen_from(orders => $delta), @branches);
};

done_testing();
