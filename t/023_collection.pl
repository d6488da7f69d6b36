# Records are forgotten late, and outcomes can be looked up before and after.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');

sub new_nodes
{
	return Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ],
		relayed => [qw(billing stock)]);
}

sub outcome
{
	my ($coordinator, $gid) = @_;
	return $coordinator->call(lookup => $gid)->{outcome};
}

with_each_coordinator 'retention' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes, gids => 1);
	my $gid         = $coordinator->commit_item(1, $nodes->names)->{gid};

	$alpha->reload_with('llr.retention' => '1h');
	ok($kind->new($nodes)->call('recover')->{ok}, 'recovery succeeds');
	is_deeply([ $nodes->records ], [$gid], 'a young record is kept');
	is(outcome($coordinator, $gid), 'committed', 'and looks up as committed');

	$alpha->reload_with('llr.retention' => 0);
	ok($kind->new($nodes)->call('recover')->{ok}, 'recovery succeeds');
	is_deeply([ $nodes->records ], [], 'an old one goes');
	is(outcome($coordinator, $gid), 'committed', 'and still looks up as committed');
};

$alpha->reload_with('llr.retention' => 0);

with_each_coordinator 'a node that cannot be reached' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes, gids => 1);
	my @pinned      = map { $coordinator->commit_item(@$_)->{gid} } [ 1, qw(orders billing) ],
	  [ 2, qw(billing stock) ];

	$coordinator->commit_item(3, qw(orders stock));
	$nodes->relay('billing')->refuse;
	$nodes->relay('billing')->cut;
	$coordinator->call('recover');
	is_deeply([ $nodes->records ], \@pinned, 'pins its own records and no others');

	$nodes->relay('billing')->point_at($beta);
	ok($coordinator->call('recover')->{ok}, 'recovery succeeds once it is back');
	is_deeply([ $nodes->records ], [], 'and they go');
};

with_each_coordinator 'a branch that was rolled back by hand' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes, gids => 1, finish_timeout => '1s');

	$coordinator->begin_and_insert(1, qw(orders billing));
	my $gid = commit_without($coordinator, $nodes, 'billing')->{gid};
	$nodes->sql('billing', "ROLLBACK PREPARED '$_'") for $nodes->prepared;

	my $answer = $coordinator->call('recover');
	like($answer->{reports}, qr/\Q$gid\E/, 'is reported');
	is(outcome($coordinator, $gid), 'committed', 'and does not change the decision');
};

with_each_coordinator 'a record with a transaction id from a later epoch' => sub {
	my ($kind) = @_;
	my $nodes = new_nodes();
	my $xid =
	  $nodes->sql('billing', 'SELECT txid_current() + 2::bigint ^ 32::numeric') =~ s/\..*//r;

	$nodes->sql('orders',
		"BEGIN; SELECT llr.enlist('{billing}', '{5001}', '{0}', '{$xid}', ''); COMMIT");
	$kind->new($nodes)->commit_item(1, qw(orders billing));
	$kind->new($nodes)->call('recover');
	is(scalar $nodes->records, 1, 'does not keep the others from being collected');
};

subtest 'library: a long log' => sub {
	my $nodes   = Llr::Nodes->new([ orders => $alpha, billing => $beta ]);
	my $session = library($nodes);
	my $write   = 'SELECT pg_current_xact_id()';

	$session->must(repeat => 2500, orders => $write, billing => $write);
	is(scalar $nodes->records, 2500, 'has a record for each commit');
	ok($session->call('recover')->{ok}, 'one recovery succeeds');
	is(scalar $nodes->records, 0, 'and empties it');
};

subtest 'library: lookups' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes);
	my $other   = library(new_nodes());

	is(outcome($session, $session->commit_item(1, 'orders')->{gid}),
		'committed', 'a plain commit on the last resource');
	my $plain = $session->commit_item(2, 'billing')->{gid};
	like($plain, qr/^llr1n_/, 'a plain commit elsewhere has an id of its own kind');
	is(outcome($session, $plain), 'committed', 'which that node answers for');

	$session->begin_and_insert(3, qw(orders billing));
	my $gid = $session->must('prepare')->{gid};
	my ($branch) = $nodes->prepared;
	is(outcome(library($nodes), $gid), 'in progress', 'an open transaction');
	$session->must('rollback');
	is(outcome($session, $gid),    'rolled back', 'one that rolled back');
	is(outcome($session, $branch), 'rolled back', 'and its branch');

	my $answer = $other->call(lookup => $gid);
	is($answer->{outcome}, 'unknown', "another log's gid");
	isnt($answer->{message}, '', 'comes with a reason');
	fails_with($session->call(lookup => 'llr1_nonsense'), '22023', 'text that is no gid');
};

subtest 'library: lookups after a crash of the last resource' => sub {
	my $nodes     = new_nodes();
	my $session   = library($nodes);
	my $committed = $session->commit_item(1, qw(orders billing))->{gid};

	$session->must('recover');
	$session->begin_and_insert(2, 'billing');
	my $aborted = $session->must('prepare')->{gid};
	$session->crash;
	$alpha->stop('immediate');
	$alpha->start;

	# The crash may have forgotten the aborted transaction's id.  If so, these commit under it.
	$nodes->sql('orders', "INSERT INTO item VALUES ($_)") for 10 .. 20;
	$session = library($nodes);
	isnt(outcome($session, $committed),
		'rolled back', 'a collected commit is never called rolled back');
	is(outcome($session, $aborted),
		'rolled back', 'an id that was used again is not taken for a commit');
	ok($session->call('recover')->{ok}, 'recovery succeeds');
	is_settled($nodes, 2, '', 'and rolls the branch back');
};

done_testing();
