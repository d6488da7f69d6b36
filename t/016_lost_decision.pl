# When the deciding commit gives no answer, the caller hears the truth or "unknown".
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha    = Llr::Server->launch('alpha');
my $beta     = Llr::Server->launch('beta');
my $DECISION = qr/\bCOMMIT\s*$/;

# Returns nodes, and a coordinator that is about to commit item 1.
sub about_to_commit
{
	my ($kind, %settings) = @_;
	my $nodes =
	  Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => [qw(orders billing)]);
	my $coordinator = $kind->new($nodes, gids => 1, %settings);

	$coordinator->begin_and_insert(1, qw(orders billing));
	return ($nodes, $coordinator);
}

# The library asks the last resource by itself.  The client of a backend has to do so.
sub is_found_out
{
	my ($coordinator, $answer, $truth) = @_;

	is(
		$answer->{outcome},
		$coordinator->name eq 'library' ? $truth : 'unknown',
		'the caller is not misled');
	is(final_outcome($coordinator, $answer->{gid}), $truth, "its gid looks up as $truth");
	return;
}

sub final_outcome
{
	my ($coordinator, $gid) = @_;

	return wait_until(
		'the transaction is over',
		sub {
			my $outcome = $coordinator->call(lookup => $gid)->{outcome};
			return $outcome ne 'in progress' && $outcome;
		});
}

with_each_coordinator 'the answer is lost' => sub {
	my ($nodes, $coordinator) = about_to_commit(@_);

	$nodes->relay('orders')->fault(lose_reply => $DECISION);
	is_found_out($coordinator, $coordinator->call('commit'), 'committed');
	is_settled($nodes, 1, 'orders billing', 'both rows are there, with no recovery');
};

with_each_coordinator 'the COMMIT is lost' => sub {
	my ($nodes, $coordinator) = about_to_commit(@_);

	$nodes->relay('orders')->fault(lose_request => $DECISION);
	is_found_out($coordinator, $coordinator->call('commit'), 'rolled back');
	is_settled($nodes, 1, '', 'nothing is left, with no recovery');
};

with_each_coordinator 'the COMMIT is held back, and arrives after its client has gone' => sub {
	my ($nodes, $coordinator) = about_to_commit(@_, finish_timeout => '1s');
	my $fault  = $nodes->relay('orders')->fault(late_request => $DECISION);
	my $answer = $coordinator->call('commit');

	is($answer->{outcome}, 'unknown', 'the outcome is unknown');
	is($coordinator->call(lookup => $answer->{gid})->{outcome},
		'in progress', 'its gid is in progress');

	my @branches = $nodes->prepared;
	$coordinator->call('recover');
	is_deeply([ $nodes->prepared ], \@branches, 'recovery does not guess');

	$fault->deliver;
	is(final_outcome($coordinator, $answer->{gid}), 'committed', 'it commits in the end');
	ok($coordinator->call('recover')->{ok}, 'recovery succeeds');
	is_settled($nodes, 1, 'orders billing', 'both rows are there');
};

with_each_coordinator 'the deciding backend is terminated inside its COMMIT' => sub {
	my ($kind)      = @_;
	my $nodes       = Llr::Nodes->new([ orders => $alpha, billing => $beta ]);
	my $coordinator = $kind->new($nodes, gids => 1);
	my $open_gate   = add_commit_gate($nodes, 'orders');

	$coordinator->begin_and_insert(1, qw(orders billing));
	$coordinator->must('prepare');
	$coordinator->start('commit');
	$nodes->sql('orders',
		'SELECT pg_terminate_backend(' . $nodes->wait_for_backend('orders', 'advisory') . ')');
	is_found_out($coordinator, $coordinator->finish, 'rolled back');
	is_settled($nodes, 1, '', 'nothing is left');
};

with_each_coordinator 'the deciding backend is terminated once it has committed' => sub {
	my ($nodes, $coordinator) = about_to_commit(@_, finish_timeout => '1s');

	# A commit that waits for a standby is already on disk.  The error it ends with is no rollback.
	$alpha->reload_with(synchronous_standby_names => 'absent');
	wait_for_standby_requirement($nodes);
	$coordinator->start('commit');
	$nodes->sql('orders',
		'SELECT pg_terminate_backend(' . $nodes->wait_for_backend('orders', 'SyncRep') . ')');

	my $answer = $coordinator->finish;
	is($answer->{outcome}, 'unknown', 'while no standby has the decision, the outcome is unknown');
	is(scalar $nodes->prepared, 1,    'and the branch waits');

	$alpha->reload_with(synchronous_standby_names => '');
	is(final_outcome($coordinator, $answer->{gid}),
		'committed', 'with no standby to wait for, it is committed');
	ok($coordinator->call('recover')->{ok}, 'recovery succeeds');
	is_settled($nodes, 1, 'orders billing', 'both rows are there');
};

# Backends learn that they must wait from the checkpointer, which reads the settings before it works.
sub wait_for_standby_requirement
{
	my ($nodes) = @_;
	$nodes->sql('orders', 'CHECKPOINT');
	return;
}

subtest 'library: the answer is lost, and the last resource with it' => sub {
	my ($nodes, $session) = about_to_commit('Llr::Coordinator::Library', finish_timeout => '1s');
	my $relay = $nodes->relay('orders');

	$relay->fault(lose_reply => $DECISION);
	$relay->refuse;
	my $answer = $session->call('commit');
	is($answer->{outcome}, 'unknown', 'the outcome is unknown');
	like($answer->{message},    qr/\Q$answer->{gid}\E/,       'the message has the gid');
	like(($nodes->prepared)[0], qr/^\Q$answer->{gid}\E_\d+$/, 'the branch stays prepared');
	is($session->call(lookup => $answer->{gid})->{outcome},
		'unknown', 'a lookup cannot tell either');
	ok(!$session->call('recover')->{ok}, 'nor can recovery');
	is(scalar $nodes->prepared, 1, 'which leaves the branch');

	$relay->point_at($alpha);
	is($session->call(lookup => $answer->{gid})->{outcome}, 'committed', 'later it can');
	ok($session->call('recover')->{ok}, 'recovery succeeds');
	is_settled($nodes, 1, 'orders billing', 'both rows are there');
};

subtest 'library: a lone writer' => sub {
	my $nodes =
	  Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => [qw(orders billing)]);
	my $session = library($nodes);
	my $id      = 0;

	for my $node ($nodes->names)
	{
		$nodes->relay($node)->fault(lose_reply => $DECISION);
		is_found_out($session, $session->commit_item(++$id, $node), 'committed');
		is_settled($nodes, $id, $node, "the row is on $node");

		$nodes->relay($node)->fault(lose_request => $DECISION);
		is_found_out($session, $session->commit_item(++$id, $node), 'rolled back');
		is_settled($nodes, $id, '', 'the row is nowhere');
	}
};

done_testing();
