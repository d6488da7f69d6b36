# Choosing the last resource, and doing without one.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');

sub new_nodes
{
	return Llr::Nodes->new(
		[ first => $alpha, second => $beta, billing => $beta, stock => $alpha ],
		last_resource => 'first, second',
		relayed       => [qw(first second billing)]);
}

# The possible last resources that have a record of this commit.
sub deciders
{
	my ($nodes, $answer) = @_;
	return join ' ',
	  grep { $nodes->sql($_, "SELECT count(*) FROM llr.log WHERE gid = '$answer->{gid}'") }
	  qw(first second);
}

subtest 'the choice among several' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes);

	is(deciders($nodes, $session->commit_item(1, qw(second first))),
		'first', 'the configured order counts');
	is_settled($nodes, 1, 'first second', 'and the other one is an ordinary branch');

	$session->must('begin');
	$session->must(select => 'first', 'SELECT 1');
	$session->insert(2, qw(billing second));
	is(deciders($nodes, $session->call('commit')),
		'second', 'one that wrote comes before one that read');
	is_settled($nodes, 2, 'second billing', 'both rows are there');

	is(deciders($nodes, $session->commit_item(3, qw(billing stock))),
		'first', 'if none wrote, the first');

	$nodes->relay('first')->refuse;
	$nodes->relay('first')->cut;
	my $answer = $session->commit_item(4, qw(billing stock));
	is(deciders($nodes, $answer), 'second', 'or else the first that can be reached');
	is_settled($nodes, 4, 'billing stock', 'both rows are there');
	is($session->call(lookup => $answer->{gid})->{outcome},
		'committed', 'the gid leads to its own log');
};

subtest 'each log recovers its own branches' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes, finish_timeout => '1s');

	$session->begin_and_insert(1, qw(second billing));
	commit_without($session, $nodes, 'billing');

	library($nodes, last_resource => 'first')->call('recover');
	is(scalar $nodes->prepared, 1, 'the other log leaves the branch alone');
	ok($session->call('recover')->{ok}, 'recovery with both succeeds');
	is_settled($nodes, 1, 'second billing', 'and commits it');
};

sub needs_init
{
	my ($nodes, $id, @writers) = @_;
	my $answer = library($nodes)->commit_item($id, @writers);

	is_rolled_back($answer, undef, "writing on @writers rolls back");
	like($answer->{message}, qr/"orders".*llr init/s, 'the message names the node and llr init');
	is_settled($nodes, $id, '', 'nothing is left');
	return;
}

subtest 'the last resource lacks the extension' => sub {
	my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ], init => 0);
	my $session = library($nodes);

	needs_init($nodes, 1, qw(orders billing));
	needs_init($nodes, 2, qw(billing stock));
	is_committed($session->commit_item(3, 'orders'), 'a lone writer does not need it');

	ok($session->call('init')->{ok}, 'llr_init() succeeds');
	is_committed($session->commit_item(4, qw(orders billing)),
		'and the same session can then commit');

	$nodes->sql('orders', 'DROP EXTENSION llr CASCADE');
	$session->must('begin');
	$session->call(execute => $_, 'INSERT INTO item VALUES (5)') for qw(orders billing);
	my $answer = $session->call('commit');
	is_rolled_back($answer, undef, 'dropping it under a session rolls the next transaction back');
	like($answer->{message}, qr/llr init/, 'with the same advice');
	is_settled($nodes, 5, '', 'nothing is left');
};

subtest 'the last resource cannot be reached' => sub {
	my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ],
		relayed => ['orders']);

	$nodes->relay('orders')->refuse;
	needs_init($nodes, 1, qw(billing stock));
	is_committed(library($nodes)->commit_item(2, 'billing'), 'a lone writer does not need it');
};

subtest 'llr init is cut off in the transaction that registers a node' => sub {
	my $register = qr/add_node\(\$/;

	for my $request ($register, qr/^COMMIT/)
	{
		my $nodes =
		  Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['orders'], init => 0);

		$nodes->relay('orders')->fault(lose_request => $request);
		my $result = $nodes->llr('init');
		like("$result->{status} $result->{stderr}", qr/^1 .*lost the connection/s, "at $request");
		is(scalar $nodes->relay('orders')->requests($register),
			1, 'the connection string is not sent outside it');
		$nodes->init;
		is($nodes->sql('orders', 'SELECT name FROM llr.nodes'), 'billing', 'a second try works');
	}
};

done_testing();
