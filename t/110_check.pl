# llr check: each fault is made on real servers, found, and given its remedy.
use strict;
use warnings;

use Llr::Command qw(run_llr);
use Llr::Doubt   qw(:all);
use Llr::Test    qw(:all);
use Test::More;

my $alpha = Llr::Server->launch(
	'alpha',
	fsync                     => 'on',
	max_prepared_transactions => 0,
	shared_preload_libraries  => 'llr',
	'llr.recovery_interval'   => '1s');
my $beta  = Llr::Server->launch('beta', fsync => 'on');
my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta ], init => 0);

# The check has this finding, with a remedy that matches, and the exit status that goes with it.
sub finds
{
	my ($result, $level, $finding, $remedy) = @_;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	like(
		$result->{stderr},
		qr/^$level:  .*$finding.*\n(?:DETAIL:.*\n)?HINT:  .*$remedy/m,
		"$level: $finding");
	is($result->{status}, $level eq 'PROBLEM' ? 1 : 0, 'with its exit status');
	return;
}

sub check
{
	my %settings = @_;
	return run_llr('check', '--config', $nodes->config(%settings));
}

sub check_nodes
{
	my ($last_resource, %conninfos) = @_;
	my $lines = join '', map { "$_ = $conninfos{$_}\n" } sort keys %conninfos;

	return run_llr('check', '--config',
		$nodes->write_file("[llr]\nlast_resource = $last_resource\n[nodes]\n$lines"));
}

subtest 'from nothing to a clean check' => sub {
	finds(check(), PROBLEM => '"orders": extension "llr" is not installed', 'llr init');
	my $init = $nodes->llr('init');
	is("$init->{status}:$init->{stderr}", '0:', 'init has nothing to complain of');
	like($init->{stdout}, qr/^the check has passed; warnings: 0\n\z/m, 'and ends with the check');
	is_deeply(
		$nodes->llr(qw(check --strict)),
		{
			status => 0,
			stderr => '',
			stdout => qq{node "orders" is in order\nnode "billing" is in order\n}
			  . "the check has passed; warnings: 0\n" },
		'the first last resource needs no prepared transactions');
	is($nodes->sql('orders', 'SELECT count(*) FROM llr.check()'), 0, 'llr.check() agrees');
};

subtest 'durability' => sub {
	$beta->reload_with(fsync => 'off', full_page_writes => 'off');
	my $result = check();
	finds($result, WARNING => '"billing".*fsync is off',            'fsync = on');
	finds($result, WARNING => '"billing".*full_page_writes is off', 'full_page_writes = on');
	is($nodes->llr(qw(check --strict))->{status}, 1, '--strict fails on warnings');

	$beta->reload_with(full_page_writes => 'on', synchronous_standby_names => 'absent');
	finds(check(), PROBLEM => 'synchronous standby, and none', 'Start a standby');
	$beta->reload_with(synchronous_standby_names => '');
	$alpha->reload_with(fsync => 'off');
};

subtest 'time-outs' => sub {
	finds(check(lock_timeout => 'none'), WARNING => 'nothing limits a lock wait', 'lock_timeout');
	my $result = check(lock_timeout => '500ms', finish_timeout => '2min');
	finds($result, WARNING => 'within deadlock_timeout',   'the longer');
	finds($result, WARNING => 'before a hung coordinator', 'longer than llr.decision_timeout');
	finds($result, WARNING => 'record can be deleted',     'llr.retention');

	$alpha->reload_with('llr.decision_timeout' => 0, 'llr.abandon_after' => '1s');
	$result = check();
	finds($result, WARNING => 'llr.decision_timeout is 0', '30s');
	finds($result, WARNING => 'flagged as abandoned',      'llr.abandon_after');
	$alpha->reload_with('llr.decision_timeout' => '30s', 'llr.abandon_after' => '1d');
};

subtest 'the configuration and the registry' => sub {
	my %both   = map { $_ => $nodes->conninfo($_) } $nodes->names;
	my $result = check_nodes('orders', %both, twin => $both{billing});

	finds($result, PROBLEM => '"twin": it is the same database as node "billing"', 'one name');
	finds($result, PROBLEM => 'does not know node "twin"',                         'llr init');
	finds(
		check_nodes('orders', orders => $both{orders}),
		WARNING => '"billing" is registered there',
		'Add it');
	finds(
		check_nodes('orders', %both, billing => "$both{billing} dbname=postgres"),
		PROBLEM => '"billing" is not the database that was registered',
		'Point the node back');
	finds(
		check_nodes('billing', %both),
		PROBLEM => '"orders".*max_prepared_transactions is 0',
		'at least 100');

	$nodes->sql('orders', q{ALTER SERVER billing OPTIONS (SET dbname 'absent')});
	finds(check(), PROBLEM => 'its resolver cannot use node "billing"', 'from that server');
	$nodes->init;

	my $set_version = q{UPDATE pg_extension SET extversion = '%s' WHERE extname = 'llr'};
	my $version =
	  $nodes->sql('orders', q{SELECT extversion FROM pg_extension WHERE extname = 'llr'});
	$nodes->sql('orders', sprintf $set_version, '0.1');
	finds(check(), PROBLEM => 'at version 0.1', 'ALTER EXTENSION llr UPDATE');
	$nodes->sql('orders', sprintf $set_version, $version);
};

subtest 'rights' => sub {
	$_->sql('postgres', 'CREATE ROLE clerk LOGIN; CREATE ROLE porter LOGIN') for $alpha, $beta;
	$nodes->connect_as(billing => 'porter');
	$nodes->init;
	is(check()->{status}, 0, 'one ordinary role for commits and for recovery is enough');

	my ($branch, $decider) = undecided_branch($nodes, 'billing', 'INSERT INTO item VALUES (1)');
	$nodes->connect_as(billing => 'clerk');
	my $result = check();
	finds($result, PROBLEM => qq{role "clerk" may not finish branch $branch},       'superuser');
	finds($result, PROBLEM => 'resolver may not finish what role "clerk" prepares', 'user mapping');
	$nodes->sql('billing', "ROLLBACK PREPARED '$branch'");
	$decider->sql('ROLLBACK');
	$nodes->connect_as(billing => undef);
	$nodes->init;

	$nodes->connect_as(orders => 'clerk');
	finds(check(), PROBLEM => 'role "clerk" may not use the log', 'llr_application');
	$alpha->sql('postgres', 'GRANT llr_application TO clerk');
	finds(check(), WARNING => 'were not checked', 'llr_monitor');
	$alpha->sql('postgres', 'GRANT llr_monitor TO clerk');
	unlike(check()->{stderr}, qr/not checked|PROBLEM/, 'llr_monitor may check it all');
	$nodes->connect_as(orders => undef);
};

subtest 'a standby, and then a copy that does not own the log' => sub {
	$alpha->backup('copy');
	my $standby = Llr::Server->new('standby');
	$standby->init_from_backup($alpha, 'copy', has_streaming => 1);
	$standby->start;
	$nodes->wait_for('orders', 'SELECT count(*) FROM pg_stat_replication', 1);
	finds(check(), WARNING => 'standbys are asynchronous', 'synchronous_standby_names');

	$nodes->route(orders => $standby);
	finds(check(), PROBLEM => '"orders" is a standby', 'primary');
	$standby->promote;
	finds(check(), PROBLEM => 'the log is a copy', 'llr adopt');
	$nodes->llr('adopt');
	unlike(check()->{stderr}, qr/is a copy/, 'that remedy works');
	$standby->stop('immediate');
	$nodes->route(orders => undef);
};

subtest 'the resolver' => sub {
	$alpha->restart_with(shared_preload_libraries => '');
	my $result = check();
	finds($result, PROBLEM => 'no resolver is running', 'llr.start_resolver');
	$nodes->sql('orders', 'SELECT llr.start_resolver()');
	$nodes->wait_for('orders', 'SELECT resolver_running FROM llr.stats');
	finds(check(), WARNING => 'after a restart, no resolver', 'shared_preload_libraries');
	$alpha->reload_with('llr.recovery_interval' => 0);
	finds(check(), WARNING => 'the resolver is off', 'llr recover --watch');
};

subtest 'too few slots, and a node that is down' => sub {
	$beta->restart_with(max_prepared_transactions => 5);
	finds(check(), WARNING => '\(5\) is below max_connections \(100\)', 'at least 100');

	$beta->stop('immediate');
	finds(check(), PROBLEM => 'could not connect to node "billing"', 'See to the server');
	my $init = $nodes->llr('init');
	is($init->{status},                                          0, 'init succeeds all the same');
	is(scalar(() = $init->{stderr} =~ /^PROBLEM:.*"billing"/mg), 1, 'and shows the problem once');
};

done_testing();
