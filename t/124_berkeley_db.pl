# Berkeley DB: its own XA switch, and the example that is a kind of node.
# Needs: berkeley
use strict;
use warnings;

use Llr::Child;
use Llr::Command qw(run_program source_path);
use Llr::MixedNodes;
use Llr::Test qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my $alpha = Llr::Server->launch('alpha', 'llr.retention' => 0);

sub nodes_with
{
	my ($name, $line) = @_;

	return Llr::MixedNodes->new(
		[ orders => $alpha, $name => "$line open=" . PostgreSQL::Test::Utils::tempdir() ],
		relayed => ['orders']);
}

# Kill a program at this fault of the last resource's relay.
sub kill_at
{
	my ($nodes, $fault, @command) = @_;
	my $held  = $nodes->relay('orders')->fault(@$fault);
	my $child = Llr::Child->new(@command);

	$held->reached;
	$child->stop;
	$nodes->relay('orders')->cut;
	$nodes->wait_until_idle('orders');
	return;
}

subtest 'db_xa_switch' => sub {
	my $nodes   = nodes_with(store => 'xa: library=libdb.so symbol=db_xa_switch');
	my $program = source_path('build/tests/berkeley_client');
	my $client  = sub { run_program($program, @_)->{stdout} =~ s/\n//r };
	my $state   = sub { $client->(get => @_) . ' ' . $nodes->holders(@_) };

	local $ENV{LLR_CONFIG} = $nodes->config(finish_timeout => '2s');
	is($client->(commit => 1), 'committed',      'two phases');
	is($state->(1),            'present orders', 'both have the item');
	is($client->(alone => 2),  'committed',      'one phase');
	is($state->(2),            'present ',       'the store has the item');
	$client->(rollback => 3);
	is($state->(3), 'absent ', 'a rollback leaves nothing');

	for my $case ([ 4, hold_reply => 'present orders' ], [ 5, hold_request => 'absent ' ])
	{
		my ($id, $action, $expected) = @$case;
		my $relay = $nodes->relay('orders');
		my $fault = $relay->fault($action => qr/COMMIT$/);
		my $child = Llr::Child->new($program, commit => $id);

		$fault->reached;
		$relay->refuse;
		$relay->cut;
		is($child->read_line, 'unknown', "the last resource is lost at $action");

		# Its output is flushed at its exit, so it has closed the store.
		$child->stop;
		$relay->point_at($alpha);
		$nodes->wait_until_idle('orders');
		like($nodes->llr('recover')->{stdout}, qr/branch \w+ on node "store"/, 'recovery ends it');
		is($state->($id), $expected, 'as it was decided');
	}

	# The switch of Berkeley DB 5.3 cannot end a branch that its own crash recovery has restored.
	kill_at($nodes, [ hold_reply => qr/COMMIT$/ ], $program, commit => 6);
	my $result = $nodes->llr('recover');
	is($result->{status}, 1, 'after a kill, recovery is refused by the switch');
	like($result->{stderr}, qr/could not commit branch.*XAER_PROTO/s, 'says so');
	is(scalar $nodes->records, 1, 'and keeps the record');
};

subtest 'the example moves each message exactly once' => sub {
	my $library = source_path('build/examples/berkeley_queue.so');
	my $nodes   = nodes_with(queue => "resource: library=$library symbol=berkeley_queue");
	my $program = source_path('build/examples/messages');
	my $count   = 300;
	my $taken   = sub { $nodes->sql('orders', 'SELECT count(*) FROM message') };

	local $ENV{LLR_CONFIG} = $nodes->config;
	$nodes->sql('orders', 'CREATE TABLE message (body text)');
	is(run_program($program, put => 1 .. $count)->{status}, 0, 'messages are put');

	for my $pattern (qr/llr\.gid\(\)/, qr/INSERT/, qr/COMMIT$/)
	{
		kill_at($nodes, [ $_ => $pattern, skip => 2 ], $program, 'take')
		  for qw(hold_request hold_reply);
	}
	like(
		$nodes->llr('recover')->{stdout},
		qr/committed branch \w+ on node "queue"/,
		'the command recovers it from the file alone');

	# These kills fall where they may, inside Berkeley DB too.
	for (1 .. 8)
	{
		my $before = $taken->();
		my $child  = Llr::Child->new($program, 'take');

		wait_until('a message is taken', sub { $before == $count || $taken->() > $before });
		$child->stop;
		$nodes->relay('orders')->cut;
		$nodes->wait_until_idle('orders');
	}

	is(run_program($program, 'take')->{status}, 0, 'the last run empties the queue');
	is(
		$nodes->sql('orders', q{SELECT string_agg(body, ' ' ORDER BY body::int) FROM message}),
		join(' ', 1 .. $count),
		'none is lost, and none is there twice');
};

done_testing();
