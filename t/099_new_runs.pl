# With llr preloaded, a gid that a crash rolled back is known as such, however late llr is next used.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch(
	'alpha',
	shared_preload_libraries => 'llr',
	autovacuum               => 'off',
	'llr.adopt_on_promotion' => 'off',
	'llr.recovery_interval'  => '50ms');
my $RUNS = 'SELECT count(*) FROM llr.runs';

$alpha->sql('postgres', 'CREATE DATABASE unused');
$alpha->sql($_,         'CREATE EXTENSION llr') for qw(postgres unused);
$alpha->sql('postgres', 'SELECT llr.gid()');

# Reading llr.stats does not count as a use of llr's log.
sub wait_for_sweep
{
	my ($server, $dbname) = @_;
	return wait_until('the resolver has swept',
		sub { $server->sql($dbname, 'SELECT last_sweep IS NOT NULL FROM llr.stats') eq 't' });
}

# Returns a gid whose transaction id has since been reused by one that committed.
sub lose_gid
{
	my ($wait) = @_;
	my $client = $alpha->connection('postgres');

	# The run's own row would take the transaction id to disk, so it is written first.
	$client->sql($_) for 'SELECT llr.gid()', 'CHECKPOINT';
	my $gid = $client->sql('BEGIN; SELECT llr.gid()');
	$alpha->stop('immediate');
	$alpha->start;
	$wait->();
	$alpha->sql('postgres', 'SELECT pg_current_xact_id()') for 1 .. 20;
	$alpha->sql('postgres', 'CHECKPOINT');
	return $gid;
}

my $gid = lose_gid(sub { wait_for_sweep($alpha, 'postgres') });

$alpha->restart;
is($alpha->sql('postgres', "SELECT llr.outcome('$gid')"), 'rolled back', 'after a second restart');

wait_for_sweep($alpha, 'unused');
is($alpha->sql('unused', "SELECT ($RUNS), count(*) FROM llr.identity"),
	'0|0', 'a log that has never been used gets no identity');

wait_for_sweep($alpha, 'postgres');
my $copy = $alpha->base_backup('copy');
$copy->start;
wait_for_sweep($copy, 'postgres');
is($copy->sql('postgres', $RUNS), $alpha->sql('postgres', $RUNS), 'and a copy gets no run');
$copy->stop;

# The launcher has noted the run by the time that it waits.
my $WAITING = q{SELECT count(*) FROM pg_stat_activity
	WHERE backend_type = 'llr launcher' AND wait_event = 'Extension'};

$alpha->reload_with('llr.recovery_interval' => 0);
$gid = lose_gid(
	sub {
		wait_until('the launcher waits', sub { $alpha->sql('postgres', $WAITING) });
	});
is($alpha->sql('postgres', "SELECT llr.outcome('$gid')"), 'rolled back', 'with the resolver off');

done_testing();
