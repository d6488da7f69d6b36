# Which nodes wrote decides what is prepared and whether there is a record.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');
my @all   = qw(orders billing stock);

sub new_nodes
{
	my $nodes =
	  Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ], relayed => \@all);

	$nodes->relay($_)->forget for @all;
	return $nodes;
}

sub protocol_is
{
	my ($nodes, $preparers, $record_count) = @_;
	my @preparers = grep { $nodes->relay($_)->requests(qr/PREPARE TRANSACTION/) } @all;

	is("@preparers",           $preparers,    'prepares: ' . ($preparers || 'none'));
	is(scalar $nodes->records, $record_count, "records: $record_count");
	return;
}

sub begin_and_read_all
{
	my ($coordinator) = @_;

	$coordinator->must('begin');
	$coordinator->must(select => $_, 'SELECT count(*) FROM item') for @all;
	return;
}

with_each_coordinator 'nobody wrote' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);
	my $next_xid    = 'SELECT pg_snapshot_xmax(pg_current_snapshot())';

	$coordinator->must('begin');
	is_committed($coordinator->call('commit'), 'an empty transaction commits');

	begin_and_read_all($coordinator);
	is_committed($coordinator->call('commit'), 'one that only read commits');

	# A first use may set the log up, so it is the second that counts.
	my @before = map { $nodes->sql($_, $next_xid) } @all;
	begin_and_read_all($coordinator);
	$coordinator->must('commit');
	is_deeply([ map { $nodes->sql($_, $next_xid) } @all ],
		\@before, 'no node took a transaction id');
	protocol_is($nodes, '', 0);
};

with_each_coordinator 'only the last resource wrote' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);

	begin_and_read_all($coordinator);
	$coordinator->insert(1, 'orders');
	is_committed($coordinator->call('commit'), 'it commits');
	is_settled($nodes, 1, 'orders', 'the row is there');
	protocol_is($nodes, '', 0);
};

with_each_coordinator 'only one other node wrote' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);

	begin_and_read_all($coordinator);
	$coordinator->insert(1, 'billing');
	is_committed($coordinator->call('commit'), 'it commits');
	is_settled($nodes, 1, 'billing', 'the row is there');

	# A backend's own commit can still fail, so it prepares even a lone remote writer.
	protocol_is($nodes, $kind->name eq 'backend' ? ('billing', 1) : ('', 0));
};

with_each_coordinator 'the last resource and another wrote' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes, gids => 1);

	begin_and_read_all($coordinator);
	$coordinator->insert(1, qw(billing orders));
	my $answer = $coordinator->call('commit');
	is_committed($answer, 'it commits');
	is_settled($nodes, 1, 'orders billing', 'both rows are there');
	protocol_is($nodes, 'billing', 1);

	like(
		$answer->{gid},
		qr/^llr1(?:_[0-9a-f]{12}){2}_[0-9a-f]{16}_[0-9a-f]{11}$/,
		'the gid has its form');
	is($nodes->sql('orders', 'SELECT gid, nodes FROM llr.log'),
		"$answer->{gid}|{billing}", 'the record names the gid and the branch');
	is($nodes->sql('orders', 'SELECT log.xmin = item.xmin FROM llr.log, item'),
		't', 'it was written by the transaction that wrote the row');
};

with_each_coordinator 'several wrote, but not the last resource' => sub {
	my ($kind) = @_;
	my $nodes = new_nodes();

	is_committed($kind->new($nodes)->commit_item(1, qw(billing stock)), 'it commits');
	is_settled($nodes, 1, 'billing stock', 'both rows are there');
	protocol_is($nodes, 'billing stock', 1);
};

with_each_coordinator 'the server says who wrote, not the statement' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);

	$nodes->sql('billing',
		q{CREATE FUNCTION add() RETURNS int LANGUAGE sql AS 'INSERT INTO item VALUES (1) RETURNING id'}
	);
	$coordinator->begin_and_insert(1, 'orders');
	$coordinator->must(select  => 'billing', 'SELECT add()');
	$coordinator->must(execute => 'stock',   'DELETE FROM item');
	is_committed($coordinator->call('commit'),
		'a SELECT that wrote and a DELETE that did not commit');
	is_settled($nodes, 1, 'orders billing', 'both rows are there');
	protocol_is($nodes, 'billing', 1);
};

with_each_coordinator 'a node that only read' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);
	my $relay       = $nodes->relay('stock');

	$coordinator->begin_and_insert(1, qw(orders billing));
	$coordinator->must(select => 'stock', 'SELECT 1');
	$relay->cut;
	is_rolled_back($coordinator->call('commit'), undef, 'fails the whole if it is lost');
	is_settled($nodes, 1, '', 'and nothing is left');

	my $fault = $relay->fault(hold_request => qr/^COMMIT/);
	$coordinator->begin_and_insert(2, qw(orders billing));
	$coordinator->must(execute => 'stock', 'NOTIFY shipped');
	$coordinator->start('commit');
	$fault->reached;
	is($nodes->sql('orders', 'SELECT id FROM item'), 2, 'commits only after the decision');
	$fault->release;
	is_committed($coordinator->finish, 'and then the commit returns');
};

subtest 'library: round trips' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes);
	my $count   = sub {
		my ($id, @writers) = @_;
		$nodes->relay($_)->forget for @all;
		$session->commit_item($id, @writers);
		return [ map { $nodes->relay($_)->round_trips } @all ];
	};

	$session->commit_item(1, @all);
	is_deeply($count->(2, 'billing'), [ 0, 2, 0 ], 'one writer: its statement and its commit');
	is_deeply($count->(3, qw(orders billing)), [ 2, 3, 0 ], 'two: one more, for the prepare');

	begin_and_read_all($session);
	$nodes->relay('stock')->cut;
	is_rolled_back($session->call('commit'), '08006', 'a reader that is lost fails the whole');
};

done_testing();
