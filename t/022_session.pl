# A session of the library: statements, connections, threads and fork.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');

sub new_nodes
{
	return Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => [qw(orders billing)]);
}

subtest 'opening' => sub {
	my $nodes   = new_nodes();
	my $missing = library($nodes, config => '/nonexistent/llr.conf');

	ok(!$missing->opened->{ok}, 'a missing file is a failure');
	like($missing->opened->{message}, qr{/nonexistent/llr\.conf}, 'that names it');
	is(
		$missing->call('begin')->{message},
		$missing->opened->{message},
		'and that every call repeats');

	my $answer = library($nodes)->must(nodes => 'BILLING');
	is($answer->{rows},  "orders\nbilling", 'the nodes are listed in order');
	is($answer->{index}, 1,                 'and found in any case');
};

subtest 'calls out of turn' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes);
	my $answer  = $session->call('commit');

	is_deeply(
		[ @$answer{qw(outcome sqlstate)} ],
		[ 'unknown', '25P01' ],
		'commit with no transaction');
	fails_with($session->call(execute => 'billing', 'INSERT INTO item VALUES (1)'),
		'25P01', 'a statement with none');
	is($nodes->holders(1), '', 'does not run');

	$session->must('begin');
	fails_with($session->call('begin'),   '25001', 'begin inside a transaction');
	fails_with($session->call('recover'), '25001', 'recovery inside one');
};

subtest 'ways to run a statement' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes);

	$session->begin_and_insert(1, 'orders');
	$session->must(
		execute => 'billing',
		'INSERT INTO item VALUES ($1, $2), (2, $3)', 1, q{it's; COMMIT}, undef);
	is(
		$session->must(select => 'billing', q{SELECT coalesce(note, 'null') FROM item ORDER BY id})
		  ->{rows},
		"it's; COMMIT\nnull",
		'parameters arrive as they are');
	is($session->must(select => 'billing', 'SELECT 1; SELECT 2')->{rows},
		2, 'several statements give the last result');
	is($session->must(stream => 'billing', 'SELECT generate_series(1, 3)')->{rows},
		"1\n2\n3", 'rows can be streamed');
	like(
		$session->must(execute => 'billing', q{DO 'BEGIN RAISE NOTICE ''hello''; END'})->{reports},
		qr/NOTICE: +node "billing": hello/,
		'notices go to the reporter');
	is_committed($session->call('commit'), 'it commits');

	$session->begin_and_insert(3, 'orders');
	is($session->must(raw => 'billing', 'COPY item (id) FROM STDIN', "3\n")->{tag},
		'COPY 1', 'a raw connection can COPY');
	is_committed($session->call('commit'), 'it commits');
	is(scalar $nodes->records, 2, 'and that write was noticed');
	is_settled($nodes, 3, 'orders billing', 'both rows are there');

	$session->must('begin');
	like($session->call(execute => 'billing', 'COPY item FROM STDIN')->{message},
		qr/llr_connection/, 'llr_exec() cannot');
	is($session->stderr, '', 'the library has printed nothing');
};

subtest 'ending without a commit' => sub {
	my $nodes = new_nodes();

	for my $ending (qw(rollback close))
	{
		my $session = library($nodes);

		$session->begin_and_insert(1, qw(orders billing));
		$session->must('prepare') if $ending eq 'close';
		$session->must($ending);
		$nodes->wait_until_idle($_) for $nodes->names;
		is_settled($nodes, 1, '', "$ending leaves nothing");
	}
};

with_each_coordinator 'connections' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);
	my $relay       = $nodes->relay('billing');
	my $backend_pid = sub {
		$coordinator->must('begin');
		my $pid = $coordinator->must(select => 'billing', 'SELECT pg_backend_pid()')->{rows};
		$coordinator->must('commit');
		return $pid;
	};

	$relay->forget;
	$coordinator->commit_item(1, 'orders');
	is(scalar $relay->requests, 0,                'a node that is not used is not contacted');
	is($backend_pid->(),        $backend_pid->(), 'a connection is reused');

	$beta->restart;
	is_committed(
		$coordinator->commit_item(2, qw(orders billing)),
		'a restart between transactions goes unnoticed');
	$relay->cut;
	is_committed($coordinator->commit_item(3, qw(orders billing)), 'so does a cut');

	$coordinator->begin_and_insert(4, qw(orders billing));
	$relay->cut;
	my $answer = $coordinator->call(execute => 'billing', 'INSERT INTO item VALUES (5)');
	like($answer->{sqlstate}, qr/^08/, 'a cut inside a transaction is an error');
	is($coordinator->call('commit')->{outcome}, 'rolled back', 'that rolls it back');
	is_settled($nodes, $_, '', "item $_ is nowhere") for 4, 5;

	$relay->refuse;
	$coordinator->must('begin');
	like($coordinator->call(select => 'billing', 'SELECT 1')->{message},
		qr/"billing"/, 'a node that is down is named');
	$coordinator->must('rollback');
	$relay->point_at($beta);
	is_committed($coordinator->commit_item(6, qw(orders billing)),
		'and is used again when it is back');
};

subtest 'a restart of the last resource' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes);
	my $before  = $session->commit_item(1, qw(orders billing));

	$alpha->restart;
	my $after = $session->commit_item(2, qw(orders billing));
	is_committed($after, 'goes unnoticed');
	isnt((split /_/, $after->{gid})[2], (split /_/, $before->{gid})[2], 'but starts a new run');
};

subtest 'threads' => sub {
	my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta ]);
	my $bump  = 'UPDATE item SET id = id + 1';

	$nodes->sql($_, 'INSERT INTO item VALUES (0)') for $nodes->names;
	is(library($nodes)->call(threads => 8, 50, orders => $bump, billing => $bump)->{committed},
		400, 'eight sessions commit side by side');
	is_settled($nodes, 400, 'orders billing', 'both nodes counted every commit');
};

subtest 'fork' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes);

	$session->begin_and_insert(1, qw(orders billing));
	$nodes->relay($_)->forget for $nodes->names;
	for my $request (
		[ execute => 'billing', 'SELECT 1' ],
		[ raw     => 'billing', 'SELECT 1' ],
		['prepare'], ['commit'])
	{
		my $answer = $session->call(fork => @$request);

		ok(!$answer->{ok}, "$request->[0] fails in a child");
		like($answer->{message}, qr/process|fork/, 'which is told why');
		ok($session->finish->{ok}, 'and closes the session');
	}
	$session->call(fork => 'rollback');
	$session->finish;
	$session->call(fork => 'cancel');
	$session->finish;

	is(scalar $nodes->relay($_)->requests, 0, "no child sent anything to $_") for $nodes->names;
	is_committed($session->call('commit'), 'the parent commits');
	is_settled($nodes, 1, 'orders billing', 'both rows are there');
};

done_testing();
