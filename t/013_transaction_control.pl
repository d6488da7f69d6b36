# The application cannot end one branch by itself.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');

my @refused = (
	'COMMIT',
	'ROLLBACK',
	'END',
	'ABORT',
	'BEGIN',
	'START TRANSACTION',
	'COMMIT AND CHAIN',
	"PREPARE TRANSACTION 'mine'",
	"  /* a /* nested */ comment */ -- and another\n cOmMiT work;",
	'SELECT 1; COMMIT',
	q{SELECT E'\\''; END});

my @allowed = (
	q{SELECT 'COMMIT; END'},
	'SELECT $x$; COMMIT $x$',
	'SELECT 1 AS "; COMMIT"',
	'SELECT 1 -- ; COMMIT',
	'SELECT CASE WHEN true THEN 1 END',
	'CREATE OR REPLACE FUNCTION one() RETURNS int BEGIN ATOMIC SELECT 1; END');

sub new_nodes
{
	return Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => [qw(orders billing)]);
}

with_each_coordinator 'in a statement' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);

	# With a backend, COMMIT on the last resource is the way to commit.
	for my $node ('billing', $kind->name eq 'library' ? 'orders' : ())
	{
		for my $sql (@refused)
		{
			my $shown = $sql =~ s/\n/ /r;

			$coordinator->begin_and_insert(1, qw(orders billing));
			$nodes->relay($node)->forget;
			ok(!$coordinator->call(execute => $node, $sql)->{ok}, "$shown is refused on $node");
			is(scalar $nodes->relay($node)->requests(qr/^\Q$sql\E$/m), 0, 'before it is sent')
			  unless $sql =~ /^(?:ROLLBACK|ABORT)/;
			is_rolled_back($coordinator->call('commit'), undef, 'and the transaction rolls back');
		}
	}
	is_settled($nodes, 1, '', 'nothing is left');

	$coordinator->begin_and_insert(2, qw(orders billing));
	ok($coordinator->call(execute => 'billing', $_)->{ok}, "$_ runs") for @allowed;
	is_committed($coordinator->call('commit'), 'and those commit');
};

subtest 'library: on a raw connection' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes);
	my $id      = 0;

	for my $node (qw(billing orders))
	{
		for my $sql (
			'COMMIT', 'ROLLBACK', 'END',
			'COMMIT; BEGIN',
			'COMMIT AND CHAIN',
			'ROLLBACK AND CHAIN',
			"PREPARE TRANSACTION 'mine'")
		{
			$session->begin_and_insert(++$id, qw(orders billing));
			$session->must(raw => $node, $sql);
			my $answer = $session->call('commit');
			is($answer->{outcome}, 'unknown', "$sql on $node is not a clean outcome");
			like($answer->{message}, qr/"$node"/, 'the message names the node');
			isnt($answer->{gid}, '', 'and there is a gid');

			$nodes->sql($node, "ROLLBACK PREPARED 'mine'") if $sql =~ /PREPARE/;
			is_settled($nodes, $id, $sql =~ /COMMIT|END/ ? $node : '', 'the other node rolls back');
		}
	}
	is_committed($session->commit_item(++$id, qw(orders billing)), 'the session is still usable');
};

subtest 'library: on a raw connection whose branch is prepared' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes);

	$session->begin_and_insert(1, 'orders');
	$session->must(raw               => 'billing', 'INSERT INTO item VALUES (1)');
	$session->must(raw_after_prepare => 'billing', 'INSERT INTO item VALUES (2)');
	is($session->call('commit')->{outcome}, 'unknown', 'a statement is not a clean outcome');
	is_settled($nodes, 1, '', 'and the rest rolls back');
};

subtest 'llr.commit() in a script' => sub {
	my $nodes  = new_nodes();
	my $result = $nodes->llr(qw(run -),
		\"\\node *\nINSERT INTO item VALUES (1);\n\\node orders\nSELECT llr.commit();");

	like(
		"$result->{status} $result->{stderr}",
		qr/^1 .*llr\.commit\(\) is not allowed/,
		'is refused');
	is_settled($nodes, 1, '', 'and commits nothing');

	$result = $nodes->llr(qw(run -), \"\\node orders\nSELECT llr.commit();\nSELECT;");
	like(
		"$result->{status} $result->{stderr}",
		qr/^1 .*is not allowed/,
		'also as the first statement');
};

done_testing();
