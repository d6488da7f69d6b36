# Savepoints, isolation and read-only transactions reach every node.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');

sub new_nodes
{
	return Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ]);
}

with_each_coordinator 'savepoints' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);

	$coordinator->begin_and_insert(1, qw(orders billing));
	$coordinator->must(savepoint => 'outer_one');
	$coordinator->insert(2, qw(orders billing));
	$coordinator->must(savepoint => 'inner_one');
	$coordinator->insert(3, $nodes->names);
	$coordinator->must(rollback_to => 'outer_one');
	$coordinator->insert(4, $nodes->names);
	$coordinator->must(rollback_to => 'outer_one');
	$coordinator->insert(5, $nodes->names);
	$coordinator->must(release => 'outer_one');
	is_committed($coordinator->call('commit'), 'it commits');
	is_settled($nodes, 1, 'orders billing',       'work before a savepoint stays');
	is_settled($nodes, 2, '',                     'work after it is undone');
	is_settled($nodes, 3, '',                     'on a node that joined later too');
	is_settled($nodes, 4, '',                     'a savepoint can be used twice');
	is_settled($nodes, 5, 'orders billing stock', 'released work stays');

	$coordinator->must('begin');
	for my $id (6, 7)
	{
		$coordinator->must(savepoint => 'same');
		$coordinator->insert($id, qw(orders billing));
	}
	$coordinator->must(rollback_to => 'same');
	$coordinator->must('commit');
	is_deeply(
		[ map { $nodes->holders($_) } 6, 7 ],
		[ 'orders billing',              '' ],
		'a repeated name means the newest');

	$coordinator->begin_and_insert(8, qw(orders billing));
	$coordinator->must(savepoint => 'gone');
	$coordinator->must(release   => 'gone');
	fails_with($coordinator->call(rollback_to => 'gone'),
		'3B001', 'a released savepoint does not exist');
	is_rolled_back($coordinator->call('commit'), undef, 'and that error fails the transaction');
};

with_each_coordinator 'a savepoint cannot bring back a lost node' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);

	$coordinator->begin_and_insert(1, qw(orders billing));
	$coordinator->must(savepoint => 'before');
	ok(
		!$coordinator->call(execute => 'billing', 'SELECT pg_terminate_backend(pg_backend_pid())')
		  ->{ok},
		'the node is lost');
	$coordinator->call(rollback_to => 'before');
	$coordinator->call(execute     => 'billing', 'INSERT INTO item VALUES (2)');
	is($coordinator->call('commit')->{outcome}, 'rolled back', 'the transaction rolls back');
	is_settled($nodes, $_, '', "item $_ is nowhere") for 1, 2;
};

with_each_coordinator 'isolation and read-only' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);
	my $setting =
	  sub { $coordinator->must(select => $_[0], "SELECT current_setting('$_[1]')")->{rows} };

	for my $level ('serializable', 'repeatable read', 'read committed')
	{
		$coordinator->must(begin => $level);
		is($setting->($_, 'transaction_isolation'), $level, "$_ is $level") for qw(orders billing);
		$coordinator->must('commit');
	}

	for my $node (qw(orders billing))
	{
		$coordinator->must(begin => '', 'read only');
		fails_with($coordinator->call(execute => $node, 'INSERT INTO item VALUES (1)'),
			'25006', "$node is read-only");
		$coordinator->must('rollback');
	}

	$coordinator->must(begin  => 'repeatable read', 'read only');
	$coordinator->must(select => $_,                'SELECT count(*) FROM item') for $nodes->names;
	is_committed($coordinator->call('commit'), 'a read-only transaction commits');
	is_committed($coordinator->commit_item(1, qw(orders billing)), 'the next one may write');
};

done_testing();
