# Memory, descriptors and connections stay flat over 100,000 commits, or over COMMITS of them.
use strict;
use warnings;

use List::Util qw(sum);
use Llr::Test  qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

plan skip_all => 'there is no /proc to measure with' unless -e '/proc/self/status';

my $COMMITS = $ENV{COMMITS} || 100_000;
my $BATCH   = 1000;

# Under three bytes for each of 100,000 commits, so the smallest allocation would show.
my $SLACK_KB = 256;

# Taking an id makes a node a writer, at the least cost.
my $WRITE = 'SELECT pg_current_xact_id()';

my %settings =
  (log_statement => 'none', wal_level => 'minimal', max_wal_senders => 0, max_wal_size => '64MB');
my $alpha =
  Llr::Server->launch('alpha', %settings, 'llr.recovery_interval' => '1s', 'llr.retention' => 0);
my $beta = Llr::Server->launch('beta', %settings);

sub private_memory_kb
{
	my ($pid)  = @_;
	my ($size) = slurp_file("/proc/$pid/status") =~ /^RssAnon:\s*(\d+)/m;

	return $size;
}

# A backend's open relation files come and go as it likes.
sub descriptors
{
	my ($pid) = @_;
	return scalar grep { (readlink($_) // '/') !~ m{^/} } glob "/proc/$pid/fd/*";
}

# The coordinator, and the backend that it has on each node.
sub processes
{
	my ($coordinator, $nodes) = @_;

	$coordinator->must('begin');
	my %pids = map {
		("the backend on $_" => $coordinator->must(select => $_, 'SELECT pg_backend_pid()')->{rows})
	} $nodes->names;
	$coordinator->must('commit');
	$pids{'the client'} = $coordinator->pid if $coordinator->name eq 'library';
	return \%pids;
}

sub commit_many
{
	my ($coordinator, $count) = @_;
	return sum
	  map { $coordinator->must(repeat => $BATCH, orders => $WRITE, billing => $WRITE)->{committed} }
	  1 .. $count / $BATCH;
}

with_each_coordinator "$COMMITS commits" => sub {
	my ($kind)      = @_;
	my $nodes       = Llr::Nodes->new([ orders => $alpha, billing => $beta ]);
	my $coordinator = $kind->new($nodes);

	commit_many($coordinator, 3 * $BATCH);
	my $pids        = processes($coordinator, $nodes);
	my %memory_kb   = map { $_ => private_memory_kb($pids->{$_}) } keys %$pids;
	my %descriptors = map { $_ => descriptors($pids->{$_}) } keys %$pids;

	is(commit_many($coordinator, $COMMITS), $COMMITS, 'all commit');
	is_deeply(processes($coordinator, $nodes), $pids, 'on the connections that they began with');
	for my $process (sort keys %$pids)
	{
		my $growth_kb = private_memory_kb($pids->{$process}) - $memory_kb{$process};

		cmp_ok($growth_kb, '<=', $SLACK_KB, "$process grew by $growth_kb kB");
		is(descriptors($pids->{$process}), $descriptors{$process}, 'and has no more descriptors');
	}

	# The coordinator's, the resolver's and the asking one.
	$nodes->wait_for(
		'billing', q{SELECT count(*) <= 3 FROM pg_stat_activity
		WHERE datname = current_database() AND backend_type = 'client backend'});
	$nodes->wait_for('orders', 'SELECT count(*) FROM llr.log', 0);
	pass('no connection is left over, and the log empties');
};

done_testing();
