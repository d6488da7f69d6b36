# No application can keep the gate closed for long.  Times are only checked from below, so a slow
# machine cannot fail these tests.
use strict;
use warnings;

use Llr::Bank;
use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha', log_statement => 'none');
my $beta  = Llr::Server->launch('beta',  log_statement => 'none');
my $NOW   = 'SELECT extract(epoch FROM clock_timestamp())';

sub new_nodes
{
	return Llr::Nodes->new([ orders => $alpha, billing => $beta ]);
}

sub application
{
	my ($nodes) = @_;
	return $nodes->connection('orders', user => 'shop');
}

sub last_line
{
	my ($text) = @_;
	return (split /\n/, $text)[-1];
}

new_nodes();
$alpha->sql('postgres', 'CREATE ROLE shop LOGIN IN ROLE llr_application');

subtest 'it stays open after it has been closed' => sub {
	my %endings = (
		'llr.open_gate()'        => sub { $_[0]->sql('SELECT llr.open_gate()') },
		'COMMIT'                 => sub { $_[0]->sql('COMMIT') },
		'an error'               => sub { $_[0]->query('SELECT 1 / 0') },
		'the end of the session' =>
		  sub { $_[0]->query('SELECT pg_terminate_backend(pg_backend_pid())') });

	for my $ending (sort keys %endings)
	{
		my $nodes = new_nodes();
		my ($first, $second) = map { application($nodes) } 1, 2;
		my $opened = last_line($first->sql("BEGIN; SELECT llr.close_gate(), pg_sleep(0.2); $NOW"));

		$endings{$ending}->($first);
		my $closed = last_line($second->sql("SELECT llr.close_gate(); $NOW"));
		cmp_ok($closed - $opened, '>=', 0.39, "for twice as long, after $ending");
	}
};

subtest 'sessions in turn run out of time' => sub {
	my $nodes = new_nodes();

	# Each is well within the two seconds that a single one may take.
	my $answer = wait_until(
		'a session is terminated',
		sub {
			my $try = application($nodes)->query('SELECT llr.close_gate(), pg_sleep(0.7)');
			$try->{lost} && $try;
		});
	is($answer->{sqlstate}, '57P01', 'the one that overdraws is terminated');
	ok(application($nodes)->query('SELECT llr.close_gate(), llr.open_gate()')->{ok},
		'and the next gets its turn');
};

subtest 'snapshots and commits go on under pressure' => sub {
	my $nodes   = new_nodes();
	my $bank    = Llr::Bank->new($nodes);
	my $total   = 'SELECT sum(balance) FROM account';
	my @closers = map { application($nodes) } 1 .. 3;
	my $reader  = $nodes->connection('orders');

	$bank->transfer(orders => 'billing');
	$_->start(
		q{DO $$ BEGIN FOR i IN 1 .. 100 LOOP PERFORM llr.close_gate(), pg_sleep(0.1); END LOOP; END $$}
	) for @closers;

	my @moved;
	for my $round (1 .. 3)
	{
		wait_until(
			'a snapshot',
			sub {
				$reader->query(
					'ROLLBACK; BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT llr.snapshot()')->{ok};
			});
		my ($here, $there) = split /\|/,
		  $reader->sql("SELECT ($total), t FROM llr.query('billing', '$total') r (t int)");
		is($here + $there, 0, 'llr.snapshot() sees whole commits');
		push @moved, $there;

		($here, $there) = split /\n/,
		  wait_until('a snapshot',
			sub { $nodes->llr(qw(run --snapshot -), \"\\node *\n$total")->{stdout} });
		is($here + $there, 0, 'and so does llr run --snapshot');
	}
	cmp_ok($moved[-1], '>', $moved[0], 'the transfers have gone on');
	$_->cancel for @closers;
	$bank->stop;
};

subtest 'with no spare shared memory' => sub {
	my $nodes = new_nodes();

	$alpha->restart;
	$nodes->sql('orders', 'SELECT llr.gid()');
	fails_with(
		application($nodes)
		  ->query('SELECT pg_advisory_xact_lock(g) FROM generate_series(1, 1000000) g'),
		'53200', 'the lock table has taken it all');
	is_committed(backend($nodes)->commit_item(1, qw(orders billing)), 'commits work');
	is($nodes->llr(qw(run --snapshot -), \"\\node billing\nSELECT id FROM item")->{stdout},
		"1\n", 'and so do snapshots');
};

done_testing();
