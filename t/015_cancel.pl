# Cancelling, and the two timeouts.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');

sub new_nodes
{
	return Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['billing']);
}

# Hold a lock that an insert of this item waits for, as long as the result is kept.
sub lock_item
{
	my ($nodes, $node, $id) = @_;
	my $rival = $nodes->connection($node);

	$rival->sql("BEGIN; INSERT INTO item VALUES ($id)");
	return $rival;
}

sub no_backend_waits
{
	my ($nodes, $node) = @_;

	$nodes->wait_for($node, 'SELECT count(*) FROM pg_locks WHERE NOT granted', 0);
	pass("$node stops waiting too");
	return;
}

with_each_coordinator 'cancel during a statement' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);
	my $rival       = lock_item($nodes, 'billing', 1);

	$coordinator->begin_and_insert(1, 'orders');
	$coordinator->start(execute => 'billing', 'INSERT INTO item VALUES (1)');
	$nodes->wait_for_backend('billing', 'Lock');
	$coordinator->cancel;
	fails_with($coordinator->finish, '57014', 'the statement fails');
	no_backend_waits($nodes, 'billing');
	is_rolled_back($coordinator->call('commit'), undef, 'the transaction rolls back');
	is_settled($nodes, 1, '', 'nothing is left');
	is_committed($coordinator->commit_item(2, qw(orders billing)), 'the next one is not cancelled');
};

with_each_coordinator 'cancel during a slow PREPARE' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);
	my $open_gate   = add_commit_gate($nodes, 'billing');

	$coordinator->begin_and_insert(1, qw(orders billing));
	$coordinator->start('commit');
	$nodes->wait_for_backend('billing', 'advisory');
	$coordinator->cancel;
	is_rolled_back($coordinator->finish, '57014', 'it rolls back');

	$open_gate->();
	$nodes->wait_until_idle('billing');
	is_settled($nodes, 1, '', 'nothing stays prepared');
};

with_each_coordinator 'cancel once the node has prepared' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);
	my $fault       = $nodes->relay('billing')->fault(hold_reply => qr/PREPARE TRANSACTION/);

	$coordinator->begin_and_insert(1, qw(orders billing));
	$coordinator->start('commit');
	$fault->reached;
	$coordinator->cancel;
	$fault->release;
	is_rolled_back($coordinator->finish, '57014', 'it rolls back');
	is_settled($nodes, 1, '', 'nothing stays prepared');
};

with_each_coordinator 'a PREPARE that lands after its rollback' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);
	my $relay       = $nodes->relay('billing');
	my $fault       = $relay->fault(late_request => qr/PREPARE TRANSACTION/);

	is($coordinator->commit_item(1, qw(orders billing))->{outcome}, 'rolled back', 'it rolls back');
	$coordinator->call('recover');
	$fault->deliver;
	is(scalar $nodes->prepared, 1, 'the branch appears after a sweep has found nothing');

	ok($coordinator->call('recover')->{ok}, 'the next sweep succeeds');
	is_settled($nodes, 1, '', 'and rolls it back');
};

with_each_coordinator 'a PREPARE whose answer is lost' => sub {
	my ($kind) = @_;
	my $nodes = new_nodes();

	$nodes->relay('billing')->fault(lose_reply => qr/PREPARE TRANSACTION/);
	is($kind->new($nodes)->commit_item(1, qw(orders billing))->{outcome},
		'rolled back', 'it rolls back');
	is_settled($nodes, 1, '', 'the coordinator reconnects to remove the branch');
};

with_each_coordinator 'cancel after the decision' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);
	my $fault       = $nodes->relay('billing')->fault(hold_reply => qr/COMMIT PREPARED/);

	$coordinator->begin_and_insert(1, qw(orders billing));
	$coordinator->start('commit');
	$fault->reached;
	$coordinator->cancel;
	$fault->release;
	is($coordinator->finish->{outcome}, 'committed', 'it cannot take the commit back');
	is_settled($nodes, 1, 'orders billing', 'both rows are there');
};

subtest 'library: cancel between calls, and in llr_wait() and llr_watch()' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes);

	$session->begin_and_insert(1, qw(orders billing));
	$session->must('cancel');
	is_rolled_back($session->call('commit'), '57014', 'the next call fails');
	is_settled($nodes, 1, '', 'nothing is left');

	my $rival = lock_item($nodes, 'billing', 2);
	$session->must('begin');
	$session->start(raw_wait => 'billing', 'INSERT INTO item VALUES (2)');
	$nodes->wait_for_backend('billing', 'Lock');
	$session->cancel;
	fails_with($session->finish, '57014', 'llr_wait() ends');
	is_rolled_back($session->call('commit'), undef, 'and the transaction rolls back');
	no_backend_waits($nodes, 'billing');

	$nodes->relay('billing')->forget;
	$session->start('watch');
	wait_until('a sweep has begun', sub { $nodes->relay('billing')->requests });
	$session->cancel;
	ok($session->finish->{ok}, 'llr_watch() ends');

	my $fault = $nodes->relay('billing')->fault(hold_request => qr/pg_locks/);
	$session->start('watch');
	$fault->reached;
	$session->cancel;
	ok($session->finish->{ok}, 'even while it is looking for deadlocks');
};

subtest 'library: lock_timeout' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes, lock_timeout => '50ms');

	for my $node ($nodes->names)
	{
		my $rival = lock_item($nodes, $node, 1);

		$session->must('begin');
		fails_with($session->call(execute => $node, 'INSERT INTO item VALUES (1)'),
			'55P03', "ends a wait on $node");
		$session->must('rollback');
	}

	$session = library($nodes);
	$session->must('begin');
	is($session->must(select => 'billing', 'SHOW lock_timeout')->{rows}, '1min', 'has a default');
};

subtest 'library: timeout' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes, timeout => '2s', finish_timeout => '1s');
	my $rival   = lock_item($nodes, 'billing', 1);

	$session->begin_and_insert(1, 'orders');
	my $answer = $session->call(execute => 'billing', 'INSERT INTO item VALUES (1)');
	fails_with($answer, '57014', 'ends a statement');
	like($answer->{message}, qr/timeout/, 'and says why');
	no_backend_waits($nodes, 'billing');
	is_rolled_back($session->call('commit'), undef, 'the transaction rolls back');

	my $fault = $nodes->relay('billing')->fault(hold_request => qr/PREPARE TRANSACTION/);
	is($session->commit_item(2, qw(orders billing))->{outcome},
		'rolled back', 'ends a vote that never comes');
	ok($fault->struck, 'having asked for it');
	is_settled($nodes, 2, '', 'nothing is left');
	is_committed($session->commit_item(3, qw(orders billing)),
		'starts afresh with each transaction');
};

done_testing();
