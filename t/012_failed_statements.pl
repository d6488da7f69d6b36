# Errors in statements, and at the vote or the decision.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');

sub new_nodes
{
	return Llr::Nodes->new([ orders => $alpha, billing => $beta ]);
}

with_each_coordinator 'an error that the application ignores' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);
	my $id          = 0;

	for my $node (qw(billing orders))
	{
		$coordinator->begin_and_insert(++$id, qw(orders billing));
		fails_with($coordinator->call(execute => $node, 'SELECT 1 / 0'), '22012', "$node fails");
		is_rolled_back($coordinator->call('commit'), undef, 'the commit rolls back');
		is_settled($nodes, $id, '', 'on every node');

		$coordinator->begin_and_insert(++$id, qw(orders billing));
		$coordinator->must(savepoint => 'before');
		fails_with($coordinator->call(execute => $node, 'SELECT 1 / 0'),
			'22012', "$node fails again");
		$coordinator->must(rollback_to => 'before');
		is_committed($coordinator->call('commit'), 'undone by a savepoint, it commits');
		is_settled($nodes, $id, 'orders billing', 'on every node');
	}

	$coordinator->begin_and_insert(++$id, 'orders');
	my $failure = $coordinator->call(execute => 'billing', 'SELECT * FROM missing');
	like($failure->{message}, qr/"billing"/, 'an error names its node');
	is_rolled_back($coordinator->call('commit'), undef,
		'one on a node that never wrote counts too');
	is_settled($nodes, $id, '', 'nothing is left');

	$coordinator->begin_and_insert(++$id, 'orders');
	like($coordinator->call(execute => 'nowhere', 'SELECT 1')->{message},
		qr/"nowhere"/, 'an unknown node');
	is_rolled_back($coordinator->call('commit'), undef, 'counts as well');
};

subtest 'library: an error on a raw connection' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes);

	for my $node (qw(billing orders))
	{
		$session->begin_and_insert(1, qw(orders billing));
		ok(!$session->call(raw => $node, 'SELECT 1 / 0')->{ok},
			"$node fails unseen by the library");
		is_rolled_back($session->call('commit'), undef, 'the commit rolls back');
		is_settled($nodes, 1, '', 'on every node');
	}
};

with_each_coordinator 'a deferred constraint' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);

	for my $node (qw(billing orders))
	{
		$nodes->sql($node, 'CREATE TABLE line (item int REFERENCES item INITIALLY DEFERRED)');
		$coordinator->begin_and_insert(1, qw(orders billing));
		$coordinator->must(execute => $node, 'INSERT INTO line VALUES (99)');
		my $answer = $coordinator->call('commit');
		is_rolled_back($answer, '23503', "broken on $node, it rolls back with its SQLSTATE");
		like($answer->{message}, qr/Key \(item\)=\(99\)/, 'and its detail');
		is_settled($nodes, 1, '', 'nothing is left');
	}
	is(scalar $nodes->records, 0, 'there is no record');
	is_committed($coordinator->commit_item(1, qw(orders billing)), 'the next transaction commits');
};

with_each_coordinator 'a serialization failure at commit' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);
	my $id          = 0;

	for my $node (qw(billing orders))
	{
		my $rival = $nodes->connection($node);

		# Write skew: each reads the table and adds to it, and the rival commits first.
		$coordinator->must(begin  => 'serializable');
		$coordinator->must(select => $node, 'SELECT count(*) FROM item');
		$rival->sql('BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT count(*) FROM item');
		$coordinator->insert(++$id, qw(orders billing));
		$rival->sql("INSERT INTO item VALUES (-$id); COMMIT");

		is_rolled_back($coordinator->call('commit'), '40001', "on $node, it rolls back with 40001");
		is_settled($nodes, $id, '', 'nothing is left');

		$coordinator->must(begin => 'serializable');
		$coordinator->insert($id, qw(orders billing));
		is_committed($coordinator->call('commit'), 'the retry commits');
	}
};

my %unpreparable = (
	'NOTIFY from a trigger' => 'INSERT INTO announced VALUES (1)',
	'a temporary table'     => 'CREATE TEMPORARY TABLE scratch (n int)',
	'a cursor WITH HOLD'    => 'DECLARE kept CURSOR WITH HOLD FOR SELECT 1');

with_each_coordinator 'what PostgreSQL cannot prepare' => sub {
	my ($kind) = @_;
	my $nodes  = new_nodes();
	my $id     = 0;

	$nodes->sql(
		$_, q{CREATE TABLE announced (n int);
		CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NOTIFY news; RETURN NULL; END';
		CREATE TRIGGER announce AFTER INSERT ON announced EXECUTE FUNCTION announce()}) for $nodes->names;

	for my $what (sort keys %unpreparable)
	{
		my $coordinator = $kind->new($nodes);

		$coordinator->begin_and_insert(++$id, qw(orders billing));
		$coordinator->must(execute => 'orders', $unpreparable{$what});
		is_committed($coordinator->call('commit'), "$what works on the last resource");
		is_settled($nodes, $id, 'orders billing', 'both rows are there');

		$coordinator->begin_and_insert(++$id, qw(orders billing));
		$coordinator->must(execute => 'billing', $unpreparable{$what});
		my $answer = $coordinator->call('commit');
		is_rolled_back($answer, '0A000', 'elsewhere it rolls back');
		like($answer->{message}, qr/^HINT: .*"billing" the last resource/m, 'with a hint');
		is_settled($nodes, $id, '', 'nothing is left');
	}
};

with_each_coordinator 'a held cursor on a node that has only read so far' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);

	$coordinator->begin_and_insert(1, 'orders');
	$coordinator->must(
		execute => 'billing',
		'DECLARE late CURSOR WITH HOLD FOR SELECT pg_current_xact_id()');
	is_rolled_back($coordinator->call('commit'),
		'0A000', 'would run after the decision, and is refused');
	is_settled($nodes, 1, '', 'nothing is left');
};

done_testing();
