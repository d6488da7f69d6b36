# Recovery and collection go on past a dead node, an old snapshot and the locks of a branch.
use strict;
use warnings;

use Llr::Failover;
use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha', 'llr.retention' => 0, log_statement => 'none');
my $beta  = Llr::Server->launch('beta',  log_statement   => 'none');

# ---- Locks ----

my %LOCKERS = (
	'a statement' => 'LOCK pg_catalog.pg_prepared_xacts',
	'a block'     => 'DO $$ BEGIN LOCK pg_catalog.pg_proc; END $$');

with_each_coordinator 'a branch locks a catalog' => sub {
	my ($kind) = @_;

	for my $how (sort keys %LOCKERS)
	{
		my $nodes       = Llr::Nodes->new([ orders => $alpha, billing => $beta ]);
		my $coordinator = $kind->new($nodes);

		$coordinator->begin_and_insert(1, $nodes->names);
		$coordinator->must(execute => 'billing', $LOCKERS{$how});
		is_rolled_back($coordinator->call('commit'),
			'0A000', "through $how: the prepare is refused");
	}
};

with_each_coordinator 'a branch locks the log of a second last resource' => sub {
	my ($kind) = @_;
	my $nodes = Llr::Failover->new(
		[ orders => $alpha, billing => $beta ],
		last_resource => 'orders, billing',
		relayed       => ['billing']);
	my $coordinator = $kind->new($nodes, gids => 1);

	$coordinator->begin_and_insert(1, $nodes->names);
	$coordinator->must(execute => 'billing', 'LOCK llr.log, llr.runs, llr.node_state');
	commit_without($coordinator, $nodes, 'billing');
	is(scalar $nodes->prepared, 1, 'and is left in doubt');
	$nodes->recover($kind, finish_timeout => '3s');
	is_settled($nodes, 1, 'orders billing', 'recovery gets through');
};

# ---- The size of the log ----

$alpha->reload_with('llr.recovery_interval' => '100ms', autovacuum_naptime => '1s');

my $ROUND = 1200;
my $SIZE  = q{SELECT pg_relation_size('llr.log')};
my $WRITE = 'SELECT pg_current_xact_id()';

with_each_coordinator 'a soak' => sub {
	my ($kind) = @_;
	my $nodes =
	  Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ], relayed => ['stock']);
	my $coordinator = $kind->new($nodes, gids => 1);
	my $round       = sub {
		ok($coordinator->call(repeat => $ROUND, orders => $WRITE, billing => $WRITE)->{ok},
			"$ROUND commits go through");
		$nodes->wait_for('orders', 'SELECT count(*) FROM llr.log', 1);
	};

	$coordinator->begin_and_insert(1, $nodes->names);
	$coordinator->must('prepare');
	$nodes->relay('stock')->refuse;
	$nodes->relay('stock')->cut;
	my $pinned = $coordinator->call('commit')->{gid};

	$round->() for 1 .. 2;
	is_deeply([ $nodes->records ], [$pinned], 'with one node down, the log keeps only its record');

	my $reader = $nodes->connection('orders');
	$reader->sql('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM item');
	$round->() for 1 .. 2;
	is_deeply([ $nodes->records ], [$pinned], 'and so it does with an old snapshot open');

	my $swollen = $nodes->sql('orders', $SIZE);
	$reader->sql('COMMIT');
	$nodes->relay('stock')->point_at($beta);
	$nodes->wait_for('orders', 'SELECT count(*) FROM llr.log', 0);
	$nodes->wait_for('orders', "$SIZE < $swollen / 10");
	pass('autovacuum gives the space back');
	is_settled($nodes, 1, 'orders billing stock', 'and the branch that waited commits');
};

done_testing();
