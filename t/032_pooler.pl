# Every node behind PgBouncer in transaction mode, with a pool of two.
# Needs: pgbouncer
use strict;
use warnings;

use Llr::Pooler;
use Llr::Test qw(:all);
use Test::More;

plan skip_all => 'pgbouncer is not installed' unless Llr::Pooler::program();

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');
my $BUMP  = 'UPDATE item SET id = id + 1 WHERE id >= 0';

sub new_nodes
{
	my $nodes = Llr::Nodes->new(
		[ orders => $alpha, billing => $beta ],
		relayed => [qw(orders billing)],
		init    => 0);

	Llr::Pooler->new($nodes, 2);
	$nodes->init;
	$nodes->sql($_, 'INSERT INTO item VALUES (0)') for $nodes->names;
	return $nodes;
}

with_each_coordinator 'contended rows' => sub {
	my ($kind) = @_;
	my $nodes  = new_nodes();
	my $answer = $kind->new($nodes)->call(threads => 6, 25, orders => $BUMP, billing => $BUMP);

	is($answer->{committed}, 150, 'six clients commit everything, with no warning')
	  or diag explain $answer;
	is_settled($nodes, 150, 'orders billing', 'both nodes counted every commit');
	is(scalar(grep { $_->{named} } $nodes->relay($_)->requests),
		0, "$_ was sent no named statement")
	  for $nodes->names;
	ok($kind->new($nodes)->call('recover')->{ok}, 'recovery works through the pooler');
};

with_each_coordinator 'clients that wait for a prepared branch cannot starve its phase two' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);

	$coordinator->begin_and_insert(-1, 'orders');
	$coordinator->must(execute => 'billing', $BUMP);
	$coordinator->must('prepare');

	# Enough of them to fill the pool, if the coordinator had let its connection go.
	my @waiters = map { Llr::Connection->new($nodes->address('billing')) } 1 .. 2;
	$_->start($BUMP) for @waiters;
	$nodes->wait_for_backend('billing', 'Lock');

	is_committed($coordinator->call('commit'), 'it commits, with nothing to report');
	ok($_->answer->{ok}, 'a waiter goes through') for @waiters;
	is_settled($nodes, 3, 'billing', 'all three updates are there');
};

with_each_coordinator 'rollbacks and savepoints' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);

	# More often than the pool has connections, so that one that was kept would be missed.
	for my $id (1 .. 3)
	{
		$coordinator->begin_and_insert($id, qw(orders billing));
		$coordinator->must('prepare');
		$coordinator->must('rollback');
	}
	is_settled($nodes, 3, '', 'a prepared branch rolls back');

	$coordinator->begin_and_insert(4, qw(orders billing));
	$coordinator->must(savepoint => 'before');
	$coordinator->call(execute => 'billing', 'SELECT 1 / 0');
	$coordinator->must(rollback_to => 'before');
	is_committed($coordinator->call('commit'), 'an error can be undone');
	is_settled($nodes, 4, 'orders billing', 'both rows are there');
	$nodes->wait_until_idle($_) for $nodes->names;
	pass('every connection goes back to the pool');
};

done_testing();
