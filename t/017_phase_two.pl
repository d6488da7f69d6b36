# What the caller sees of phase two, and nodes that miss it.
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

sub hold
{
	my ($nodes, $pattern, @names) = @_;
	return map { $nodes->relay($_)->fault(hold_request => $pattern) } @names;
}

with_each_coordinator 'a commit is visible everywhere when it returns' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);
	my @unseen      = grep {
		$coordinator->commit_item($_, qw(orders billing));
		!$nodes->sql('billing', "SELECT count(*) FROM item WHERE id = $_");
	} 1 .. 30;

	is("@unseen", '', 'to a new connection, every time');

	# If the commit returned before phase two, it would not know that phase two failed.
	$coordinator = $kind->new($nodes, finish_timeout => '1s');
	$coordinator->begin_and_insert(31, qw(orders billing));
	my $answer = commit_without($coordinator, $nodes, 'billing');
	like($answer->{message} . $answer->{reports}, qr/"billing"/, 'or else the caller is told');
};

with_each_coordinator 'the order of the steps' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);
	my @votes       = hold($nodes, qr/PREPARE TRANSACTION/, qw(billing stock));
	my @finishes    = hold($nodes, qr/COMMIT PREPARED/,     qw(billing stock));

	$nodes->sql('orders', 'INSERT INTO item VALUES (0)');
	$coordinator->begin_and_insert(1, $nodes->names);
	$coordinator->must(execute => 'orders', q{UPDATE item SET note = 'hot' WHERE id = 0});
	$coordinator->start('commit');
	$_->reached for @votes;
	is($nodes->holders(1), '', 'both nodes are asked to prepare at once, before the decision');

	$_->release for @votes;
	$_->reached for @finishes;
	is($nodes->holders(1), 'orders', 'both are told to commit at once, after it');
	is($nodes->sql('orders', 'SELECT note FROM item WHERE id = 0 FOR UPDATE'),
		'hot', 'the last resource holds no lock through phase two');

	$_->release for @finishes;
	is_committed($coordinator->finish, 'it commits');
	is_settled($nodes, 1, 'orders billing stock', 'every row is there');
};

with_each_coordinator 'a node misses phase two' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes, gids => 1, finish_timeout => '1s');

	$coordinator->begin_and_insert(1, $nodes->names);
	my $answer = commit_without($coordinator, $nodes, 'billing');
	is($answer->{outcome}, 'committed', 'the outcome stands');
	like($answer->{message} . $answer->{reports}, qr/\Q$answer->{gid}\E/,
		'the warning has the gid');
	is($answer->{unfinished}, 1, 'llr_unfinished() counts the node') if $kind->name eq 'library';
	is($nodes->holders(1),    'orders stock', 'the other node is not held up');

	ok($coordinator->call('recover')->{ok}, 'recovery succeeds');
	is_settled($nodes, 1, 'orders billing stock', 'and commits the branch');
	is_committed($coordinator->commit_item(2, $nodes->names),
		'the next commit has nothing to report');
};

with_each_coordinator 'an address leads to another server after the decision' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes, gids => 1, finish_timeout => '1s');
	my $relay       = $nodes->relay('billing');
	my ($fault)     = hold($nodes, qr/COMMIT PREPARED/, 'billing');

	$alpha->sql('postgres', 'CREATE DATABASE ' . $nodes->dbname('billing'));
	$alpha->reload_with('llr.retention' => 0);

	$coordinator->begin_and_insert(1, qw(orders billing));
	$coordinator->start('commit');
	$fault->reached;
	$relay->point_at($alpha);
	$relay->cut;
	my $answer = $coordinator->finish;
	is($answer->{outcome}, 'committed', 'the outcome stands');
	like($answer->{message} . $answer->{reports},
		qr/"billing"/, 'the node is not taken for finished');

	my $recovery = $coordinator->call('recover');
	ok(!$recovery->{ok}, 'recovery is not content');
	like(
		$recovery->{message} . $recovery->{reports},
		qr/billing.*(?:another|different|not the) database/s,
		'it reports the mismatch');
	is_deeply([ $nodes->records ], [ $answer->{gid} ], 'the record is kept');

	$relay->point_at($beta);
	$relay->cut;
	ok($kind->new($nodes)->call('recover')->{ok}, 'with the address mended, recovery succeeds');
	is_settled($nodes, 1, 'orders billing', 'and commits the branch');
	$alpha->reload_with('llr.retention' => '1min');
};

subtest 'library: commit_first' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes, commit_first => 'stock');
	my $fault   = $nodes->relay('stock')->fault(hold_reply => qr/COMMIT PREPARED/);

	$session->begin_and_insert(1, $nodes->names);
	$session->start('commit');
	$fault->reached;
	is($nodes->holders(1), 'orders stock', 'that node commits');
	is(scalar $nodes->relay('billing')->requests(qr/COMMIT PREPARED/),
		0, 'before the other is asked to');
	$fault->release;
	is_committed($session->finish, 'it commits');
	is_settled($nodes, 1, 'orders billing stock', 'every row is there');
};

subtest 'library: wait = decision' => sub {
	my $nodes   = new_nodes();
	my $session = library($nodes, wait => 'decision');
	my ($fault) = hold($nodes, qr/COMMIT PREPARED/, 'billing');
	my $answer  = $session->commit_item(1, qw(orders billing));

	is_committed($answer, 'the commit returns while phase two is held');
	is($answer->{unfinished}, 0,        'which is no failure');
	is($nodes->holders(1),    'orders', 'only the last resource shows the row');

	$fault->reached;
	$fault->deliver;
	is_settled($nodes, 1, 'orders billing', 'phase two ends without another call');

	$session->commit_item(2, qw(orders billing));
	$session->must('begin');
	is($session->must(select => 'billing', 'SELECT count(*) FROM item')->{rows},
		2, 'a session reads its own writes');
	$session->insert(3, qw(orders billing));
	$session->must('commit');
	$session->must('close');
	$nodes->wait_for('billing', 'SELECT count(*) FROM item', 3);
	is_settled($nodes, 3, 'orders billing', 'closing does not lose phase two');
};

subtest 'library: a node that never answers phase two' => sub {
	my $nodes  = new_nodes();
	my @faults = map { hold($nodes, qr/COMMIT PREPARED/, qw(billing stock)) } 1 .. 3;
	my $answer = library($nodes, finish_timeout => '200ms')->commit_item(1, $nodes->names);

	is($answer->{outcome},    'committed', 'finish_timeout ends the wait');
	is($answer->{unfinished}, 2,           'llr_unfinished() counts both nodes');
	like($answer->{message}, qr/"billing"/, 'the message names the first');
	$_->release for @faults;
	$nodes->wait_for($_, 'SELECT count(*) FROM item', 1) for qw(billing stock);
};

done_testing();
