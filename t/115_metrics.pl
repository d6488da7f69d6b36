# llr metrics and the example alert rules, as Prometheus's own tool reads them.
# Needs: prometheus
use strict;
use warnings;

use JSON::PP     qw(encode_json);
use Llr::Command qw(run_program source_path);
use Llr::Doubt   qw(:all);
use Llr::Test    qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');
my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta ]);
my $rules = source_path('examples/alerts.yml');

# A hash from series to value.
sub scrape
{
	my $result = $nodes->llr('metrics');
	my $lint   = run_program(qw(promtool check metrics), \$result->{stdout});

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	is("$result->{status}:$lint->{status}:$lint->{stdout}$lint->{stderr}",
		'0:0:', 'promtool accepts it');
	return { $result->{stdout} =~ /^(llr\S+) (\S+)$/mg };
}

# These alerts, and no others, fire if the series stay as they are for an hour and more.
sub fires
{
	my ($series, @alerts) = @_;
	my $test = {
		interval     => '1m',
		input_series => [ map { +{ series => $_, values => "$series->{$_}+0x70" } } keys %$series ],
		promql_expr_test => [
			{
				expr        => 'group by (alertname) (ALERTS{alertstate="firing"})',
				eval_time   => '65m',
				exp_samples => [ map { +{ labels => qq({alertname="$_"}), value => 1 } } @alerts ] }
		] };
	my $result = run_program(qw(promtool test rules),
		$nodes->write_file(encode_json({ rule_files => [$rules], tests => [$test] })));

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	is($result->{status}, 0, "alerts: @alerts") or diag $result->{stdout}, $result->{stderr};
	return;
}

sub has_values
{
	my ($series, %expected) = @_;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is_deeply({ map { $_ => $series->{$_} } keys %expected }, \%expected, 'the values');
}

subtest 'all is well' => sub {
	$alpha->reload_with('llr.recovery_interval' => '100ms');
	library($nodes)->commit_item($_, qw(orders billing)) for 1, 2;
	backend($nodes)->commit_item(3, qw(orders billing));
	$nodes->wait_for('orders', 'SELECT resolver_running AND last_sweep IS NOT NULL FROM llr.stats');
	my $series = scrape();

	has_values(
		$series,
		'llr_node_up{node="billing"}'                       => 1,
		'llr_log_records{node="orders"}'                    => 3,
		'llr_resolver_running{node="orders"}'               => 1,
		'llr_commits_total{node="orders",kind="client"}'    => 2,
		'llr_commits_total{node="orders",kind="two_phase"}' => 1,
		'llr_blocked_backends{node="billing"}'              => 0);
	fires($series);
	fires({}, 'LlrMetricsMissing');

	my %names = map { /^(\w+)/ => 1 } keys %$series;
	is_deeply([ grep { !$names{$_} } slurp_file($rules) =~ /\b(llr_\w+)/g ],
		[], 'the rules name only real metrics');
	$alpha->reload_with('llr.recovery_interval' => 0);
	$nodes->wait_for('orders', 'SELECT NOT resolver_running FROM llr.stats');
};

subtest 'much is wrong' => sub {
	my $forced = decided_branch($nodes, 'billing', 'SELECT', 'ROLLBACK');

	$nodes->llr(qw(force commit --override), $forced);
	decided_branch($nodes, 'billing', 'LOCK item', 'ROLLBACK');
	my $waiter = start_waiting($nodes, 'billing', 'TABLE item');
	$nodes->sql('orders', 'SELECT llr.drain()');
	$alpha->reload_with('llr.abandon_after' => '1ms');
	my $series = scrape();

	has_values(
		$series,
		'llr_branches_in_doubt{node="billing",decision="rolled_back"}' => 1,
		'llr_branches_in_doubt{node="billing",decision="committed"}'   => 0,
		'llr_blocked_backends{node="billing"}'                         => 1,
		'llr_oldest_branch_xid_age{node="billing"}'                    =>
		  $nodes->sql('billing', 'SELECT age(transaction) FROM pg_prepared_xacts'));
	my @now = qw(LlrBranchAbandoned LlrMixedOutcome LlrResolverStopped LlrStillDrained);
	cmp_ok($series->{'llr_oldest_branch_age_seconds{node="billing"}'},
		'>', 0, 'the branch has an age');
	fires({ %$series, 'llr_oldest_branch_age_seconds{node="billing"}' => 1 }, @now);
	fires(
		{
			%$series,
			'llr_oldest_branch_age_seconds{node="billing"}' => 3600,
			'llr_oldest_branch_xid_age{node="billing"}'     => 60_000_000 },
		@now,
		qw(LlrBranchBlocksBackends LlrBranchInDoubt LlrVacuumHeldBack));
};

subtest 'what is not known is not zero' => sub {
	$alpha->stop('immediate');
	my $series = scrape();

	has_values(
		$series,
		'llr_node_up{node="orders"}'                               => 0,
		'llr_log_up{node="orders"}'                                => 0,
		'llr_log_records{node="orders"}'                           => undef,
		'llr_blocked_backends{node="orders"}'                      => undef,
		'llr_branches_in_doubt{node="billing",decision="unknown"}' => 1);
	fires({ %$series, 'llr_oldest_branch_age_seconds{node="billing"}' => 1 }, 'LlrNodeDown');
};

done_testing();
