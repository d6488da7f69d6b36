# Preparing the other nodes before the last resource is touched.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');

sub new_nodes
{
	return Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ],
		relayed => ['billing']);
}

# Returns nodes, and a coordinator that has prepared item 1 on billing.
sub prepared_early
{
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);

	$coordinator->begin_and_insert(1, 'billing');
	$coordinator->must('prepare');
	return ($nodes, $coordinator);
}

with_each_coordinator 'the last resource writes afterwards' => sub {
	my ($nodes, $coordinator) = prepared_early(@_);
	my @branches = $nodes->prepared;

	is(scalar @branches, 1, 'the other node is prepared');
	is(library($nodes)->call(lookup => $branches[0])->{outcome},
		'in progress', 'its branch is in progress');
	library($nodes)->call('recover');
	is_deeply([ $nodes->prepared ], \@branches, 'and recovery leaves it');

	$coordinator->insert(1, 'orders');
	$nodes->relay('billing')->forget;
	is_committed($coordinator->call('commit'), 'it commits');
	is(scalar $nodes->relay('billing')->requests(qr/PREPARE TRANSACTION/), 0,
		'with no second vote');
	is_settled($nodes, 1, 'orders billing', 'both rows are there');
};

with_each_coordinator 'the last resource never writes' => sub {
	my ($nodes, $coordinator) = prepared_early(@_);

	is_committed($coordinator->call('commit'), 'it commits');
	is(scalar $nodes->records, 1, 'with a record');
	is_settled($nodes, 1, 'billing', 'the row is there');
};

with_each_coordinator 'rollback' => sub {
	my ($nodes, $coordinator) = prepared_early(@_);

	$coordinator->must('rollback');
	is_settled($nodes, 1, '', 'removes the branch');
};

with_each_coordinator 'an error on the last resource' => sub {
	my ($nodes, $coordinator) = prepared_early(@_);

	$coordinator->must(savepoint => 'after_prepare');
	$coordinator->call(execute => 'orders', 'SELECT 1 / 0');
	$coordinator->must(rollback_to => 'after_prepare');
	is_committed($coordinator->call('commit'), 'can be undone by a later savepoint');
	is_settled($nodes, 1, 'billing', 'the row is there');

	$coordinator->begin_and_insert(2, 'billing');
	$coordinator->must('prepare');
	$coordinator->call(execute => 'orders', 'SELECT 1 / 0');
	is_rolled_back($coordinator->call('commit'), undef, 'and otherwise rolls all back');
	is_settled($nodes, 2, '', 'nothing is left');
};

with_each_coordinator 'other nodes afterwards' => sub {
	my ($nodes, $coordinator) = prepared_early(@_);

	ok(!$coordinator->call(execute => 'billing', 'INSERT INTO item VALUES (2)')->{ok},
		'a prepared one is refused');
	is_rolled_back($coordinator->call('commit'), undef, 'the transaction rolls back');

	$coordinator->begin_and_insert(1, 'billing');
	$coordinator->must('prepare');
	ok(!$coordinator->call(execute => 'stock', 'INSERT INTO item VALUES (2)')->{ok},
		'so is a new one');
	is_rolled_back($coordinator->call('commit'), undef, 'the transaction rolls back');
	is_settled($nodes, $_, '', "item $_ is nowhere") for 1, 2;
};

with_each_coordinator 'rolling back to a savepoint from before' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);

	$coordinator->begin_and_insert(1, 'orders');
	$coordinator->must(savepoint => 'before');
	$coordinator->insert(1, 'billing');
	$coordinator->must('prepare');
	$coordinator->call(rollback_to => 'before');
	is_rolled_back($coordinator->call('commit'), undef, 'dooms the transaction');
	is_settled($nodes, 1, '', 'nothing is left');
};

subtest 'library: naming the last resource' => sub {
	my $nodes = Llr::Nodes->new([ first => $alpha, second => $beta, billing => $beta ],
		last_resource => 'first, second');
	my $session = library($nodes);

	$session->begin_and_insert(1, qw(first billing));
	my $gid = $session->must(prepare_except => 'second')->{gid};
	is(scalar $nodes->prepared(qw(first billing)), 2, 'all the others prepare');
	$session->insert(1, 'second');
	is_committed($session->call('commit'), 'it commits');
	is_deeply([ $nodes->records('second') ],
		[$gid], 'under the gid that it had from the prepare on');

	$session->begin_and_insert(2, qw(first billing));
	like($session->call(prepare_except => 'billing')->{message},
		qr/"billing"/, 'an ordinary node is refused');
	is_rolled_back($session->call('commit'), undef, 'and the transaction rolls back');
};

subtest 'library: the application commits the last resource itself' => sub {
	my ($nodes, $session) = prepared_early('Llr::Coordinator::Library');

	$session->insert(1, 'orders');
	$session->must(raw => 'orders', 'COMMIT');
	$session->must('rollback');
	$session->call('recover');
	is_settled(
		$nodes, 1,
		'orders billing',
		'the branch follows that commit, even through a rollback');
};

# Returns nodes, and a session whose llr_prepare() fails on stock.  It holds this node's connection.
sub failed_to_prepare
{
	my ($node, $how) = @_;
	my $nodes   = new_nodes();
	my $session = library($nodes);

	$session->begin_and_insert(1, qw(orders billing stock));
	$session->must(raw => $node, 'PREPARE kept AS SELECT 1');
	if ($how eq 'a refusal')
	{
		$session->must(execute => 'stock', 'CREATE TEMPORARY TABLE unpreparable ()');
		ok(!$session->call('prepare')->{ok}, "the prepare fails by $how");
		return ($nodes, $session);
	}
	$session->must(
		execute => 'stock',
		q{CREATE FUNCTION nap() RETURNS trigger LANGUAGE plpgsql
		AS 'BEGIN PERFORM pg_sleep(600); RETURN NULL; END';
		CREATE CONSTRAINT TRIGGER nap AFTER INSERT ON item INITIALLY DEFERRED
		FOR EACH ROW EXECUTE FUNCTION nap(); INSERT INTO item VALUES (3)});
	$session->start('prepare');
	$nodes->wait_for('stock',
		q{SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'}, 1);
	$session->cancel;
	fails_with($session->finish, '57014', "the prepare fails by $how");
	return ($nodes, $session);
}

for my $case ((map { [ $_, 'a refusal' ] } qw(orders billing stock)), [ 'billing', 'a cancel' ])
{
	subtest "library: the connection to $case->[0] after a prepare has met $case->[1]" => sub {
		my ($nodes, $session) = failed_to_prepare(@$case);

		ok(!$session->call(raw_again => 'INSERT INTO item VALUES (2)')->{ok}, 'refuses a write');
		is_rolled_back($session->call('commit'), undef, 'the transaction rolls back');
		is_settled($nodes, $_, '', "item $_ is nowhere") for 1, 2;

		$session->begin_and_insert(4, qw(orders billing stock));
		ok($session->call(raw => $case->[0], 'EXECUTE kept')->{ok}, 'the session is the same');
		is_committed($session->call('commit'), 'and the next transaction commits');
	};
}

subtest 'library: getting round that refusal' => sub {
	for my $sql ('ROLLBACK; INSERT INTO item VALUES (2)',
		'COMMIT; INSERT INTO item VALUES (2); BEGIN')
	{
		my ($nodes, $session) = failed_to_prepare('billing', 'a refusal');

		$session->must(raw_again => $sql);
		my $answer = $session->call('commit');
		is($answer->{outcome}, 'unknown', "$sql: the outcome is unknown");
		like($answer->{message}, qr/"billing" was used outside/, 'and the message says why');
	}
};

subtest 'library: a write after the prepare, whose result is not read' => sub {
	for my $ending (qw(commit rollback))
	{
		my $nodes   = new_nodes();
		my $session = library($nodes);

		$session->begin_and_insert(1, 'orders');
		$session->must(raw => 'billing', 'INSERT INTO item VALUES (1)');
		$session->must('prepare');
		$session->must(raw_again => 'INSERT INTO item VALUES (2)', 'unread');
		$nodes->wait_for('billing', 'SELECT count(*) FROM item', 1);
		is($session->call($ending)->{sqlstate}, '08007', "the outcome of a $ending is unknown");
		is_settled($nodes, 1, '', 'and the rest rolls back');
	}
};

subtest 'library: a connection that llr has closed meanwhile' => sub {
	for my $call ([ execute => 'billing', 'SELECT 1' ], ['prepare'])
	{
		my $nodes = new_nodes();

		# Freed memory is overwritten, so that a use of it cannot pass unnoticed.
		local $ENV{MALLOC_PERTURB_} = 165;
		my $session = library($nodes);

		$session->begin_and_insert(1, 'orders');
		$session->must(raw => 'billing', 'INSERT INTO item VALUES (1)');
		$nodes->sql(
			'billing', q{SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity
			WHERE datname = current_database() AND backend_xid IS NOT NULL});
		ok(!$session->call(@$call)->{ok}, "$call->[0] finds it lost");
		ok(!$session->call(raw_again => 'INSERT INTO item VALUES (2)')->{ok}, 'a write fails');
		is_rolled_back($session->call('commit'), undef, 'and the transaction rolls back');
	}
};

done_testing();
