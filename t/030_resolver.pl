# The background resolver finishes what coordinators leave, with no help.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch(
	'alpha',
	shared_preload_libraries => 'llr',
	'llr.recovery_interval'  => '100ms');
my $beta = Llr::Server->launch('beta');

sub new_nodes
{
	my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['billing']);

	$nodes->sql('billing', 'INSERT INTO item VALUES (0)');
	return $nodes;
}

sub begin_and_lock
{
	my ($coordinator) = @_;

	$coordinator->begin_and_insert(1, qw(orders billing));
	$coordinator->must(execute => 'billing', q{UPDATE item SET note = 'orphan' WHERE id = 0});
	return;
}

with_each_coordinator 'a coordinator is killed after the prepare' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);

	begin_and_lock($coordinator);
	orphan($coordinator, $nodes, 'billing');

	# These wait for the branch's locks.  Nothing connects to the last resource meanwhile.
	is(
		$nodes->sql(
			'billing', q{UPDATE item SET note = concat(note, 'free') WHERE id = 0 RETURNING note}),
		'free',
		'its row can be updated');
	ok($nodes->connection('billing')->query('ALTER TABLE item ADD extra int')->{ok},
		'its table can be altered');
	is_settled($nodes, 1, '', 'nothing is left');
};

with_each_coordinator 'the last resource goes down with the coordinator' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);

	begin_and_lock($coordinator);
	$coordinator->must('prepare');
	my ($branch) = $nodes->prepared;
	$nodes->wait_for('orders', q{SELECT branch, node, action, age > '0' FROM llr.in_doubt},
		"$branch|billing|wait|t");
	pass('llr.in_doubt shows the branch, and its age');

	$alpha->stop('immediate');
	undef $coordinator;
	my $result = $nodes->llr('recover');
	my $output = $result->{stdout} . $result->{stderr};
	isnt($result->{status}, 0, 'llr recover is not content');
	like($output, qr/\Q$branch\E/,                  'it shows the branch');
	like($output, qr/\Q$branch\E.*\d ?(?:m?s|sec)/, 'its age');
	like($output, qr/"orders"/,                     'and what it waits for');
	is_deeply([ $nodes->prepared('billing') ], [$branch], 'the branch stays');

	$alpha->start;
	wait_until('the branch is gone', sub { !$nodes->prepared });
	is_settled($nodes, 1, '', 'it is rolled back once the last resource is up');
};

with_each_coordinator 'a node is down at phase two' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes, finish_timeout => '1s');
	my $relay       = $nodes->relay('billing');

	$coordinator->begin_and_insert(1, qw(orders billing));
	$coordinator->must('prepare');
	$beta->stop('immediate');
	is($coordinator->call('commit')->{outcome}, 'committed', 'the transaction commits');
	$nodes->wait_for('orders', q{SELECT NOT reachable FROM llr.nodes WHERE name = 'billing'});

	# A resolver leaves a branch to its coordinator for the first 250 ms.
	$nodes->wait_for('orders',
		q{SELECT bool_and(decided_at < now() - interval '250 ms') FROM llr.log});
	$relay->forget;
	$beta->start;
	$nodes->wait_for('billing', 'SELECT count(*) FROM item WHERE id = 1', 1);
	is_settled(
		$nodes, 1,
		'orders billing',
		'when it is back, the branch commits with no more traffic');

	my @steps = map { $_->{text} =~ /COMMIT PREPARED/ ? 'commit' : 'list' }
	  $relay->requests(qr/COMMIT PREPARED|pg_prepared_xacts/);
	is("@steps[0, 1]", 'list commit', 'in the first sweep that reaches it');
};

with_each_coordinator 'a coordinator hangs' => sub {
	my ($kind) = @_;
	my $nodes = new_nodes();

	$alpha->reload_with('llr.decision_timeout' => '1s');
	my $coordinator = $kind->new($nodes);
	begin_and_lock($coordinator);
	$coordinator->must('prepare');
	wait_until('the branch is gone', sub { !$nodes->prepared });
	isnt($coordinator->call('commit')->{outcome},
		'committed', 'it cannot commit after llr.decision_timeout');
	is_settled($nodes, 1, '', 'nothing is left');
	$alpha->reload_with('llr.decision_timeout' => '30s');
};

with_each_coordinator 'a branch is busy' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $relay       = $nodes->relay('billing');
	my $rival       = $nodes->connection('billing');
	my $coordinator = $kind->new($nodes);

	$coordinator->begin_and_insert(1, qw(orders billing));
	$coordinator->must('prepare');
	my ($branch) = $nodes->prepared;

	# A COMMIT PREPARED that waits for a standby keeps hold of the branch.
	$beta->reload_with(synchronous_standby_names => 'absent');
	$beta->sql('postgres', 'CHECKPOINT');
	$rival->start("COMMIT PREPARED '$branch'");
	$nodes->wait_for_backend('billing', 'SyncRep');

	$relay->forget;
	$coordinator->start('commit');
	wait_until(
		'somebody tries again',
		sub {
			my %tries;
			grep { ++$tries{ $_->{connection} } > 1 } $relay->requests(qr/COMMIT PREPARED/);
		});
	$beta->reload_with(synchronous_standby_names => '');
	is_committed($coordinator->finish, 'the coordinator retries, and has nothing to report');
	is_settled($nodes, 1, 'orders billing', 'both rows are there');
};

done_testing();
